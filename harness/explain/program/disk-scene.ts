/** Makes a crash state again on the simulated disk, recovers it from its bytes, and words it. */

import { listInWords, plural } from '../../../reports/plain-text.ts';
import { type Crash, CrashSpace } from '../../explore/crash-space.ts';
import type { OnDisk } from '../../explore/program/facts.ts';
import type { Contents } from '../../explore/program/states.ts';
import type { Settings } from '../../input/settings.ts';
import { recoverState } from '../../judge/program/recovered.ts';
import type { Work } from '../../pacing.ts';
import type { Start } from '../../record/program/execution.ts';
import { lastSureStep } from '../../record/program/program.ts';
import { performRun, type Schedule } from '../../record/program/schedules.ts';
import type { Listing } from './describe.ts';
import { type AppReproduction, BEFORE_ALL, CrashMisfit, type Scene } from './scene.ts';

/** What became of one listed step. */
interface Fate {
  readonly number: number | undefined;
  readonly began: boolean;
  readonly returned: boolean;
  readonly committed: boolean;
  /** A commit fell within it. An unlink, for one, removes the name in one update and the inode in another. */
  readonly mayBePartial: boolean;
}

function describeCrash(steps: readonly Fate[], crash: Crash): string {
  const calls = steps.filter(({ number }) => number !== undefined);
  const last = calls.findLast(({ began }) => began);
  if (last === undefined) return BEFORE_ALL;
  const lost = crash.lost.length === 0 ? '' : ` The disk lost ${plural(crash.lost.length, 'cached write')}.`;
  const kept = calls.findLast(({ committed }) => committed)?.number;
  const partial = calls.findLast(({ mayBePartial }) => mayBePartial)?.number;
  const whole = kept === undefined ? 'none of the calls' : `the calls up to ${kept}`;
  const journal = partial === undefined ? whole : `${whole} in full, and perhaps a part of call ${partial}`;
  return `Power failed ${last.returned ? 'after' : 'during'} call ${last.number} (crash point ${crash.point}). The journal had committed ${journal}.${lost}`;
}

function describeStale({ directions = [] }: Schedule, { steps }: Listing): string {
  const files = new Set(
    directions.flatMap(({ action, data, file = -1 }) =>
      action === 'leave' && data ? (steps[file]?.subject ?? []) : [],
    ),
  );
  return files.size === 0
    ? ''
    : ` Where ${listInWords([...files])} was not yet written, it shows the blocks of a deleted file.`;
}

export function* sceneOnDisk(
  given: AppReproduction,
  settings: Settings,
  where: OnDisk,
  start: Start,
  contents: Contents,
  listing: Listing,
): Work<Scene> {
  const { program, seed, marks } = given;
  const { schedule, crash } = where;
  const execution = yield* performRun(program, start, settings, schedule, seed);
  const space = new CrashSpace(execution.trace, settings.faults);
  const window = execution.markWindows[marks];
  if (!space.allows(crash) || !(window?.from <= crash.point && crash.point < window.until)) throw new CrashMisfit();
  const { image, replay, checked, open } = yield* recoverState(space, where, settings, program, contents);
  const lastMark = program.run.flatMap(({ op }, at) => (op === 'mark' ? [at] : []))[marks - 1] ?? -1;
  const surely = Math.max(lastMark, lastSureStep(program));
  const firstUncommitted = (replay.superblock?.sequence ?? 0) + replay.scan.committed.length;
  const fates = listing.steps.map((listed, at): Fate => {
    const {
      invokedAt = Number.POSITIVE_INFINITY,
      returnedAt = invokedAt,
      opening,
      transaction = 0,
    } = execution.steps[at] ?? {};
    const began = at <= surely || (program.run[at].op !== 'mark' && invokedAt < crash.point);
    const committed = began && transaction < firstUncommitted && firstUncommitted > execution.firstTransaction;
    const mayBePartial = began && !committed && opening !== undefined && opening < firstUncommitted;
    return { number: listed?.number, began, returned: returnedAt <= crash.point, committed, mayBePartial };
  });
  const describe = (): string => describeCrash(fates, crash) + describeStale(schedule, listing);
  return {
    disk: { image, settings },
    open,
    damage: checked.finding,
    began: (step) => fates[step].began,
    keeps: (step) => fates[step].committed || fates[step].mayBePartial,
    hasNodeIds: false,
    describe,
  };
}
