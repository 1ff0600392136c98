/** Follows the traced calls that take a descriptor of a recorded file. */

import type { FallocateFlag } from '../../../engine/fs/calls.ts';
import { followAttributeCall } from './attribute-calls.ts';
import { MOST_OUTSIDE_MEBIBYTES } from './intake.ts';
import type { Opens } from './opens.ts';
import type { ProgramBuilder } from './program-builder.ts';
import { flagsIn, numberIn, type Syscall } from './strace-log.ts';
import type { RecordedDescription, Task } from './tasks.ts';

/** The first five flags only say how to wait, where to cache, or that a write is not torn. */
const WRITE_FLAGS = {
  RWF_HIPRI: 0x1,
  RWF_NOWAIT: 0x8,
  RWF_ATOMIC: 0x40,
  RWF_DONTCACHE: 0x80,
  RWF_NOSIGNAL: 0x100,
  RWF_DSYNC: 0x2,
  RWF_SYNC: 0x4,
  RWF_APPEND: 0x10,
  RWF_NOAPPEND: 0x20,
};
const FALLOCATE_FLAGS: Record<FallocateFlag, number> = {
  FALLOC_FL_KEEP_SIZE: 0x1,
  FALLOC_FL_PUNCH_HOLE: 0x2,
  FALLOC_FL_ZERO_RANGE: 0x10,
};
/** These ioctls leave a file as it is, and show none of its bytes. */
export const HARMLESS_REQUESTS =
  /^(TCGETS|TIOC|FION(READ|BIO|CLEX)|FIOCLEX|FIOASYNC|FIGETBSZ|FS_IOC(32)?_(GETFLAGS|GETVERSION|FSGETXATTR))/;

/** Returns the bytes that a call moved, or undefined if strace showed only a part, or if intake.ts has dropped them. */
export function dataIn({ args, value }: Syscall): Buffer | undefined {
  const { strings } = args[1];
  const data = strings.length === 1 ? strings[0] : Buffer.concat(strings);
  return data.length < value ? undefined : data.subarray(0, value);
}

function writeFlagsOf({ name, args }: Syscall): (keyof typeof WRITE_FLAGS)[] | undefined {
  return name === 'pwritev2' ? flagsIn(args[4], WRITE_FLAGS) : [];
}

/** Returns where a write lands, and whether it moves the offset. */
export function landingOf(
  { disk }: ProgramBuilder,
  call: Syscall,
  { recorded, appends, offset }: RecordedDescription,
): { offset: number; moves: boolean } {
  const given = call.name.startsWith('p') ? numberIn(call.args[3]) : -1;
  const flags = writeFlagsOf(call) ?? [];
  const isAppend = flags.includes('RWF_APPEND') || (appends && !flags.includes('RWF_NOAPPEND'));
  const end = isAppend ? disk.fileOf(recorded.fd)?.size : undefined;
  return { offset: end ?? (given < 0 ? offset : given), moves: given < 0 };
}

export function followWrite(builder: ProgramBuilder, call: Syscall, description: RecordedDescription): void {
  const { fd, inclusion } = description.recorded;
  const [path, data, flags] = [String(call.args[0].path), dataIn(call), writeFlagsOf(call)];
  const { offset, moves } = landingOf(builder, call, description);
  if (data === undefined && call.args[1].strings.length === 0)
    builder.doubtFile(
      path,
      `was written outside the disk under test, where only the first ${MOST_OUTSIDE_MEBIBYTES} MiB are recorded`,
      inclusion,
    );
  else if (data === undefined)
    builder.doubtFile(path, `got a write of ${call.value} bytes, which is more than strace shows`, inclusion);
  else if (flags === undefined)
    builder.doubtFile(path, `got a write with the flags ${call.args[4].text}, which powercut does not know`, inclusion);
  else if (moves && description.wasSent && !description.appends)
    builder.doubtFile(path, 'was written through a descriptor that had also been sent to another process', inclusion);
  else {
    if (moves) description.offset = offset + data.length;
    const flag = flags.includes('RWF_SYNC') ? 'O_SYNC' : flags.includes('RWF_DSYNC') ? 'O_DSYNC' : undefined;
    builder.record({ op: 'pwrite', fd, offset, data, flag }, path, inclusion);
  }
}

/** Only the count of a read matters, which moves the offset. strace gives its arguments as bare numbers. */
export function followRead({ name, args, value }: Syscall, description: RecordedDescription): void {
  if (name !== 'preadv2' || /^(0xf{16}|-1)$/.test(args[3].text)) description.offset += value;
}

const SYNCHRONOUS_FALLOCATE =
  'A fallocate through an O_SYNC or O_DSYNC descriptor counts as not synced. ext4 commits it at once, so a failure that needs it to be lost cannot happen there.';

function fallocate(builder: ProgramBuilder, { args }: Syscall, { recorded }: RecordedDescription): void {
  const [file, given, offset, length] = args;
  const [path, flags] = [String(file.path), flagsIn(given, FALLOCATE_FLAGS)];
  const { fd, inclusion, access } = recorded;
  if (inclusion.isKept && access.includes('SYNC')) builder.notes.add(SYNCHRONOUS_FALLOCATE);
  if (flags === undefined)
    builder.doubtFile(path, `was changed by fallocate with ${given.text}, which powercut does not simulate`, inclusion);
  else
    builder.record({ op: 'fallocate', fd, offset: numberIn(offset), length: numberIn(length), flags }, path, inclusion);
}

/** Follows a call of the kind "file" that succeeded, or one that takes a path and was given a descriptor's. */
export function followFileCall(
  builder: ProgramBuilder,
  opens: Opens,
  call: Syscall,
  description: RecordedDescription,
  task: Task,
  rest: Syscall['args'] = call.args.slice(1),
): void {
  const { name, args, value } = call;
  const { fd, inclusion } = description.recorded;
  const real = args[0].path ?? description.path ?? 'a removed file';
  if (name === 'lseek') description.offset = value;
  else if (name === 'fallocate') fallocate(builder, call, description);
  else if (name.endsWith('truncate')) opens.truncate(description.recorded, numberIn(rest[0]), real);
  else if (name !== 'ioctl' || !(HARMLESS_REQUESTS.test(rest[0].text) || rest[0].text === 'FS_IOC_FIEMAP')) {
    // A descriptor that was opened only to read is of interest from now on.
    if (builder.diskPathOf(real)?.inclusion.isKept) inclusion.keep();
    if (name === 'fsync' || name === 'fdatasync') builder.record({ op: name, fd }, real, inclusion);
    else if (name !== 'ioctl') followAttributeCall(builder, name, rest, { fd, inclusion, real }, task);
    else if (/CLONE|DEDUPE/.test(rest[0].text))
      builder.doubtFile(
        real,
        'was cloned, which no trace shows. Point TMPDIR at a file system without reflinks',
        inclusion,
      );
    else builder.doubtFile(real, `got the ioctl ${rest[0].text}, which powercut does not simulate`, inclusion);
  }
}
