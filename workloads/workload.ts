/** Turns a workload into something that can run: a disk, a timing, and calls with their bytes. */
import { allocateBytes, setBe32 } from '../engine/disk/block.ts';
import type { Call } from '../engine/fs/calls.ts';
import type { DiskShape } from '../engine/fs/disk-plan.ts';
import { BLOCK_TYPE, COMMIT, HEADER, JOURNAL_MAGIC } from '../engine/journal/layout.ts';
import { Random } from '../engine/sim/random.ts';
import type { Timing, Workload, WorkloadCall } from './workload.generated.ts';

export type { Timing, Workload, WorkloadCall };

export type FullTiming = Required<Pick<Timing, 'commitMicros' | 'writebackMicros' | 'thinkMicros' | 'preemptChance'>> &
  Timing;

/** A workload that leaves nothing to the seed but the schedule. */
export interface ExplicitWorkload extends Workload {
  disk: DiskShape;
  timing: FullTiming;
}

/** A call, a pause of so many microseconds, a meeting of all processes, or where to preempt the next call. */
export type Action = Call | number | 'barrier' | 'remount' | Extract<WorkloadCall, { op: 'preempt' }>;

/** A disk that is roomy with blocks of this size is so with larger ones too. */
export const SMALLEST_BLOCK_BYTES = 1024;

/** Whether it only says when the calls run. */
export function isPacing({ op }: WorkloadCall): boolean {
  return op === 'sleep' || op === 'barrier' || op === 'preempt';
}

export function countCalls({ setup = [], processes }: Workload): number {
  return [setup, ...processes].flat().filter((call) => !isPacing(call)).length;
}

export function makeExplicit(workload: Workload, seed: number): ExplicitWorkload {
  const { freeBlocks, freeInodes, logBlocks } = workload.disk ?? {};
  const isSized = freeBlocks !== undefined && freeInodes !== undefined && logBlocks !== undefined;
  const disk = isSized
    ? { ...workload.disk, freeBlocks, freeInodes, logBlocks }
    : { ...roomyDisk(workload), ...workload.disk };
  const { commitAfterHandle, ...drawn } = drawTiming(seed);
  // What a workload says of commits or of preemption also covers the seed's extras. So an explicit one stays as it is.
  const { commitMicros, preemptChance } = workload.timing ?? {};
  const extras = {
    ...(commitMicros === undefined && commitAfterHandle && { commitAfterHandle }),
    ...(preemptChance === undefined && drawUnevenness(seed)),
  };
  return { ...workload, disk, timing: { ...drawn, ...extras, ...workload.timing } };
}

/** From a commit after almost every call to none at all, and from calls in lockstep to calls far apart. */
export function drawTiming(seed: number): FullTiming {
  const random = new Random(seed, 'timing');
  return {
    commitMicros: random.pick([50, 300, 1500, 6000, 30_000, 5_000_000]),
    writebackMicros: random.pick([1000, 5000, 25_000, 30_000_000, 30_000_000]),
    thinkMicros: random.pick([0, 0, 100, 1000, 4000, 8000]),
    preemptChance: random.pick([0, 0.005, 0.02, 0.06]),
    ...(random.chance(0.15) ? { commitAfterHandle: 'every' } : {}),
  };
}

/** Some seeds get priorities for their tasks, a disk that stalls, early reuse of blocks, or writeback in pieces. */
function drawUnevenness(seed: number): Timing {
  const random = new Random(seed, 'unevenness');
  return {
    ...(random.chance(0.25) && { priorityChance: random.pick([0.03, 0.15]) }),
    ...(random.chance(0.25) && { stallChance: random.pick([0.02, 0.1]) }),
    ...(random.chance(0.5) && { reuseEarly: true }),
    ...(random.chance(0.15) && { writebackPages: random.between(1, 3) }),
  };
}

