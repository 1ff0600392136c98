/** Makes a program's calls again, without its code, under each way in which the kernel could have timed its own work. */

import type { Schedule } from '../../input/schemas/app-repro.generated.ts';
import type { Settings } from '../../input/settings.ts';
import type { Work } from '../../pacing.ts';
import { conversionOrders, IDLE_TIMING } from '../timings.ts';
import { executeDirected } from './directed.ts';
import { type DiskCall, diskCallsOf } from './disk-calls.ts';
import { type Execution, Performance, redo, type Start } from './execution.ts';
import { isCall, type Program } from './program.ts';

export type { Schedule };

/** One schedule singles out updates or writes this far apart, so a long program needs no more schedules than a short one. */
const LONGEST_STRIDE = 32;
const EAGER_WRITEBACK_MICROS = 20;
/** Long enough for background writeback to finish its rounds. */
const PAUSE_MICROS = 5000;

function singlesOut(choice: Schedule['commit'], stride: number, number: number): boolean {
  return typeof choice === 'number' && number % stride === choice % stride;
}

/** A series of stores counts as one write. */
function isWrite(call: DiskCall): call is DiskCall & { op: 'pwrite' | 'store' } {
  return call.op === 'pwrite' || (call.op === 'store' && call.pages.length > 0);
}

export function* performRun(
  program: Program,
  start: Start,
  settings: Settings,
  schedule: Schedule,
  seed: number,
): Work<Execution> {
  if (schedule.directions !== undefined) return yield* executeDirected(program, start, settings, schedule, seed);
  const { commit, writeback, stride = LONGEST_STRIDE, paused, convertPages, slowPage, timers } = schedule;
  const timing = { ...IDLE_TIMING, ...timers, convertPages };
  if (writeback === 'every') timing.writebackMicros = EAGER_WRITEBACK_MICROS;
  const performance = new Performance(program, start, settings, timing, seed);
  const { machine } = performance;
  const { journal } = machine.fileSystem;
  machine.commitsAfter = (update) => commit === 'every' || singlesOut(commit, stride, update);
  machine.isSlowPage = (page) => singlesOut(slowPage, stride, page);
  let writes = 0;
  function* make(call: DiskCall): Work<undefined> {
    const isChosen = isWrite(call) && singlesOut(writeback, stride, ++writes);
    yield* redo(machine, isChosen ? { ...call, wait: true } : call);
  }
  for (const step of program.run) {
    yield* performance.take(step, make);
    if (!isCall(step)) continue;
    if (timing.thinkMicros > 0) yield* machine.sleep(machine.random.below(timing.thinkMicros));
    if (paused) yield* machine.sleep(PAUSE_MICROS);
    if (paused && commit === 'every') yield* machine.run(journal.commitAndWait(journal.latest));
  }
  yield* machine.finish();
  return performance.end();
}

/** What one execution tells about the schedules that are worth trying. */
export interface Extent extends Pick<Execution, 'updates' | 'unwrittenPages'> {
  readonly stride: number;
}

export function measureExtent(execution: Execution): Extent {
  return { updates: execution.updates, unwrittenPages: execution.unwrittenPages, stride: strideFor(execution) };
}

/** The systematic schedules that force no commit are run in any case, since the others depend on their extent. */
export function isProbe({ commit }: Schedule): boolean {
  return commit === undefined;
}

/**
 * The simplest first. With data left in the cache, and again with data written back at once: no commit but those that
 * the program asks for, a commit after each single update, and after all. Then the same with a slow program, so that a
 * commit ends before the next mark. Then each single write reaching the disk ahead of all others.
 * With dioread_nolock, also each single page staying unwritten while the program goes on, and a commit after each page
 * that is marked written, from either end.
 * After a schedule that `isProbe`, `latestExtent` is asked what its execution showed.
 */
export function* systematicSchedules(
  program: Program,
  settings: Settings,
  latestExtent: () => Extent,
): Generator<Schedule> {
  const upTo = (count: number): number[] => Array.from({ length: count }, (_, index) => index + 1);
  let writeStride = LONGEST_STRIDE;
  for (const data of [{}, { writeback: 'every' }] as const) {
    yield data;
    const { stride, updates } = latestExtent();
    if (!('writeback' in data)) writeStride = stride;
    for (const commit of upTo(Math.min(stride, updates))) yield { ...data, commit, stride };
    yield { ...data, commit: 'every' };
    yield { ...data, commit: 'every', paused: true };
  }
  yield { writeback: 'every', paused: true };
  const { unwrittenPages } = latestExtent();
  for (const slowPage of upTo(Math.min(writeStride, unwrittenPages)))
    yield { writeback: 'every', commit: 'every', paused: true, slowPage, stride: writeStride };
  for (const convertPages of conversionOrders(settings)) yield { commit: 'every', convertPages };
  const writes = diskCallsOf(program).run.filter((call) => call !== undefined && isWrite(call)).length;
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
