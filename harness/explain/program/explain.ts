/** Makes one crash state again, where there is a disk from its real bytes, checks it, and words the failure. Findings and replays both come here. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import { type Format, PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Finding } from '../../../oracles/finding.ts';
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { listInWords, plural } from '../../../reports/plain-text.ts';
import { type Crash, CrashSpace } from '../../explore/crash-space.ts';
import { PosixCursor, posixSpaceOf } from '../../explore/posix/cursor.ts';
import { type Cursor, FIRST, type OnDisk, type Whereabouts } from '../../explore/program/facts.ts';
import { type Bytes, type Contents, type Entry, pagesOf, type State } from '../../explore/program/states.ts';
import { isPosix, type Mode, type PosixMode } from '../../input/modes.ts';
import type { ModelCrash } from '../../input/schemas/app-repro.generated.ts';
import type { Settings } from '../../input/settings.ts';
import type { Checker } from '../../judge/program/checker.ts';
import { recoverState } from '../../judge/program/recovered.ts';
import type { Start } from '../../record/program/execution.ts';
import { type effectsOf, marksIn, type Program } from '../../record/program/program.ts';
import { executeProgram, type Schedule } from '../../record/program/schedules.ts';
import { describeContent, type Listing, listSteps } from './describe.ts';
import { describeFault } from './fault-story.ts';
import { describeLosses } from './posix-story.ts';

/** All that is needed to see a failure again. */
export interface AppReproduction {
  readonly program: Program;
  readonly mode: Mode;
  readonly where: Whereabouts;
  readonly seed: number;
  /** How many had been made. */
  readonly marks: number;
}

export interface Explained {
  /** The POSIX model has none. */
  readonly image: BlockReader | undefined;
  /** Undefined if the check passes. */
  readonly failure: Omit<AppFailure, 'repro'> | undefined;
}

export class CrashMisfit extends InputError {
  constructor() {
    super('The stored crash does not fit these calls and options. Run the test again.');
  }
}

/** What has been worked out about the program already. */
interface Prepared {
  readonly effects: ReturnType<typeof effectsOf>;
  startOn(format: Format): Start;
}

/** One crash state, made again. */
interface Scene {
  readonly image?: BlockReader;
  /** Undefined if the file system itself is damaged, which `damage` then words. */
  readonly open: (() => Cursor) | undefined;
  readonly damage?: Finding | undefined;
  /** By step. */
  began(step: number): boolean;
  describe(): string;
}

/** What became of one listed step. */
interface Fate {
  readonly number: number | undefined;
  readonly began: boolean;
  readonly returned: boolean;
  readonly committed: boolean;
  /** A commit fell within it. An unlink, for one, removes the name in one update and the inode in another. */
  readonly mayBePartial: boolean;
}

const BEFORE_ALL = 'Power failed before the first call, so this is the state that the setup left.';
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

function sceneOnDisk(
  given: AppReproduction,
  settings: Settings,
  where: OnDisk,
  start: Start,
  contents: Contents,
  listing: Listing,
): Scene {
  const { program, seed, marks } = given;
  const { schedule, crash } = where;
  const execution = executeProgram(program, start, settings, schedule, seed);
  const space = new CrashSpace(execution.trace, settings.faults);
  const window = execution.markWindows[marks];
  if (!space.allows(crash) || !(window?.from <= crash.point && crash.point < window.until)) throw new CrashMisfit();
  const { image, replay, checked, open } = recoverState(space, where, settings, program.dir, contents);
  const lastMark = program.run.flatMap(({ op }, at) => (op === 'mark' ? [at] : []))[marks - 1] ?? -1;
  const surely = Math.max(lastMark, program.fault?.step ?? -1);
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
  return { image, open, damage: checked.finding, began: (step) => fates[step].began, describe };
}

function sceneInModel(
  { program, marks }: AppReproduction,
  mode: PosixMode,
  { updates, kept }: ModelCrash,
  { effects }: Prepared,
  contents: Contents,
  listing: Listing,
): Scene {
  const space = posixSpaceOf(program, effects, mode, contents);
  const { places, epochs } = space.history.walk;
  const epoch = epochs.list.find((each) => each.marks === marks && each.updates >= updates);
  if (epoch === undefined) throw new CrashMisfit();
  const open = (): PosixCursor => new PosixCursor(space, { ...epoch, updates }, FIRST, kept);
  const whole = open();
  // Only a look at them settles the parts.
  whole.state();
  if (!whole.fits) throw new CrashMisfit();
  const taken = program.fault?.needsNoCrash
    ? program.run.length
    : Math.max(places[updates].step + 1, epochs.stepsBefore(epoch));
  const describe = (): string => {
    const last = listing.steps.slice(0, taken).findLast((listed) => listed?.number !== undefined);
    if (last === undefined) return BEFORE_ALL;

    const when = places[updates + 1]?.step === taken - 1 ? 'during' : 'after';
    return `Power failed ${when} call ${last.number}. ${describeLosses(whole.losses, space.history, listing)}`;
  };
  return { open, began: (step) => step < taken, describe };
}

export async function explain(given: AppReproduction, prepared: Prepared, checker: Checker): Promise<Explained> {
  const { program, mode, where, seed } = given;
  const { run, fault } = program;
  const listing = listSteps(program);
  let scene: Scene;
  if (isPosix(mode) && 'model' in where)
    scene = sceneInModel(given, mode, where.model, prepared, checker.contents, listing);
  else if (isPosix(mode) || 'model' in where) throw new CrashMisfit();
  else scene = sceneOnDisk(given, mode, where, prepared.startOn(mode.format), checker.contents, listing);
  const { image, open, damage } = scene;
  const marks = checker.prefixesOf(marksIn(run))[given.marks];
  const steps = listing.steps.flatMap((listed, at) => {
    const { source, library } = run[at];
    return listed === undefined
      ? []
      : { number: listed.number, text: listed.text, source, library, began: scene.began(at) };
  });
  const next = steps.findLastIndex(({ began }) => began) + 1;
  const common = { seed, options: mode.simulation.options, ...mode.format };
  const story = {
    fault: fault && describeFault(fault, run[fault.step], listing),
    calls: steps.slice(Math.max(0, next - STEPS_BEFORE), next + STEPS_AFTER),
    crash: fault?.needsNoCrash ? 'This needs no crash.' : scene.describe(),
    marks: marks.list(),
  };
  if (open === undefined) {
    const { kind, message } = damage as Finding;
    return { image, failure: { ...common, kind: kind as AppFailure['kind'], message, ...story, files: [] } };
  }
  const { complaint, paths } = await checker.judge(open, marks, 'alone');
  if (complaint === undefined) return { image, failure: undefined };
  const { message, thrownAt } = complaint;
  const files = describeFiles(open().state(), checker.contents.bytes, paths);
  return { image, failure: { ...common, kind: 'check-failed', message, thrownAt, ...story, files } };
}
