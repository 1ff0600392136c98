/** Explains one failure: the program, the crash and the recovery. It is built only for the failures that are shown. */

import { OK } from '../../engine/fs/calls.ts';
import { invariant } from '../../engine/sim/errors.ts';
import { recoveredRows } from '../../oracles/contract/listing.ts';
import { describeHistory, shorten } from '../../oracles/describe-call.ts';
import { listInWords } from '../../reports/plain-text.ts';
import type { Explanation } from '../../reports/report.generated.ts';
import { toActions } from '../../workloads/workload.ts';
import { RecoveredTrial } from '../judge/recovered-trial.ts';
import type { Site, Trial } from '../judge/trial.ts';
import type { Recording } from '../record/execute.ts';
import { pictureOf } from './picture.ts';
import { nameWrites } from './real-disks/block-roles.ts';
import { describeFault, describePowerFailure, describeRecovery } from './story.ts';

const MOST_NAMES = 8;

export function explain(trial: Trial, site: Site, shrunkFrom: number | undefined): Explanation {
  if (trial instanceof RecoveredTrial) return explainRecovered(trial, site, shrunkFrom);
  const located = trial.locate(site);
  invariant(located !== undefined, 'explained a failure that does not fit its workload');
  const { judge, crash } = located;
  if (judge.recording.kernel !== undefined) nameWrites(judge.space);
  const story: string[] = [];
  if (site.stage === 'recovery' || site.stage === 'next-mount') {
    const [first] = site.crashes;
    if (site.stage === 'next-mount')
      story.push('These calls had run once before, on the same disk, and that run ended in a crash:');
    story.push(
      ...describeFault(trial.run().recording, first),
      describePowerFailure(trial.run(), first),
      describeRecovery(trial.run(), first, undefined).join(' '),
    );
    story.push(
      site.stage === 'recovery'
        ? 'Then, while recovery was writing that to the disk:'
        : 'That state was legal. It was mounted, and the calls ran again as shown:',
    );
  }
  story.push(...describeFault(judge.recording, crash));
  if (crash === undefined || site.stage === 'setup') story.push('This needs no crash.');
  else {
    const { block } = judge.findingIn(crash) ?? {};
    story.push(describePowerFailure(judge, crash), describeRecovery(judge, crash, block).join(' '));
  }
  const shown = site.stage === 'recovery' ? { judge: trial.run(), crash: site.crashes[0] } : located;
  const setup =
    trial.workload.setup?.length && site.stage !== 'setup' ? listCalls(trial.setup().judge.recording, undefined) : [];
  return {
    shrunkFrom,
    setup: setup.map(({ text }) => text),
    calls: listCalls(shown.judge.recording, shown.crash?.point),
    story,
    picture: pictureOf(trial, site, judge, crash),
  };
}

/** What the kernel did to recover cannot be seen, only what it showed afterwards. */
function explainRecovered(
  trial: RecoveredTrial,
  { crashes: [crash] }: Site,
  shrunkFrom: number | undefined,
): Explanation {
  const { recording, workload, settings } = trial;
  const state = crash && trial.stateOf(crash);
  const shown = state && trial.treeOf(state);
  const rows = shown && recoveredRows(shown.tree.root, shown.image, undefined);
  const names = rows?.map(({ path, shape }) => `${shorten(path)} (${shape})`);
  const setup = toActions([workload.setup ?? []], 0, settings.format.blockSize)[0].flatMap((call, index) =>
    typeof call === 'object' && call.op !== 'preempt'
      ? { ...recording.history[0], index, process: 0, call, result: OK }
      : [],
  );
  return {
    shrunkFrom,
    setup: describeHistory(setup),
    calls: listCalls(recording, crash?.point),
    story: [
      crash === undefined ? 'This needs no crash.' : describePowerFailure(trial, crash),
      ...(names ? [`Linux mounted the disk, and showed ${listInWords(names, MOST_NAMES) || 'no file'}.`] : []),
    ],
  };
}

/** The harness's own calls are left out, unless they had begun before the crash. */
function listCalls({ history }: Recording, point: number | undefined): Explanation['calls'] {
  const texts = describeHistory(history);
  return history.flatMap(({ index, process, result, implicit, unmounts, invokedAt, returnedAt }) => {
    const hadBegun = point !== undefined && invokedAt < point;
    if (implicit && !hadBegun) return [];
    const notes = [
      unmounts ? (implicit ? 'unmount' : 'remount') : implicit && 'automatic',
      point !== undefined && !hadBegun && 'after the crash',
      returnedAt > (point ?? Number.MAX_VALUE) && (hadBegun || point === undefined) && 'in flight',
    ].filter(Boolean);
    const text = notes.length === 0 ? texts[index] : `${texts[index]} (${notes.join(', ')})`;
    return [{ number: index + 1, process, text, error: result.kind === 'error' ? result.errno : undefined }];
  });
}
