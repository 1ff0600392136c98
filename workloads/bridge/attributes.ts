/** stat, access, and the calls that set modes, owners and times. */
import { type BigIntStats, constants, type Stats } from 'node:fs';
import { type Attributes, MAX_EXT3_FILE_BYTES, PAGE_BYTES, type Stat, storedTime } from '../../engine/fs/calls.ts';
import { type Mode, modeOf, type Options, secondsOf, type Time } from './arguments.ts';
import { attempt, systemError } from './errors.ts';
import { type Steps, state } from './kernel.ts';
import type { Place } from './places.ts';
import { real } from './real.ts';

/** A path, or a descriptor. */
export type Target = Place | number;

const TYPE_BITS = { file: constants.S_IFREG, dir: constants.S_IFDIR, symlink: constants.S_IFLNK };
/** No real device has this number, so code that compares devices sees a mount point. */
const DEVICE = 0x70c07;
const EXT3_MAGIC = 0xef53;
const UNCHANGED_ID = 2 ** 32 - 1;

function toStats(stat: Stat, bigint: boolean): Stats | BigIntStats {
  const exact = state.exactTimes.get(stat.inode);
  const timeOf = (key: 'atime' | 'mtime'): number =>
    exact !== undefined && storedTime(exact[key]) === stat[key] ? exact[key] : stat[key];
  const fields: Record<string, number | bigint | Date> = {};
  const numbers = {
    dev: DEVICE,
    mode: TYPE_BITS[stat.type] | stat.mode,
    nlink: stat.links,
    uid: stat.uid,
    gid: stat.gid,
    rdev: 0,
    blksize: PAGE_BYTES,
    ino: stat.inode,
    size: stat.size,
    blocks: stat.sectors,
  };
  for (const [key, value] of Object.entries(numbers)) fields[key] = bigint ? BigInt(value) : value;
  const times = { atime: timeOf('atime'), mtime: timeOf('mtime'), ctime: stat.ctime, birthtime: stat.ctime };
  for (const [key, seconds] of Object.entries(times)) {
    // libuv sets times to the microsecond, rounding down.
    const micros = Math.floor(seconds) * 1e6 + Math.floor((seconds - Math.floor(seconds)) * 1e6);
    fields[`${key}Ms`] = bigint ? BigInt(micros) / 1000n : micros / 1000;
    if (bigint) fields[`${key}Ns`] = BigInt(micros) * 1000n;
    fields[key] = new Date(Math.round(Number(fields[`${key}Ms`])));
  }
  // Node does not export these classes' constructors for use, so a real one is filled in.
  return Object.assign(real.statSync('/', { bigint }), fields);
}

export function* statOf(target: Target, follow: boolean, syscall: string): Steps<Stat> {
  if (typeof target === 'number') return (yield* attempt<'stat'>({ op: 'fstat', fd: target }, syscall)).stat;
  return (yield* attempt<'stat'>({ op: follow ? 'stat' : 'lstat', path: target.path }, syscall, target.shown)).stat;
}

export function* stat(target: Target, follow: boolean, options?: Options): Steps<Stats | BigIntStats> {
  const syscall = typeof target === 'number' ? 'fstat' : follow ? 'stat' : 'lstat';
  return toStats(yield* statOf(target, follow, syscall), options?.bigint === true);
}

export function* exists({ path }: Place): Steps<boolean> {
  return (yield { op: 'stat', path }).kind === 'stat';
}

export function* access(place: Place, wanted?: number | null): Steps {
  const { type, mode, uid, gid } = yield* statOf(place, true, 'access');
  const user = process.getuid?.() ?? 0;
  let granted = mode >> (uid === user ? 6 : process.getgroups?.().includes(gid) ? 3 : 0);
  if (user === 0) granted = type === 'dir' || (mode & 0o111) !== 0 ? 0o7 : 0o6;
  if (((wanted ?? 0) & ~granted & 0o7) !== 0) throw systemError('EACCES', 'access', place.shown);
}

/** The disk grows to fit, so it always has room for the largest file. */
export function* statfs(place: Place, options?: Options): Steps<object> {
  yield* statOf(place, true, 'statfs');
  const blocks = Math.ceil(MAX_EXT3_FILE_BYTES / PAGE_BYTES);
  const fields = { type: EXT3_MAGIC, bsize: PAGE_BYTES, blocks, bfree: blocks, bavail: blocks };
  const entries = Object.entries({ ...fields, files: blocks, ffree: blocks });
  const bigint = options?.bigint === true;
  return Object.assign(
    real.statfsSync('/', { bigint }),
    Object.fromEntries(entries.map(([key, value]) => [key, bigint ? BigInt(value) : value])),
  );
}

function* setAttributes(target: Target, follow: boolean, name: string, set: Partial<Attributes>): Steps {
  if (typeof target === 'number') yield* attempt({ op: 'fsetattr', fd: target, set }, `f${name}`);
  else yield* attempt({ op: 'setattr', path: target.path, follow, set }, follow ? name : `l${name}`, target.shown);
}

export function chmod(target: Target, mode: Mode): Steps {
  return setAttributes(target, true, 'chmod', { mode: modeOf(mode) });
}

export function chown(target: Target, follow: boolean, uid: number, gid: number): Steps {
  const ids = Object.entries({ uid, gid }).filter(([, id]) => id >>> 0 !== UNCHANGED_ID);
  return setAttributes(target, follow, 'chown', Object.fromEntries(ids));
}

export function* utimes(target: Target, follow: boolean, accessed: Time, modified: Time): Steps {
  const [atime, mtime] = [secondsOf(accessed), secondsOf(modified)];
  if (Number.isNaN(atime + mtime)) throw systemError('EINVAL', 'utime', (target as Place).shown);
  yield* setAttributes(target, follow, 'utime', { atime: storedTime(atime), mtime: storedTime(mtime) });
  const found = yield typeof target === 'number'
    ? { op: 'fstat', fd: target }
    : { op: follow ? 'stat' : 'lstat', path: target.path };
  if (found.kind === 'stat') state.exactTimes.set(found.stat.inode, { atime, mtime });
}
