/** Makes one crash state again, where there is a disk from its real bytes, checks it, and words the failure. Findings and replays both come here. */

import type { Finding } from '../../../oracles/finding.ts';
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { byPath } from '../../explore/program/states.ts';
import type { CrashedDisk } from '../../judge/linux-tree.ts';
import type { Checker } from '../../judge/program/checker.ts';
import type { MarkPrefix } from '../../judge/program/verdicts.ts';
import { paced } from '../../pacing.ts';
import type { Program } from '../../record/program/program.ts';
import { describeBrokenSync } from './broken-syncs.ts';
import { type Listing, listSteps } from './describe.ts';
import { describeDifferences, describeFiles, differingPaths } from './differences.ts';
import { describeFault } from './fault-story.ts';
import { filesByNode, findLostCalls, type LostCalls } from './lost-calls.ts';
import type { AppReproduction, Prepared, Scene } from './scene.ts';
import { timelineOf } from './timeline.ts';

export interface Explained {
  /** Undefined in a model with no simulated disk. */
  readonly disk: CrashedDisk | undefined;
  /** Undefined if the check passes. */
  readonly failure: Omit<AppFailure, 'repro'> | undefined;
}

const STEPS_BEFORE = 200;
const STEPS_AFTER = 8;

const HINTS = {
  kernel: 'To see which calls were lost, and a remedy, run it without --linux.',
  files: 'A program that repairs its files at start needs --dump or --check, since only those can run its recovery.',
  dump: 'No call was lost, so a kill -9 can leave this too. If it is a legal state, such as one between two transactions, have the program make a mark there, and flush it.',
};

function callsAround({ run }: Program, listing: Listing, scene: Scene, lost?: LostCalls): AppFailure['calls'] {
  const calls = listing.steps.flatMap((listed, at) => {
    const { source, library } = run[at];
    if (listed === undefined) return [];
    return {
      number: listed.number,
      text: listed.text,
      source,
      library,
      began: scene.began(at),
      ...(lost?.has(at) && { lost: true }),
    };
  });
  const next = calls.findLastIndex(({ began }) => began) + 1;
  return calls.slice(Math.max(0, next - STEPS_BEFORE), next + STEPS_AFTER);
}

/** `marks` are those that had been made. */
export async function explain(
  given: AppReproduction,
  prepared: Prepared,
  checker: Checker,
  marks: MarkPrefix,
  signal?: AbortSignal,
): Promise<Explained> {
  const { program, mode, seed } = given;
  const { run, fault, judge, recovery } = program;
  const { contents } = checker;
  const listing = listSteps(program);
  const scene = await paced(mode.reproduce(given, prepared, contents, listing), signal);
  const { disk, open, damage } = scene;
  const common = {
    seed,
    options: mode.simulation.options,
    ...mode.format,
    ...(mode.kernel && { kernel: mode.kernel }),
  };
  const story = {
    fault: fault && describeFault(fault, run[fault.step], listing),
    recovery: recovery && { after: recovery.after, text: recovery.text },
    crash: fault?.needsNoCrash ? 'This needs no crash.' : scene.describe(),
    marks: marks.list(),
  };
  if (open === undefined) {
    const { kind, message } = damage as Finding;
    const calls = callsAround(program, listing, scene);
    return { disk, failure: { ...common, kind: kind as AppFailure['kind'], message, ...story, calls, files: [] } };
  }
  const { complaint, paths } = await checker.judge(open, marks, 'confirmed');
  if (complaint === undefined) return { disk, failure: undefined };
  const uncrashed = await paced(prepared.uncrashed(contents), signal);
  const steps = run.findLastIndex((_, at) => scene.began(at)) + 1;
  const aftermath = { recovered: open().state(), written: uncrashed.stateAfter(steps), steps };
  const { recovered, written } = aftermath;
  const files = filesByNode(program, scene, aftermath);
  const lost = findLostCalls(program, scene, aftermath, files, contents);
  const model =
    lost.size > 0 && mode.kernel === undefined
      ? ({ from: 'run', state: written } as const)
      : ({ from: 'setup', state: uncrashed.stateAfter(0) } as const);
  const [differing, writtenAt] = [new Set(differingPaths(recovered, model.state)), byPath(written)];
  const damaged = new Set([
    ...[...differing].flatMap((path) => writtenAt.get(path)?.id ?? []),
    ...[...files].flatMap(([node, { path }]) => (differing.has(path) ? node : [])),
  ]);
  const { message, thrownAt, detail } = complaint;
  const isHinted = judge === 'files' || (detail !== undefined && lost.size === 0);
  const hints = [
    describeBrokenSync(mode.traits, { program, listing, steps, lost, files }),
    judge && isHinted && (judge === 'files' || !mode.kernel) && HINTS[judge],
    mode.kernel && HINTS.kernel,
  ];
  const failure: Explained['failure'] = {
    ...common,
    kind: 'check-failed',
    judge,
    message: detail === undefined ? message : `${message}\n${detail()}`,
    thrownAt,
    hint: hints.filter(Boolean).join(' ') || undefined,
    ...story,
    calls: callsAround(program, listing, scene, lost),
    timeline: timelineOf({ program, listing, steps, lost, damaged }),
    files: describeFiles(recovered, contents.bytes, paths),
    differences: describeDifferences(recovered, model, contents.bytes, paths),
  };
  return { disk, failure };
}
