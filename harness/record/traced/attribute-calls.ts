/** Follows the traced calls that set a file's mode, owner, times or extended attributes, by path or by descriptor. */
import { type Attributes, storedTime } from '../../../engine/fs/calls.ts';
import { ACCESS_ACL, DEFAULT_ACL, isMoreThanMode, modeOfAcl } from '../program/acl.ts';
import type { XattrChange } from '../program/calls.ts';
import type { MemoryFile } from '../program/memory-file.ts';
import type { CallStep } from '../program/program.ts';
import { lackOfPerl } from './helpers.ts';
import type { Inclusion } from './inclusion.ts';
import { dropsAtChown } from './privileges.ts';
import type { ProgramBuilder } from './program-builder.ts';
import { textOf } from './spelling.ts';
import { type Argument, numberIn } from './strace-log.ts';
import type { Task } from './tasks.ts';

/** Names the file of a call, as the recording knows it. `real` is its real path. */
export type Subject = { readonly inclusion: Inclusion; readonly real: string } & (
  | { readonly path: string }
  | { readonly fd: number }
);

/** A security module gives each file its label, whoever makes the file. files.pl leaves out the same. */
const LABELS = /^security\.(selinux|SMACK64|ima|evm)$/;
const PERMISSIONS = 0o777;

function attributesIn(
  name: string,
  [first, second]: readonly Argument[],
  task: Task,
  now: number,
): Partial<Attributes> {
  if (name.includes('chmod')) return { mode: numberIn(first) & 0o7777 };
  const { namespace } = task.user;
  const given = name.includes('chown')
    ? { uid: namespace.outer('uid', numberIn(first)), gid: namespace.outer('gid', numberIn(second)) }
    : timesIn(first, now);
  return Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
}

function timesIn({ text }: Argument, now: number): Partial<Record<'atime' | 'mtime', number | undefined>> {
  const words = text.match(/UTIME_\w+|(?<=(tv_sec|actime|modtime)=)-?\d+/g) ?? ['UTIME_NOW', 'UTIME_NOW'];
  const [atime, mtime] = words.map((word) =>
    word === 'UTIME_OMIT' ? undefined : storedTime(word === 'UTIME_NOW' ? now : Number(word)),
  );
  return { atime, mtime };
}

function xattrIn([named, given, size]: readonly Argument[], file: MemoryFile): XattrChange {
  const name = textOf(named.strings[0] ?? Buffer.alloc(0));
  if (given === undefined) return { name };
  // strace leaves out a NUL at the end.
  const value = Buffer.concat(given.strings, numberIn(size));
  const permissions = name === ACCESS_ACL || name === DEFAULT_ACL ? modeOfAcl(value) : 0;
  if (permissions === undefined) return { name };
  if (name !== ACCESS_ACL) return { name, value: value.toString('base64') };
  const mode = (file.mode & ~PERMISSIONS) | permissions;
  return { name, mode, ...(isMoreThanMode(value) && { value: value.toString('base64') }) };
}

/** Follows such a call that succeeded. `rest` are its arguments after the path or the descriptor. */
export function followAttributeCall(
  builder: ProgramBuilder,
  name: string,
  rest: readonly Argument[],
  subject: Subject,
  task: Task,
): void {
  const { inclusion, real } = subject;
  const { disk } = builder;
  const file = 'fd' in subject ? disk.fileOf(subject.fd) : disk.find(subject.path, false);
  const setting = (set: Partial<Attributes>): CallStep =>
    'fd' in subject
      ? { op: 'fsetattr', fd: subject.fd, set }
      : { op: 'setattr', path: subject.path, follow: false, set };
  if (file === undefined || !name.includes('xattr')) {
    const set = file === undefined ? {} : attributesIn(name, rest, task, disk.nowSeconds);
    if (file !== undefined && name.includes('chown')) {
      const where = 'fd' in subject ? { fd: subject.fd } : { path: subject.path };
      builder.recordDrops(dropsAtChown(file, where, task.user, Object.keys(set).length > 0), real, inclusion);
    }
    if (Object.values(set).some(Number.isNaN))
      builder.doubtFile(real, `got a ${name} that is not understood`, inclusion);
    else builder.record(setting(set), real, inclusion);
    return;
  }
  const change = xattrIn(rest, file);
  // cp and its like set a mode through an ACL, and remove ACLs that are not there. ext4 commits nothing for a value that stays.
  const isIdle = change.value === file.xattrs?.[change.name];
  if (LABELS.test(change.name) || (isIdle && (change.mode ?? file.mode) === file.mode)) return;
  const where =
    'fd' in subject ? { op: 'fxattr' as const, fd: subject.fd } : { op: 'xattr' as const, path: subject.path };
  builder.record(isIdle ? setting({ mode: change.mode }) : { ...where, ...change }, real, inclusion);
  const lack = isIdle ? undefined : lackOfPerl();
  if (lack !== undefined)
    builder.doubtFile(real, `has the extended attribute ${change.name}, which needs ${lack}`, inclusion);
}
