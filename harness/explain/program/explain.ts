/** Recovers one crash state from its real bytes, checks it, and words the failure. Findings and replays both come here. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { listInWords, plural } from '../../../reports/plain-text.ts';
import { type Crash, CrashSpace } from '../../explore/crash-space.ts';
import type { Whereabouts } from '../../explore/program/facts.ts';
import { type Bytes, type Entry, pagesOf, type State } from '../../explore/program/states.ts';
import type { Settings } from '../../input/settings.ts';
import type { Checker } from '../../judge/program/checker.ts';
import { recoverState } from '../../judge/program/recovered.ts';
import type { Start } from '../../record/program/execution.ts';
import { marksIn, type Program } from '../../record/program/program.ts';
import { executeProgram, type Schedule } from '../../record/program/schedules.ts';
import { describeContent, type Listing, listSteps } from './describe.ts';

/** All that is needed to see a failure again. */
export interface AppReproduction extends Whereabouts {
  readonly program: Program;
  readonly settings: Settings;
  readonly seed: number;
  /** How many had been made. */
  readonly marks: number;
}

export interface Explained {
  readonly image: BlockReader;
  /** Undefined if the check passes. */
  readonly failure: Omit<AppFailure, 'repro'> | undefined;
}

export class CrashMisfit extends InputError {}

/** What became of one listed step. */
interface Fate {
  readonly number: number | undefined;
  readonly began: boolean;
  readonly returned: boolean;
  readonly committed: boolean;
  /** A commit fell within it. An unlink, for one, removes the name in one update and the inode in another. */
  readonly mayBePartial: boolean;
}

const STEPS_BEFORE = 200;
const STEPS_AFTER = 8;
const MOST_FILES = 50;
/** How much of a file is described. */
const MOST_BYTES = 2 ** 26;

function contentOf(entry: Entry, bytes: Bytes): Buffer {
  const content = Buffer.alloc(Math.min(entry.size, MOST_BYTES));
  for (const [index, page] of pagesOf(entry, bytes))
    if (index * PAGE_BYTES < content.length) content.set(page, index * PAGE_BYTES);
  return content;
}

/** Those that the check looked at come first. */
function describeFiles(state: State, bytes: Bytes, used: ReadonlySet<string>): AppFailure['files'] {
  const isUsed = ({ path, type }: Entry): number => Number(type !== 'dir' && used.has(path));
  return state
    .slice(1)
    .sort((left, right) => isUsed(right) - isUsed(left))
    .slice(0, MOST_FILES)
    .map((entry) => {
      const { path, type, target } = entry;
      const size = { file: entry.size, dir: PAGE_BYTES, symlink: Buffer.byteLength(target) }[type];
      const content = type === 'file' ? describeContent(contentOf(entry, bytes)) : type === 'dir' ? '' : `-> ${target}`;
      return { path: path.slice(1), type, size, content };
    });
}

function describeCrash(steps: readonly Fate[], crash: Crash): string {
  const calls = steps.filter(({ number }) => number !== undefined);
  const last = calls.findLast(({ began }) => began);
  if (last === undefined) return 'Power failed before the first call, so this is the state that the setup left.';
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

export async function explain(given: AppReproduction, start: Start, checker: Checker): Promise<Explained> {
  const { program, settings, seed, schedule, crash } = given;
  const { dir, run } = program;
  const execution = executeProgram(program, start, settings, schedule, seed);
  const space = new CrashSpace(execution.trace, settings.faults);
  const window = execution.markWindows[given.marks];
  if (!space.allows(crash) || !(window?.from <= crash.point && crash.point < window.until))
    throw new CrashMisfit('The stored crash does not fit these calls and options. Run the test again.');
  const { image, replay, checked, open } = recoverState(space, given, settings, dir, checker.contents);
  const marks = checker.prefixesOf(marksIn(run))[given.marks];
  const lastMark = run.flatMap(({ op }, at) => (op === 'mark' ? [at] : []))[given.marks - 1] ?? -1;
  const firstUncommitted = (replay.superblock?.sequence ?? 0) + replay.scan.committed.length;
  const listing = listSteps(program);
  const steps = listing.steps.flatMap((listed, at) => {
    if (listed === undefined) return [];
    const {
      invokedAt = Number.POSITIVE_INFINITY,
      returnedAt = invokedAt,
      opening,
      transaction = 0,
    } = execution.steps[at] ?? {};
    const { op, source, library } = run[at];
    const began = op === 'mark' ? at <= lastMark : invokedAt < crash.point || at < lastMark;
    const committed = began && transaction < firstUncommitted && firstUncommitted > execution.firstTransaction;
    const mayBePartial = began && !committed && opening !== undefined && opening < firstUncommitted;
    return { ...listed, source, library, began, returned: returnedAt <= crash.point, committed, mayBePartial };
  });
  const next = steps.findLastIndex(({ began }) => began) + 1;
  const calls = steps
    .slice(Math.max(0, next - STEPS_BEFORE), next + STEPS_AFTER)
    .map(({ number, text, source, library, began }) => ({ number, text, source, library, began }));
  const common = { seed, options: settings.simulation.options, ...settings.format };
  const story = { calls, crash: describeCrash(steps, crash) + describeStale(schedule, listing), marks: marks.list() };
  if (open === undefined) {
    const { kind, message } = checked.finding as NonNullable<typeof checked.finding>;
    return { image, failure: { ...common, kind: kind as AppFailure['kind'], message, ...story, files: [] } };
  }
  const { complaint, paths } = await checker.judge(open, marks, 'alone');
  if (complaint === undefined) return { image, failure: undefined };
  const { message, thrownAt } = complaint;
  const files = describeFiles(open().state(), checker.contents.bytes, paths);
  return { image, failure: { ...common, kind: 'check-failed', message, thrownAt, ...story, files } };
}
