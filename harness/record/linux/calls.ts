/** A workload's calls as Linux's system calls, and what those return as results. */
import type { Attributes, Call, Errno, Format, Result } from '../../../engine/fs/calls.ts';
import { failure, MAX_PATH_BYTES, OK } from '../../../engine/fs/calls.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import {
  AT_FDCWD,
  errnoName,
  FALLOCATE_FLAG,
  OPEN_FLAG,
  parseNames,
  parseStat,
  STAT_BYTES,
  SYNC_RANGE,
} from './abi.ts';
import { type Argument, type Ended, type GuestCall, type GuestDescriptor, longs } from './protocol.ts';

/** Those of a workload's descriptors come after these. */
export const SLOT = { scratch: 1, hostRoot: 2, root: 3, flusher: 4, caches: 5, firstOfWorkload: 6 } as const;

/** Room for every name that a workload can make. */
export const LISTING_BYTES = 2 ** 21;

export function slotOf(fd: number): GuestDescriptor {
  return SLOT.firstOfWorkload + fd;
}

export function closing(slot: GuestDescriptor): GuestCall {
  return { syscall: 'close', args: [{ slot }], into: slot, ifOpen: slot };
}

export function writingBack(fd: number, flags: number): GuestCall {
  return { syscall: 'sync_file_range', args: [{ slot: slotOf(fd) }, 0, 0, flags] };
}

/** Linux can punch holes on ext3. The simulator cannot, so neither side does. */
export function asSimulated(call: Call, { fs }: Format): Call {
  const punches = call.op === 'fallocate' && call.flags?.includes('FALLOC_FL_PUNCH_HOLE');
  return punches && fs === 'ext3' ? { op: 'unsupported', name: 'fallocate' } : call;
}

/** If such a call runs out of space, only the file's size tells how far it got. */
export function mayGrow(call: Call): boolean {
  return call.op === 'fallocate' && !call.flags?.includes('FALLOC_FL_KEEP_SIZE');
}

const bitsOf = <Flag extends string>(flags: readonly Flag[], values: Record<Flag, number>): number =>
  flags.reduce((bits, flag) => bits | values[flag], 0);

const step = (syscall: GuestCall['syscall'], ...args: Argument[]): GuestCall => ({ syscall, args });

export function stepsOf(call: Call): GuestCall[] {
  const fd = 'fd' in call ? { slot: slotOf(call.fd) } : -1;
  switch (call.op) {
    case 'open': {
      // With both bits, Linux would allow neither reads nor writes.
      const flags = call.flags.filter((flag) => flag !== 'O_RDWR' || !call.flags.includes('O_WRONLY'));
      return [{ ...step('open', call.path, bitsOf(flags, OPEN_FLAG), call.mode ?? 0o644), into: slotOf(call.fd) }];
    }
    case 'close':
      return [{ ...step('close', fd), into: slotOf(call.fd) }];
    case 'fsync':
    case 'fdatasync':
      return [step(call.op, fd)];
    case 'fstat':
      return [step('fstat', fd, { exactly: STAT_BYTES })];
    case 'stat':
    case 'lstat':
      return [step(call.op, call.path, { exactly: STAT_BYTES })];
    case 'read':
    case 'pread':
      return [step(call.op, fd, { upTo: call.length }, call.length, 'offset' in call ? call.offset : 0)];
    case 'write':
    case 'pwrite': {
      const write = step(call.op, fd, call.data, call.data.length, 'offset' in call ? call.offset : 0);
      const { waitBefore, write: start, waitAfter } = SYNC_RANGE;
      return call.wait ? [write, writingBack(call.fd, waitBefore | start | waitAfter)] : [write];
    }
    case 'truncate':
      return [step('truncate', call.path, call.size)];
    case 'ftruncate':
      return [step('ftruncate', fd, call.size)];
    case 'fallocate':
      return [
        step('fallocate', fd, bitsOf(call.flags ?? [], FALLOCATE_FLAG), call.offset, call.length),
        ...(mayGrow(call) ? [step('fstat', fd, { exactly: STAT_BYTES })] : []),
      ];
    case 'sync':
      return [step('sync')];
    case 'mkdir':
      return [step('mkdir', call.path, call.mode ?? 0o755)];
    case 'rmdir':
    case 'unlink':
      return [step(call.op, call.path)];
    case 'readlink':
      return [step('readlink', call.path, { upTo: MAX_PATH_BYTES }, MAX_PATH_BYTES)];
    case 'readdir':
      return [
        { ...step('open', call.path, OPEN_FLAG.O_DIRECTORY), into: SLOT.scratch },
        { ...step('getdents', { slot: SLOT.scratch }, { upTo: LISTING_BYTES }, LISTING_BYTES), ifOpen: SLOT.scratch },
        closing(SLOT.scratch),
      ];
    case 'link':
    case 'rename':
      return [step(call.op, call.from, call.to)];
    case 'symlink':
      return [step('symlink', call.target, call.path)];
    case 'setattr':
      invariant(call.follow, 'no workload sets the attributes of a symlink');
      return [attributeStep(call.set, call.path)];
    case 'fsetattr':
      return [attributeStep(call.set, fd)];
    case 'unsupported':
      return [step('getpid')];
  }
}

/** A workload's call sets the mode, the owners or both times, and no more. */
function attributeStep({ mode, uid = -1, gid = -1, atime, mtime }: Partial<Attributes>, target: Argument): GuestCall {
  const isPath = typeof target === 'string';
  if (mode !== undefined) return step(isPath ? 'chmod' : 'fchmod', target, mode);
  if (atime === undefined || mtime === undefined) return step(isPath ? 'chown' : 'fchown', target, uid, gid);
  const times = longs(atime, 0, mtime, 0);
  return isPath ? step('utimensat', AT_FDCWD, target, times, 0) : step('utimensat', target, 0, times, 0);
}

/** `ends` are those of the call's steps. */
export function resultOf(call: Call, ends: readonly Ended[]): Result {
  if (call.op === 'unsupported') return failure('EOPNOTSUPP');
  // Linux has more errors than the model. One that the model lacks matches nothing, which is the finding.
  const failed = ends.find(({ result }) => result < 0);
  if (failed !== undefined) {
    const errno = errnoName(failed.result) as Errno;
    return errno === 'ENOSPC' && mayGrow(call)
      ? { kind: 'error', errno, size: parseStat(ends[1].bytes)?.size }
      : failure(errno);
  }
  const [{ result, bytes }] = ends;
  switch (call.op) {
    case 'write':
    case 'pwrite':
      return { kind: 'written', count: result };
    case 'read':
    case 'pread':
      return { kind: 'data', data: bytes };
    case 'readlink':
      return { kind: 'target', target: bytes.toString() };
    case 'readdir':
      return { kind: 'names', names: parseNames(ends[1].bytes).map(String) };
    case 'stat':
    case 'lstat':
    case 'fstat': {
      const stat = parseStat(bytes);
      invariant(stat !== undefined, 'no workload makes a device, a pipe or a socket');
      return { kind: 'stat', stat };
    }
    default:
      return OK;
  }
}
