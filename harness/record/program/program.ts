/** What a user's program did, whoever recorded it. Everything up to the checks is a pure function of this. */

import { type Call, PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { DiskShape } from '../../../engine/fs/disk-plan.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Judge } from '../../../reports/app-report.generated.ts';
import type { Fault, Recovery } from '../../input/schemas/app-repro.generated.ts';
import { atOnce, type Work } from '../../pacing.ts';
import type { Effect } from './effects.ts';
import { addUsedPages, MOST_SINGLE_PAGES } from './fallocate.ts';
import { MemoryDisk, type ProgramCall } from './memory-disk.ts';
import { type PageRange, pagesIn } from './pages.ts';
import { CLOCK } from './phase-times.ts';
import { joinStores } from './stores.ts';

/** The lines that made a step, as a report shows them. */
export interface Lines {
  readonly source?: string;
  readonly library?: string;
}

/**
 * Reads are left out, and every write is a pwrite. `overlaps` counts the steps that came before a sync returned. A write
 * that `isImplied` is no call of the program, and is not shown.
 */
export type CallStep = ProgramCall & Lines & { readonly overlaps?: number; readonly isImplied?: boolean };

export type Step =
  | CallStep
  /** One that `isBuffered` came in one write with the mark before it. */
  | (Lines & { readonly op: 'mark'; readonly name: string; readonly isBuffered?: boolean })
  /** Time passed, which shows in file times. */
  | (Lines & { readonly op: 'pause'; readonly seconds: number })
  /** A call that would have mattered. It changed nothing, and is kept only to be shown. */
  | (Lines & {
      readonly op: 'failed';
      readonly name: string;
      readonly errno: string;
      readonly fd?: number;
      readonly path?: string;
    });

export interface Program {
  readonly dir: string;
  readonly setup: readonly Step[];
  /** In the order in which they took effect. */
  readonly run: readonly Step[];
  /** The time of day during the run, for a program that saw the real clock. */
  readonly seconds?: number;
  /** By default, one that is large enough. */
  readonly disk?: DiskShape;
  /** Only crashes from this on are of interest. */
  readonly fault?: Fault | undefined;
  /** Set if the run ends with a check's own calls. Only crashes during those are of interest. */
  readonly recovery?: Recovery | undefined;
  /** Set if there is no check. */
  readonly judge?: Judge | undefined;
  /** The uncrashed runs that tell such a judge what is legal, if not this one. After a fault, the second had none. */
  readonly references?: readonly Program[] | undefined;
}

export interface FaultyProgram extends Program {
  readonly fault: Fault;
}

/** A program, with what its recorder has to say about it. */
export interface RecordedProgram extends Program {
  /** Another seed could have put the calls in another order. */
  readonly overlapped: boolean;
  /** The paths that it changed outside dir. */
  readonly outside: readonly string[];
  /** The real paths of what it made outside dir, and then renamed or linked in. */
  readonly movedIn?: readonly string[];
  /** It was traced, and mapped no file that could take stores. */
  readonly mapsNothing?: boolean;
  /** What else bears on the verdict. */
  readonly notes: readonly string[];
  /** Why there may be more to it than these calls. They can still fail, but they cannot pass. */
  readonly unfinished?: string;
  /** Why these calls may be wrong. They can neither fail nor pass. */
  readonly doubt?: string;
}

const LOG_BLOCKS = { least: 256, most: 32_768 };
export const MOST_BYTES = 2 ** 30;
const MOST_INODES = 2 ** 18;

export function clockOf({ seconds = CLOCK.run }: Pick<Program, 'seconds'>): { setup: number; run: number } {
  return { setup: seconds - (CLOCK.run - CLOCK.setup), run: seconds };
}

/** The index of the last step that comes before every crash of interest. -1 if there is none. */
export function lastSureStep({ fault, recovery }: Program): number {
  return fault?.step ?? (recovery?.step ?? 0) - 1;
}

/** Whether it is a program's own run, with no fault and no recovery. */
export function isPlainRun({ fault, recovery }: Program): boolean {
  return fault === undefined && recovery === undefined;
}

export function isCall(step: Step): step is CallStep {
  return step.op !== 'mark' && step.op !== 'failed' && step.op !== 'pause';
}

export function callsIn(steps: readonly Step[]): CallStep[] {
  return steps.filter(isCall);
}

export function marksIn(steps: readonly Step[]): string[] {
  return steps.flatMap((step) => (step.op === 'mark' ? [step.name] : []));
}

/** The calls that make a directory and those above it. */
export function callsToMake(dir: string): Call[] {
  const names = dir.split('/');
  return names.slice(1).map((_, at) => ({ op: 'mkdir', path: names.slice(0, at + 2).join('/') }));
}

/** Any failure of a sync or a write can matter. Most others only ask whether something is there. */
export function failureMatters(name: string, errno: string): boolean {
  if (errno === 'ENOSPC' || errno === 'EIO' || errno === 'EROFS') return true;
  if (/sync|write|truncate/.test(name)) return errno !== 'EINTR' && errno !== 'EAGAIN';
  return /rename|link|close/.test(name) && !(errno === 'EEXIST' || (errno === 'ENOENT' && name.startsWith('unlink')));
}

/** A write to such a path changes no disk. */
export function isNoFile(path: string): boolean {
  return !path.startsWith('/') || /^\/(dev(?!\/shm\/)|proc|sys)\//.test(path);
}

/** These calls succeeded once, so one can fail only in a repro file that was edited. */
export function misfit(op: string, errno: string): InputError {
  return new InputError(`A recorded ${op} call now fails with ${errno}.`);
}

/** What each step did. */
export type Effects = Record<'setup' | 'run', (readonly Effect[])[]>;

/** Sees the disk ahead of each step of the run. */
type Observer = (disk: MemoryDisk, step: Step, index: number) => void;

const knownEffects = new WeakMap<Program, Effects>();

export function effectsOf(program: Program, before?: Observer): Effects {
  return atOnce(findEffects(program, before));
}

/** Makes the calls again in memory. Without `before`, it does so only once for a program. */
export function* findEffects(program: Program, before?: Observer): Work<Effects> {
  const known = knownEffects.get(program);
  if (known !== undefined && before === undefined) return known;
  const disk = new MemoryDisk(clockOf(program).setup);
  const effects: Effects = { setup: [], run: [] };
  for (const phase of ['setup', 'run'] as const) {
    disk.nowSeconds = clockOf(program)[phase];
    for (const [index, step] of program[phase].entries()) {
      if (phase === 'run') before?.(disk, step, index);
      effects[phase].push(follow(disk, step));
      yield;
    }
    joinStores(program[phase], effects[phase]);
  }
  addUsedPages([effects.setup, effects.run]);
  knownEffects.set(program, known ?? effects);
  return effects;
}

function follow(disk: MemoryDisk, step: Step): readonly Effect[] {
  if (step.op === 'pause') disk.nowSeconds += step.seconds;
  if (!isCall(step)) return [];
  const result = disk.call(step);
  if (result.kind === 'error') throw misfit(step.op, result.errno);
  // An array that has grown has room to spare, and its copy has none.
  return disk.effects.slice();
}

function creates(step: Step): boolean {
  return step.op === 'mkdir' || step.op === 'symlink' || (step.op === 'open' && step.flags.includes('O_CREAT'));
}

export function refuseTooLarge(bytes: number, files: number, who = 'program'): void {
  if (bytes > MOST_BYTES || files > MOST_INODES)
    throw new InputError(
      `The ${who} needs more than the simulated disk's limit of 1 GiB written or ${MOST_INODES} files.`,
    );
}

/** For each step, at least as many blocks as it can allocate or log. */
function blocksFor(steps: readonly Step[], blockSize: number): number[] {
  const forBytes = (bytes: number): number => (1.01 * bytes + PAGE_BYTES) / blockSize + 4;
  const countOf = ({ first, until }: PageRange): number => until - first;
  // A fallocate gives blocks only to the pages that some call uses.
  let usedPages = 0;
  for (const step of steps) {
    if (step.op === 'pwrite' || step.op === 'store') usedPages += countOf(pagesIn(step.offset, step.data.length));
    if (step.op === 'fallocate') usedPages += MOST_SINGLE_PAGES;
  }
  return steps.map((step, at) => {
    if (step.op === 'pwrite') return forBytes(step.data.length);
    if (step.op === 'fallocate')
      return forBytes(PAGE_BYTES * Math.min(usedPages, countOf(pagesIn(step.offset, step.length))));
    if (step.op !== 'store') return 2;
    const [{ first, until }, previous] = [pagesIn(step.offset, step.data.length), steps[at - 1]];
    const sharesPage =
      previous?.op === 'store' &&
      previous.fd === step.fd &&
      pagesIn(previous.offset, previous.data.length).until === first + 1;
    const pages = until - first - Number(sharesPage);
    return pages === 0 ? 0 : forBytes(PAGE_BYTES * pages);
  });
}

/** So roomy that neither a full disk nor a full log forces a commit, which could hide a missing fsync. */
export function shapeOf({ disk, setup, run }: Program, blockSize: number): DiskShape {
  if (disk !== undefined) return disk;
  const all = [...setup, ...run];
  const blocksByStep = blocksFor(all, blockSize);
  // Recovery reads the whole log at every crash state, so it is no longer than one transaction could need.
  let unsynced = 0;
  let mostUnsynced = 0;
  for (const [at, step] of run.entries()) {
    unsynced = step.op === 'fsync' ? 0 : unsynced + blocksByStep[setup.length + at];
    mostUnsynced = Math.max(mostUnsynced, unsynced);
  }
  const blocks = blocksByStep.reduce((sum, count) => sum + count, 16);
  return {
    freeBlocks: Math.min(Math.ceil(blocks), (2 * MOST_BYTES) / blockSize),
    freeInodes: Math.min(all.filter(creates).length + 4, 2 * MOST_INODES),
    logBlocks: Math.max(LOG_BLOCKS.least, Math.min(LOG_BLOCKS.most, Math.ceil(4 * mostUnsynced) + 128)),
  };
}