/** Enough for every call to succeed even if nothing were freed, twice over since a recovered state runs them again. */
export function roomyDisk({ setup = [], processes }: Workload): DiskShape {
  let blocks = 0;
  let inodes = 0;
  for (const call of [setup, ...processes].flat()) {
    const takesSpace = call.op === 'write' || call.op === 'pwrite' || call.op === 'fallocate';
    if (takesSpace) blocks += Math.ceil((writeLength(call) * 1.01) / SMALLEST_BLOCK_BYTES) + 6;
    else if ('path' in call || 'to' in call) {
      blocks += 2;
      inodes++;
    }
  }
  // Powers of two, so that similar workloads share one formatted image.
  const roundUp = (count: number): number => 2 ** Math.ceil(Math.log2(2 * count + 16));
  return { freeBlocks: roundUp(blocks), freeInodes: roundUp(inodes), logBlocks: blocks > 1024 ? 512 : 128 };
}

export function writeLength(call: { length?: number; text?: string }): number {
  return call.text === undefined ? (call.length ?? 0) : Buffer.byteLength(call.text);
}

/** Numbers the calls from `firstId` on, so that each write gets bytes of its own. */
export function toActions(
  processes: readonly (readonly WorkloadCall[])[],
  firstId: number,
  blockSize = SMALLEST_BLOCK_BYTES,
): Action[][] {
  let id = firstId;
  return processes.map((calls) => calls.map((call) => toAction(call, id++, blockSize)));
}

function toAction(call: WorkloadCall, id: number, blockSize: number): Action {
  switch (call.op) {
    case 'sleep':
      return call.micros;
    case 'barrier':
    case 'remount':
      return call.op;
    case 'chmod':
    case 'chown':
    case 'utimes': {
      const { op: _, path, ...set } = call;
      return { op: 'setattr', path, follow: true, set };
    }
    case 'fchmod':
    case 'fchown':
    case 'futimes': {
      const { op: _, fd, ...set } = call;
      return { op: 'fsetattr', fd, set };
    }
    case 'write':
    case 'pwrite':
      return toWrite(call, id, blockSize);
    default:
      return call;
  }
}

function toWrite(call: Extract<WorkloadCall, { op: 'write' | 'pwrite' }>, id: number, blockSize: number): Call {
  const data = call.text === undefined ? identifyingBytes(id, call.length ?? 0) : Buffer.from(call.text);
  if (call.forgeCommit !== undefined) forgeCommitBlocks(data, call.forgeCommit, blockSize);
  const { fd, wait } = call;
  return call.op === 'write' ? { op: 'write', fd, data, wait } : { op: 'pwrite', fd, offset: call.offset, data, wait };
}

/** Each 4-byte word holds the call's id in two high bytes and its own place in two low ones. No byte is zero. */
export function identifyingBytes(id: number, length: number): Uint8Array {
  const bytes = allocateBytes((length + 3) & ~3);
  const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const owner = 0x8080 | (id & 0x7f) | ((id << 1) & 0x7f00);
  for (let at = 0, low = 1, high = 1; at < length; at += 4) {
    words.setInt32(at, owner | (low << 16) | (high << 24), true);
    if (++low < 128) continue;
    low = 1;
    high = (high % 127) + 1;
  }
  return bytes.length === length ? bytes : bytes.subarray(0, length);
}

/** Identifying bytes repeat after this many. */
export const IDENTITY_PERIOD_BYTES = 4 * 127 * 127;

/** Reads one word of identifying bytes back: whose it is, and its place in that write. */
export function identityOf(bytes: Uint8Array, at: number): { id: number; place: number } | undefined {
  const isPlace = (byte: number): boolean => byte > 0 && byte < 0x80;
  if (!(bytes[at] >= 0x80 && bytes[at + 1] >= 0x80 && isPlace(bytes[at + 2]) && isPlace(bytes[at + 3])))
    return undefined;
  const id = (bytes[at] & 0x7f) | ((bytes[at + 1] & 0x7f) << 7);
  return { id, place: 4 * (bytes[at + 2] - 1 + 127 * (bytes[at + 3] - 1)) };
}

/** Data that a careless journal would take for one of its own blocks. */
function forgeCommitBlocks(data: Uint8Array, transaction: number, blockSize: number): void {
  for (let at = 0; at + COMMIT.bytes <= data.length; at += blockSize) {
    data.fill(0, at, at + COMMIT.checksum + 4);
    setBe32(data, at + HEADER.magic, JOURNAL_MAGIC);
    setBe32(data, at + HEADER.type, BLOCK_TYPE.commit);
    setBe32(data, at + HEADER.sequence, transaction);
  }
}
