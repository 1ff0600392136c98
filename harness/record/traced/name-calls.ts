/** The traced calls that take paths. */

import { type Attributes, storedTime } from '../../../engine/fs/calls.ts';
import { isNoFile } from '../program/program.ts';
import { PIPE } from './folder.ts';
import { isWithin } from './paths.ts';
import { type Argument, hasFlag, numberIn, type Syscall } from './strace-log.ts';
import type { Transcript } from './transcript.ts';

export const NAME_CALLS = [
  ...['mkdir', 'mkdirat', 'rmdir', 'unlink', 'unlinkat', 'symlink', 'symlinkat', 'link', 'linkat', 'mknod', 'mknodat'],
  ...['rename', 'renameat', 'renameat2', 'truncate', 'truncate64', 'chmod', 'fchmodat', 'fchmodat2', 'chown', 'lchown'],
  ...['fchownat', 'utime', 'utimes', 'futimesat', 'utimensat', 'setxattr', 'lsetxattr'],
];

const ACL_ENTRY_BYTES = 8;
/** By tag, how far an entry's rights are shifted in the mode. A mask comes after the group, and takes its place. */
const ACL_SHIFTS: Record<number, number> = { 1: 6, 4: 3, 16: 3, 32: 0 };

function modeOfAcl(acl: Buffer): number {
  let mode = 0;
  for (let at = 4; at + ACL_ENTRY_BYTES <= acl.length; at += ACL_ENTRY_BYTES) {
    const shift = ACL_SHIFTS[acl.readUInt16LE(at)];
    if (shift !== undefined) mode = (mode & ~(7 << shift)) | (acl.readUInt16LE(at + 2) << shift);
  }
  return mode;
}

/** What a call sets, from the arguments after its path or descriptor. Undefined if it is nothing that is simulated. */
export function attributesIn(
  transcript: Transcript,
  name: string,
  [first, second]: readonly Argument[],
  path: string,
): Partial<Attributes> | undefined {
  const known = (entries: [string, number][]): Partial<Attributes> =>
    Object.fromEntries(entries.filter(([, value]) => !Number.isNaN(value)));
  if (name.includes('chmod')) return { mode: numberIn(first) & 0o7777 };
  if (name.includes('chown')) {
    const id = (argument: Argument): number =>
      numberIn(argument) >>> 0 === 2 ** 32 - 1 ? Number.NaN : numberIn(argument);
    return known([
      ['uid', id(first)],
      ['gid', id(second)],
    ]);
  }
  if (name.includes('utime')) {
    const times = first.text.match(/UTIME_\w+|(?<=(tv_sec|actime|modtime)=)-?\d+/g) ?? ['UTIME_NOW', 'UTIME_NOW'];
    const [atime, mtime] = times.map((time) =>
      storedTime(time === 'UTIME_NOW' ? transcript.disk.nowSeconds : Number(time)),
    );
    return known([
      ['atime', atime],
      ['mtime', mtime],
    ]);
  }
  const attribute = String(first.strings[0]);
  if (attribute === 'system.posix_acl_access') return { mode: modeOfAcl(second.strings[0]) };
  if (!attribute.startsWith('security.') && isWithin(path, transcript.dir))
    transcript.suspect(path, `was given the extended attribute ${attribute}, which powercut does not simulate`);
  return undefined;
}

function move(transcript: Transcript, op: 'link' | 'rename' | 'exchange', from: string, to: string): void {
  const { dir, strangers, outside } = transcript;
  const source = transcript.placeOf(from);
  if (source === undefined || (op === 'exchange' && transcript.placeOf(to) === undefined)) {
    const [inside, other] = isWithin(to, dir) ? [to, from] : [from, to];
    if (isWithin(inside, dir)) transcript.suspect(inside, `came from ${other}, whose making was not recorded`);
    strangers.delete(to);
    return;
  }
  const target = transcript.placeFor(to);
  source.claim.join(target.claim);
  // A file that had no name has only this one.
  const made = op === 'link' && !from.startsWith('/') ? 'rename' : op;
  transcript.make({ op: made, from: source.path, to: target.path }, to, source.claim);
  if (made !== 'rename') return;
  strangers.delete(from);
  for (const path of isWithin(to, dir) ? outside : []) if (isWithin(path, from)) outside.delete(path);
}

/** For one of NAME_CALLS that succeeded. `paths` are resolved, and `rest` are the arguments after them. */
export function followNameCall(
  transcript: Transcript,
  { name, args }: Syscall,
  [real, other]: readonly string[],
  rest: readonly Argument[],
  umask: number,
): void {
  const op = name.replace(/at2?$|64$/, '');
  if (op !== 'link') transcript.changesOutside(real);
  if (op === 'link' || op === 'rename') {
    transcript.changesOutside(other);
    move(transcript, hasFlag(rest[0], 'RENAME_EXCHANGE') ? 'exchange' : op, real, other);
    return;
  }
  const makes = op === 'mkdir' || op === 'symlink' || op === 'mknod';
  const place = makes && !isNoFile(real) ? transcript.placeFor(real) : transcript.placeOf(real);
  if (place === undefined) return;
  const { path, claim } = place;
  const fd = transcript.nextNumber();
  if (op === 'unlink' || op === 'rmdir') transcript.strangers.delete(real);
  if (op === 'mkdir') transcript.make({ op, path, mode: numberIn(rest[0]) & 0o1777 & ~umask }, real, claim);
  else if (op === 'symlink') transcript.make({ op, path, target: String(args[0].strings[0]) }, real, claim);
  else if (op === 'rmdir' || hasFlag(rest[0], 'AT_REMOVEDIR')) transcript.make({ op: 'rmdir', path }, real, claim);
  // What the recording lacks may be a socket, which bind made.
  else if (op === 'unlink') transcript.attempt({ op, path }, claim);
  else if (op === 'mknod' && /S_IF(?!REG)/.test(rest[0].text)) {
    if (hasFlag(rest[0], 'S_IFIFO')) transcript.make({ op: 'symlink', path, target: PIPE }, real, claim);
  } else if (op === 'mknod' || op === 'truncate') {
    const mode = Number.parseInt(/0[0-7]*$/.exec(rest[0].text)?.[0] ?? '0', 8) & ~umask;
    const creation =
      op === 'mknod' ? { flags: ['O_WRONLY', 'O_CREAT'] as const, mode } : { flags: ['O_WRONLY'] as const };
    transcript.make({ op: 'open', path, fd, ...creation }, real, claim);
    if (op === 'truncate') transcript.make({ op: 'ftruncate', fd, size: numberIn(rest[0]) }, real, claim);
    transcript.attempt({ op: 'close', fd }, claim);
  } else {
    const set = attributesIn(transcript, name, rest, real);
    if (set !== undefined) transcript.attempt({ op: 'setattr', path, follow: false, set }, claim);
  }
}
