/** Makes a program's calls again, without its code, under each way in which the kernel could have timed its own work. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import type { CrashPoint, Trace } from '../../../engine/disk/trace.ts';
import type { Call, CallOf, Format } from '../../../engine/fs/calls.ts';
import type { TransactionId } from '../../../engine/journal/layout.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { listPaths } from '../../../oracles/tree.ts';
import type { Schedule } from '../../input/schemas/app-repro.generated.ts';
import { type Settings, settingsOf } from '../../input/settings.ts';
import { freshDisk, mountable } from '../base-image.ts';
import { conversionOrders, IDLE_TIMING } from '../timings.ts';
import { Machine } from './machine.ts';
import { CLOCK } from './phase-times.ts';
import { callsIn, type Program } from './program.ts';

export type { Schedule };

/** One schedule singles out updates or writes this far apart, so a long program needs no more schedules than a short one. */
const LONGEST_STRIDE = 32;
const EAGER_WRITEBACK_MICROS = 20;
/** Long enough for background writeback to finish its rounds. */
const PAUSE_MICROS = 5000;

/** What setup left, synced. */
export interface Start {
  readonly image: BlockReader;
  /** Calls that bring back the descriptors which setup left open. */
  readonly reopen: readonly Call[];
}

export interface Execution {
  readonly trace: Trace;
  /** For each step of the run. A mark takes no time. */
  readonly steps: readonly {
    readonly invokedAt: CrashPoint;
    readonly returnedAt: CrashPoint;
    /** The one that was running when it was invoked. */
    readonly opening?: TransactionId;
    /** The latest when it returned. */
    readonly transaction: TransactionId;
    /** The atomic updates so far. */
    readonly updates: number;
  }[];
  /** For n from 0: the crash points at which just the first n marks may have been made. */
  readonly markWindows: readonly { readonly from: CrashPoint; readonly until: CrashPoint }[];
  /** The atomic updates that were made. */
  readonly updates: number;
  readonly firstTransaction: TransactionId;
  /** See `Schedule.slowPage`. */
  readonly unwrittenPages: number;
}

/** These calls succeeded once, so one can fail only in a repro file that was edited. */
function redo(machine: Machine, call: Call): void {
  const isTaken = call.op === 'open' && machine.fileSystem.isOpen(0, call.fd);
  const result = isTaken ? ({ kind: 'error', errno: 'EBADF' } as const) : machine.call(call);
  if (result.kind === 'error') throw new InputError(`A recorded ${call.op} call now fails with ${result.errno}.`);
}

export function startOf({ disk, setup }: Program, format: Format): Start {
  const machine = new Machine(freshDisk(disk, format).image, CLOCK.setup, settingsOf(format));
  const open = new Map<number, CallOf<'open'>>();
  for (const call of callsIn(setup)) {
    redo(machine, call);
    if (call.op === 'open') open.set(call.fd, call);
    if (call.op === 'close') open.delete(call.fd);
  }
  const inodes = [...open.keys()].map((fd) => {
    const result = machine.call({ op: 'fstat', fd });
    return result.kind === 'stat' ? result.stat.inode : 0;
  });
  machine.finish();
  machine.scheduler.run(machine.fileSystem.unmount());
  const image = machine.device.trace.finalImage();
  const paths = open.size === 0 ? [] : listPaths(mountable(image).tree.root);
  const reopen = [...open.values()].flatMap(({ fd, flags }, at): Call[] => {
    const kept = flags.filter((flag) => !['O_CREAT', 'O_EXCL', 'O_TRUNC', 'O_DIRECTORY'].includes(flag));
    const path = paths.find(({ node }) => node.inode === inodes[at])?.path;
    if (path !== undefined) return [{ op: 'open', path, fd, flags: kept }];
    return [
      { op: 'open', path: '/unlinked', fd, flags: [...kept, 'O_CREAT'] },
      { op: 'unlink', path: '/unlinked' },
    ];
  });
  return { image, reopen };
}

function singlesOut(choice: Schedule['commit'], stride: number, number: number): boolean {
  return typeof choice === 'number' && number % stride === choice % stride;
}

