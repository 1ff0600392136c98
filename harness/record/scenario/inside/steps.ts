/** How a call on a disk in memory is kept. */
import type { Call, Result } from '../../../../engine/fs/calls.ts';
import type { Step } from '../../program/program.ts';

export const READS = new Set<Call['op']>(['stat', 'lstat', 'fstat', 'readlink', 'readdir', 'read', 'pread']);

/** For a call that succeeded and is no read. A write began at `offset`. */
export function stepOf(made: Call, offset: number, result: Result): Step {
  if (!('data' in made) || result.kind !== 'written') return made;
  return { op: 'pwrite', fd: made.fd, offset, data: made.data.subarray(0, result.count) };
}
