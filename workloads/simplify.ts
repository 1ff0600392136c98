/** The steps of shrinking: fewer calls, then fewer processes, then smaller calls. Each is strictly simpler, so it ends. */
import { SMALLEST_BLOCK_BYTES, type Workload, type WorkloadCall } from './workload.ts';

/** Up to this size, pairs of calls are dropped too: a create often has to go together with its remove. */
const MOST_CALLS_FOR_PAIRS = 14;

/** The set-up is list 0, and the processes follow. */
export interface CallPlace {
  readonly list: number;
  readonly at: number;
}

function listsOf({ setup = [], processes }: Workload): WorkloadCall[][] {
  return [setup, ...processes];
}

function withLists(workload: Workload, [setup, ...processes]: WorkloadCall[][]): Workload {
  const busy = processes.filter((calls) => calls.length > 0);
  return { ...workload, setup: setup.length > 0 ? setup : undefined, processes: busy.length > 0 ? busy : [[]] };
}

export function withoutCalls(workload: Workload, dropped: readonly CallPlace[]): Workload {
  const kept = listsOf(workload).map((calls, list) => {
    const gone = new Set(dropped.flatMap((place) => (place.list === list ? [place.at] : [])));
    return calls.filter((_, at) => !gone.has(at));
  });
  return withLists(workload, kept);
}

/** A pause in place of a call that only takes time. */
export function withPauseFor(workload: Workload, { list, at }: CallPlace): Workload {
  const lists = listsOf(workload);
  return withLists(workload, lists.with(list, lists[list].with(at, { op: 'sleep', micros: 1 })));
}

export function* simplerWorkloads(workload: Workload): Generator<Workload> {
  const lists = listsOf(workload);
  const places = lists.flatMap((calls, list) => calls.map((_, at) => ({ list, at })));
  const rebuild = (changed: WorkloadCall[][]): Workload => withLists(workload, changed);
  const without = (dropped: readonly CallPlace[]): Workload => withoutCalls(workload, dropped);

  for (let list = 0; list < lists.length; list++) {
    if (lists[list].length > 1) yield rebuild(lists.with(list, []));
  }
  const barriers = places.filter(({ list, at }) => lists[list][at].op === 'barrier');
  if (barriers.length > 1) yield without(barriers);
  for (let run = 2 ** Math.floor(Math.log2(Math.max(1, places.length / 2))); run >= 1; run /= 2) {
    for (let end = places.length; end > 0; end -= run) yield without(places.slice(Math.max(0, end - run), end));
  }
  for (let first = 1; first < lists.length; first++) {
    for (let second = 1; second < lists.length; second++) {
      if (first !== second) yield rebuild(lists.with(first, [...lists[first], ...lists[second]]).with(second, []));
    }
  }
  for (let first = 0; places.length <= MOST_CALLS_FOR_PAIRS && first < places.length; first++) {
    for (let second = first + 1; second < places.length; second++) yield without([places[first], places[second]]);
  }
  for (const { list, at } of places) {
    for (const call of simplerCalls(lists[list][at])) yield rebuild(lists.with(list, lists[list].with(at, call)));
  }
}

function smallerNumbers(value: number, least: number): number[] {
  const roundedDown = (bytes: number): number => Math.floor(bytes / SMALLEST_BLOCK_BYTES) * SMALLEST_BLOCK_BYTES;
  const candidates = [least, SMALLEST_BLOCK_BYTES, roundedDown(value / 2), roundedDown(value - 1)];
  return [...new Set(candidates)].filter((candidate) => candidate >= least && candidate < value);
}

function* simplerCalls(call: WorkloadCall): Generator<WorkloadCall> {
  if (call.op === 'open') {
    for (const flag of call.flags)
      if (flag !== 'O_RDONLY') yield { ...call, flags: call.flags.filter((other) => other !== flag) };
  }
  if ('forgeCommit' in call) {
    const { forgeCommit: _, ...plain } = call;
    yield plain;
  }
  if ('offset' in call) for (const offset of smallerNumbers(call.offset, 0)) yield { ...call, offset };
  if ('size' in call) for (const size of smallerNumbers(call.size, 0)) yield { ...call, size };
  // Eight bytes still say who wrote them.
  if ('length' in call) for (const length of smallerNumbers(call.length ?? 0, 8)) yield { ...call, length };
  if (call.op === 'symlink' && call.target.length > 1) yield { ...call, target: 'a' };
}