export function executeProgram(
  { run }: Program,
  start: Start,
  settings: Settings,
  { commit, writeback, stride = LONGEST_STRIDE, paused, convertPages, slowPage, timers }: Schedule,
  seed: number,
): Execution {
  const timing = { ...IDLE_TIMING, ...timers, convertPages };
  if (writeback === 'every') timing.writebackMicros = EAGER_WRITEBACK_MICROS;
  const machine = new Machine(start.image, CLOCK.run, settings, timing, seed);
  const { scheduler, device } = machine;
  const { journal } = machine.fileSystem;
  const { trace } = device;
  const firstTransaction = journal.running.id;
  for (const call of start.reopen) redo(machine, call);
  machine.commitsAfter = (update) => commit === 'every' || singlesOut(commit, stride, update);
  machine.isSlowPage = (page) => singlesOut(slowPage, stride, page);

  const steps: Execution['steps'][number][] = [];
  const markWindows = [{ from: 0, until: Number.POSITIVE_INFINITY }];
  let lastReturn = 0;
  let closedWindows = 0;
  let writes = 0;
  for (const [index, step] of run.entries()) {
    if (step.op === 'mark') {
      markWindows.push({ from: lastReturn, until: Number.POSITIVE_INFINITY });
      steps.push({
        invokedAt: lastReturn,
        returnedAt: lastReturn,
        transaction: journal.latest,
        updates: journal.handlesStopped,
      });
      continue;
    }
    const invokedAt = trace.point;
    // A mark may be made at any moment between the call before it and the call after it.
    for (; closedWindows < markWindows.length - 1; closedWindows++) markWindows[closedWindows].until = invokedAt + 1;
    const isChosen = step.op === 'pwrite' && singlesOut(writeback, stride, ++writes);
    const opening = journal.running.id;
    redo(machine, isChosen ? { ...step, wait: true } : step);
    lastReturn = trace.note(scheduler.nowMicros, index);
    steps.push({
      invokedAt,
      opening,
      returnedAt: lastReturn,
      transaction: journal.latest,
      updates: journal.handlesStopped,
    });
    if (timing.thinkMicros > 0) machine.sleep(machine.random.below(timing.thinkMicros));
    if (paused) machine.sleep(PAUSE_MICROS);
    if (paused && commit === 'every') scheduler.run(journal.commitAndWait(journal.latest));
  }
  machine.finish();
  const { unwrittenPages } = machine.fileSystem;
  return { trace, steps, markWindows, updates: journal.handlesStopped, firstTransaction, unwrittenPages };
}

/** What one execution tells about the schedules that are worth trying. */
export interface Extent extends Pick<Execution, 'updates' | 'unwrittenPages'> {
  readonly stride: number;
}

export function measureExtent(execution: Execution): Extent {
  return { updates: execution.updates, unwrittenPages: execution.unwrittenPages, stride: strideFor(execution) };
}

/**
 * The simplest first. With data left in the cache, and again with data written back at once: no commit but those that
 * the program asks for, a commit after each single update, and after all. Then the same with a slow program, so that a
 * commit ends before the next mark. Then each single write reaching the disk ahead of all others.
 * With dioread_nolock, also each single page staying unwritten while the program goes on, and a commit after each page
 * that is marked written, from either end.
 * `extentOf` is asked about some schedules right after they were yielded.
 */
export async function* systematicSchedules(
  program: Program,
  settings: Settings,
  extentOf: (schedule: Schedule) => Promise<Extent>,
): AsyncGenerator<Schedule> {
  const upTo = (count: number): number[] => Array.from({ length: count }, (_, index) => index + 1);
  let writeStride = LONGEST_STRIDE;
  for (const data of [{}, { writeback: 'every' }] as const) {
    yield data;
    const { stride, updates } = await extentOf(data);
    if (!('writeback' in data)) writeStride = stride;
    for (const commit of upTo(Math.min(stride, updates))) yield { ...data, commit, stride };
    yield { ...data, commit: 'every' };
    yield { ...data, commit: 'every', paused: true };
  }
  const slow: Schedule = { writeback: 'every', paused: true };
  yield slow;
  const { unwrittenPages } = await extentOf(slow);
  for (const slowPage of upTo(Math.min(writeStride, unwrittenPages)))
    yield { writeback: 'every', commit: 'every', paused: true, slowPage, stride: writeStride };
  for (const convertPages of conversionOrders(settings)) yield { commit: 'every', convertPages };
  const writes = program.run.filter(({ op }) => op === 'pwrite').length;
  for (const writeback of writes > 1 ? upTo(Math.min(writeStride, writes)) : [])
    yield { writeback, stride: writeStride, commit: 'every', paused: true };
}

/**
 * An extra commit matters until the program's own next one. So where a long program commits often, extra ones need be
 * no further apart than its longest transaction.
 */
function strideFor({ steps, updates }: Execution): number {
  if (updates <= LONGEST_STRIDE) return LONGEST_STRIDE;
  let longest = 0;
  for (let first = 0, last = 0; last < steps.length; last++) {
    if (steps[last].transaction !== steps[first].transaction) first = last;
    longest = Math.max(longest, last + 1 - first, steps[last].updates - (steps[first - 1]?.updates ?? 0));
  }
  return Math.min(LONGEST_STRIDE, longest + 1);
}
