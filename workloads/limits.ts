/** What a workload must obey beyond its schema. */
import { type Workload, type WorkloadCall, writeLength } from './workload.ts';

/** With the set-up and the pauses. Each needs a number of its own for its identifying bytes. */
export const MAX_CALLS = 5000;

const FILE_LIMITS = { calls: MAX_CALLS, writtenMiB: 16, allocatedMiB: 16, readMiB: 256 };
/** For repro files. The generator adds pauses and barriers to its calls, and keeps no count of bytes. */
export const GENERATED_LIMITS = { calls: 100_000, writtenMiB: 128, allocatedMiB: 1024, readMiB: 256 };

export type WorkloadLimits = typeof FILE_LIMITS;

const MIB = 1024 * 1024;

export interface WorkloadProblem {
  /** The keys that lead to the offending value. */
  readonly path: readonly (string | number)[];
  readonly message: string;
}

export function findProblem(workload: Workload, limits = FILE_LIMITS): WorkloadProblem | undefined {
  const lists: [WorkloadProblem['path'], readonly WorkloadCall[]][] = [
    [['setup'], workload.setup ?? []],
    ...workload.processes.map((calls, index): (typeof lists)[number] => [['processes', index], calls]),
  ];
  const used = { calls: 0, written: 0, allocated: 0, read: 0 };
  for (const [list, calls] of lists) {
    for (const [index, call] of calls.entries()) {
      const message = problemOf(call, used, limits);
      if (message !== undefined) return { path: [...list, index], message };
    }
  }
  const index = workload.observe?.findIndex(hasLoneSurrogate) ?? -1;
  return index < 0 ? undefined : { path: ['observe', index], message: notUnicode('observe') };
}

function problemOf(
  call: WorkloadCall,
  used: Record<'calls' | 'written' | 'allocated' | 'read', number>,
  limits: WorkloadLimits,
): string | undefined {
  if (++used.calls > limits.calls) return `the workload has more than the limit of ${limits.calls} calls.`;
  for (const [key, value] of Object.entries(call)) {
    if (typeof value === 'string' && hasLoneSurrogate(value)) return notUnicode(key);
  }
  if (call.op === 'write' || call.op === 'pwrite') {
    if ((call.length === undefined) === (call.text === undefined))
      return `a ${call.op} needs exactly one of "length" and "text".`;
    used.written += writeLength(call);
    if (used.written > limits.writtenMiB * MIB)
      return `the workload writes more than the limit of ${limits.writtenMiB} MiB.`;
  } else if (call.op === 'fallocate') {
    used.allocated += Math.max(0, call.length);
    if (used.allocated > limits.allocatedMiB * MIB)
      return `the workload's fallocate calls cover more than the limit of ${limits.allocatedMiB} MiB.`;
  } else if (call.op === 'read' || call.op === 'pread') {
    used.read += call.length;
    if (used.read > limits.readMiB * MIB) return `the workload reads more than the limit of ${limits.readMiB} MiB.`;
  }
  return undefined;
}

/** UTF-8 would turn every one of them into the same character, and two names into one. */
function hasLoneSurrogate(text: string): boolean {
  return /\p{Surrogate}/u.test(text);
}

function notUnicode(key: string): string {
  return `"${key}" holds half of a surrogate pair, which has no UTF-8 form.`;
}
