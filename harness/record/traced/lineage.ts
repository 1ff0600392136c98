/**
 * Works out which thread each fork made. In a PID namespace, the result of a fork is not the number by which strace
 * knows the child.
 */
import { isFlagged, type Syscall } from './strace-log.ts';

export function isFork({ name, value }: Syscall): boolean {
  return /^(v?fork|clone3?)$/.test(name) && value > 0;
}

export interface Lineage {
  /** Maps a fork to strace's number for its child. A fork that is missing has that number as its result. */
  readonly children: ReadonlyMap<Syscall, number>;
  /** Some children could have come from either of two forks. */
  readonly isAmbiguous: boolean;
}

export function lineageOf(calls: readonly Syscall[]): Lineage {
  const children = new Map<Syscall, number>();
  const makesNamespace = (call: Syscall): boolean => call.errno === undefined && isFlagged(call, 'CLONE_NEWPID');
  if (!calls.some((call) => call.row?.program === 'task' && makesNamespace(call)))
    return { children, isAmbiguous: false };
  const inOrder = calls.toSorted((left, right) => left.began - right.began);
  const claimed = new Set([inOrder[0].pid]);
  /** Holds the threads in powercut's own namespace, and whether their children will be there too. */
  const outside = new Map([[inOrder[0].pid, true]]);
  const untranslated: Syscall[] = [];
  for (const call of inOrder) {
    if (call.name === 'unshare' && outside.has(call.pid) && makesNamespace(call)) outside.set(call.pid, false);
    if (!isFork(call)) continue;
    // strace 5.9 and later add their own number, unless the child is gone by then.
    const shown = /\/\* (\d+) in strace/.exec(call.result.text)?.[1];
    const child = outside.has(call.pid) ? call.value : Number(shown);
    if (outside.get(call.pid) && !makesNamespace(call)) outside.set(child, true);
    if (Number.isNaN(child)) untranslated.push(call);
    else children.set(call, child);
    claimed.add(child);
  }
  // Linux gives out its numbers in order, so forks that did not overlap have their children in that order.
  const unclaimed = [...new Set(inOrder.map(({ pid }) => pid))].filter((pid) => !claimed.has(pid));
  unclaimed.sort((left, right) => left - right);
  for (const [at, call] of untranslated.entries()) children.set(call, unclaimed[at] ?? -1);
  const overlap = untranslated.some(({ began }, at) => began < untranslated[at - 1]?.returned);
  return { children, isAmbiguous: overlap || (untranslated.length > 0 && untranslated.length !== unclaimed.length) };
}
