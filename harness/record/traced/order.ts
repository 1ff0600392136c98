/** Puts a log's calls in an order in which they could have taken effect. */
import { readFileSync } from 'node:fs';
import { dataIn } from './file-calls.ts';
import type { Syscall } from './strace-log.ts';

/**
 * A call takes effect somewhere between its two lines, and other threads' calls may lie in between. One that frees a
 * name or a number is put first and the others last, so that nothing is taken before it was free. A sync covers only
 * what came before it began, and a child's calls can come before the fork has returned.
 */
const EARLY = /^(close|munmap|unlink|rmdir|rename|v?fork|clone)|sync/;

export function lineOf({ name, began, returned }: Syscall): number {
  return EARLY.test(name) ? began : returned;
}

/**
 * A sync that was made to fail did so when the gate answered it, by which time the log had `lines` lines and perhaps the
 * start of one more. Another thread's sync can be logged after it and still have been let through first.
 */
export function withFailureAt(calls: readonly Syscall[], thread: number, lines: number): Syscall[] {
  return calls.map((call) => {
    const isFailed = call.pid === thread && call.errno !== undefined && call.name.includes('sync');
    const wasWaiting = call.began <= lines && lines < call.returned;
    return isFailed && wasWaiting ? { ...call, began: Math.min(lines + 1.5, call.returned) } : call;
  });
}

function contentOf(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch {
    return Buffer.alloc(0);
  }
}

/**
 * Writes to one file that overlap in time may have landed in any order, so the real file is asked which came first.
 * `offsetOf` says where a write would land if it came next, and is undefined for a file that is not recorded.
 */
export function* inOrder(
  calls: readonly Syscall[],
  offsetOf: (write: Syscall) => number | undefined,
): Generator<Syscall> {
  const isWrite = ({ row, value }: Syscall): boolean => row?.program === 'write' && value > 0;
  const toBegin = calls.filter(isWrite).sort((left, right) => right.began - left.began);
  const underWay = new Set<Syscall>();
  const contents = new Map<string, Buffer>();
  const fits = (write: Syscall): boolean => {
    const [path, offset] = [String(write.args[0].path), offsetOf(write)];
    if (offset === undefined) return true;
    if (!contents.has(path)) contents.set(path, contentOf(path));
    return dataIn(write)?.equals((contents.get(path) as Buffer).subarray(offset, offset + write.value)) ?? true;
  };
  for (const call of calls.toSorted((left, right) => lineOf(left) - lineOf(right))) {
    if (!isWrite(call)) yield call;
    while (isWrite(call) && (toBegin.at(-1)?.began ?? Number.NaN) <= call.returned)
      underWay.add(toBegin.pop() as Syscall);
    while (underWay.has(call)) {
      const rivals = [...underWay].filter((other) => other !== call && other.args[0].path === call.args[0].path);
      const first = (rivals.length > 0 && [call, ...rivals].find(fits)) || call;
      underWay.delete(first);
      yield first;
    }
  }
}
