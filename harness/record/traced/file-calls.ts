/** The traced calls that take a descriptor of a recorded file. */

import type { FallocateFlag } from '../../../engine/fs/calls.ts';
import { followAttributeCall } from './attribute-calls.ts';
import { MOST_OUTSIDE_MEBIBYTES } from './intake.ts';
import type { Opens } from './opens.ts';
import { flagsIn, numberIn, type Syscall } from './strace-log.ts';
import type { RecordedDescription, Task } from './tasks.ts';
import type { Transcript } from './transcript.ts';

/** The first five only say how to wait, where to cache, or that a write is not torn. */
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
/** The ioctls that leave a file as it is, and show none of its bytes. */
export const HARMLESS_REQUESTS =
  /^(TCGETS|TIOC|FION(READ|BIO|CLEX)|FIOCLEX|FIOASYNC|FIGETBSZ|FS_IOC(32)?_(GETFLAGS|GETVERSION|FSGETXATTR))/;

/** Undefined if strace showed only a part, or if intake.ts has dropped it. */
export function dataIn({ args, value }: Syscall): Buffer | undefined {
  const { strings } = args[1];
  const data = strings.length === 1 ? strings[0] : Buffer.concat(strings);
  return data.length < value ? undefined : data.subarray(0, value);
}

function writeFlagsOf({ name, args }: Syscall): (keyof typeof WRITE_FLAGS)[] | undefined {
  return name === 'pwritev2' ? flagsIn(args[4], WRITE_FLAGS) : [];
}

/** Where a write lands, and whether it moves the offset. */
export function landingOf(
  { disk }: Transcript,
  call: Syscall,
  { recorded, appends, offset }: RecordedDescription,
): { offset: number; moves: boolean } {
  const given = call.name.startsWith('p') ? numberIn(call.args[3]) : -1;
  const flags = writeFlagsOf(call) ?? [];
  const isAppend = flags.includes('RWF_APPEND') || (appends && !flags.includes('RWF_NOAPPEND'));
  const end = isAppend ? disk.fileOf(recorded.fd)?.size : undefined;
  return { offset: end ?? (given < 0 ? offset : given), moves: given < 0 };
}

export function followWrite(transcript: Transcript, call: Syscall, description: RecordedDescription): void {
  const { fd, claim } = description.recorded;
  const [path, data, flags] = [String(call.args[0].path), dataIn(call), writeFlagsOf(call)];
  const { offset, moves } = landingOf(transcript, call, description);
  if (data === undefined && call.args[1].strings.length === 0)
    transcript.suspect(
      path,
      `was written outside the disk under test, where only the first ${MOST_OUTSIDE_MEBIBYTES} MiB are recorded`,
      claim,
    );
  else if (data === undefined)
    transcript.suspect(path, `got a write of ${call.value} bytes, which is more than strace shows`, claim);
  else if (flags === undefined)
    transcript.suspect(path, `got a write with the flags ${call.args[4].text}, which powercut does not know`, claim);
  else if (moves && description.wasSent && !description.appends)
    transcript.suspect(path, 'was written through a descriptor that had also been sent to another process', claim);
  else {
    if (moves) description.offset = offset + data.length;
    const flag = flags.includes('RWF_SYNC') ? 'O_SYNC' : flags.includes('RWF_DSYNC') ? 'O_DSYNC' : undefined;
    transcript.make({ op: 'pwrite', fd, offset, data, flag }, path, claim);
  }
}

/** Only the count of a read matters, which moves the offset. strace gives its arguments as bare numbers. */
export function followRead({ name, args, value }: Syscall, description: RecordedDescription): void {
  if (name !== 'preadv2' || /^(0xf{16}|-1)$/.test(args[3].text)) description.offset += value;
}

const SYNCHRONOUS_FALLOCATE =
  'A fallocate through an O_SYNC or O_DSYNC descriptor counts as not synced. ext4 commits it at once, so a failure that needs it to be lost cannot happen there.';

function fallocate(transcript: Transcript, { args }: Syscall, { recorded }: RecordedDescription): void {
  const [file, given, offset, length] = args;
  const [path, flags] = [String(file.path), flagsIn(given, FALLOCATE_FLAGS)];
  const { fd, claim, access } = recorded;
  if (claim.isKept && access.includes('SYNC')) transcript.notes.add(SYNCHRONOUS_FALLOCATE);
  if (flags === undefined)
    transcript.suspect(path, `was changed by fallocate with ${given.text}, which powercut does not simulate`, claim);
  else transcript.make({ op: 'fallocate', fd, offset: numberIn(offset), length: numberIn(length), flags }, path, claim);
}

/** For a call of the kind "file" that succeeded, or one that takes a path and was given a descriptor's. */
export function followFileCall(
  transcript: Transcript,
  opens: Opens,
  call: Syscall,
  description: RecordedDescription,
  task: Task,
  rest: Syscall['args'] = call.args.slice(1),
): void {
  const { name, args, value } = call;
  const { fd, claim } = description.recorded;
  const real = args[0].path ?? description.path ?? 'a removed file';
  if (name === 'lseek') description.offset = value;
  else if (name === 'fallocate') fallocate(transcript, call, description);
  else if (name.endsWith('truncate')) opens.truncate(description.recorded, numberIn(rest[0]), real);
  else if (name !== 'ioctl' || !(HARMLESS_REQUESTS.test(rest[0].text) || rest[0].text === 'FS_IOC_FIEMAP')) {
    // A descriptor that was opened only to read is of interest from now on.
    if (transcript.placeOf(real)?.claim.isKept) claim.keep();
    if (name === 'fsync' || name === 'fdatasync') transcript.make({ op: name, fd }, real, claim);
    else if (name !== 'ioctl') followAttributeCall(transcript, name, rest, { fd, claim, real }, task);
    else if (/CLONE|DEDUPE/.test(rest[0].text))
      transcript.suspect(
        real,
        'was cloned, which no trace shows. Point TMPDIR at a file system without reflinks',
        claim,
      );
    else transcript.suspect(real, `got the ioctl ${rest[0].text}, which powercut does not simulate`, claim);
  }
}
