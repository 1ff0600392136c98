/** stat, access, and the calls that set modes, owners and times. */
import { constants } from 'node:fs';
import {
  type Attributes,
  MAX_EXT3_FILE_BYTES,
  type NodeType,
  PAGE_BYTES,
  type Stat,
  storedTime,
} from '../../engine/fs/calls.ts';
import { binding } from './binding.ts';
import { attempt, codeOf, systemError } from './errors.ts';
import { type Steps, state } from './kernel.ts';
import type { BridgePath } from './places.ts';
import { lstatOverlooksNotDirectory, setsNanoseconds, statOverlooksNotDirectory } from './probes.ts';
import { real } from './real.ts';

/** A path, or a descriptor. */
export type Target = BridgePath | number;

const TYPE_BITS = { file: constants.S_IFREG, dir: constants.S_IFDIR, symlink: constants.S_IFLNK };
/** No real device has this number, so code that compares devices sees a mount point. */
const DEVICE = 0x70c07;
const EXT3_MAGIC = 0xef53;
const UNCHANGED_ID = 2 ** 32 - 1;

/** The binding gives the fields of a stat or a statfs as an array. */
type Fields = Float64Array | BigInt64Array;

function fieldsOf(numbers: readonly number[], bigint: unknown): Fields {
  return bigint === true ? BigInt64Array.from(numbers, BigInt) : Float64Array.from(numbers);
}

function timeOf(stat: Stat, key: 'atime' | 'mtime'): number {
  const exact = state.exactTimes.get(stat.inode)?.[key];
  return exact !== undefined && storedTime(exact) === stat[key] ? exact : stat[key];
}

function numbersOf(stat: Stat): number[] {
  const { type, mode, links, uid, gid, inode, size, sectors, ctime } = stat;
  // Each is seconds and nanoseconds. libuv rounds down.
  const times = [timeOf(stat, 'atime'), timeOf(stat, 'mtime'), ctime, ctime].flatMap((time) => {
    const seconds = Math.floor(time);
    const nanoseconds = Math.floor((time - seconds) * 1e9);
    const belowMicrosecond = nanoseconds % 1000;
    return [seconds, belowMicrosecond > 0 && setsNanoseconds() ? nanoseconds : nanoseconds - belowMicrosecond];
  });
  return [DEVICE, TYPE_BITS[type] | mode, links, uid, gid, 0, PAGE_BYTES, inode, size, sectors, ...times];
}

export function* statOf(target: Target, follow: boolean, syscall: string): Steps<Stat> {
  if (typeof target === 'number') return (yield* attempt<'stat'>({ op: 'fstat', fd: target }, syscall)).stat;
  return (yield* attempt<'stat'>({ op: follow ? 'stat' : 'lstat', path: target.path }, syscall, target.shown)).stat;
}

export function* stat(
  target: Target,
  follow: boolean,
  bigint: unknown,
  mustExist?: unknown,
): Steps<Fields | undefined> {
  const syscall = typeof target === 'number' ? 'fstat' : follow ? 'stat' : 'lstat';
  try {
    const numbers = numbersOf(yield* statOf(target, follow, syscall));
    binding.statValues.set(numbers);
    return fieldsOf(numbers, bigint);
  } catch (error) {
    if (mustExist !== false) throw error;
    const overlooks = follow ? statOverlooksNotDirectory : lstatOverlooksNotDirectory;
    if (codeOf(error) === 'ENOENT' || (codeOf(error) === 'ENOTDIR' && overlooks())) return undefined;
    throw error;
  }
}

/** What a copy needs to know of a file on either disk. */
export interface Found extends Attributes {
  readonly type: NodeType | 'other';
  /** The same for all names of one file. */
  readonly identity: string;
}

export function* find(target: Target, follow: boolean): Steps<Found> {
  if (typeof target === 'number' || target.isSimulated) {
    const found = yield* statOf(target, follow, 'stat');
    return { ...found, atime: timeOf(found, 'atime'), mtime: timeOf(found, 'mtime'), identity: `${found.inode}` };
  }
  const { mode, uid, gid, atimeMs, mtimeMs, dev, ino } = (follow ? real.statSync : real.lstatSync)(target.path);
  const [type = 'other'] = Object.entries(TYPE_BITS).find(([, bits]) => bits === (mode & constants.S_IFMT)) ?? [];
  const times = { atime: atimeMs / 1000, mtime: mtimeMs / 1000 };
  return { type: type as Found['type'], mode: mode & 0o7777, uid, gid, ...times, identity: `${dev} ${ino}` };
}

export function* exists({ path }: BridgePath): Steps<boolean> {
  return (yield { op: 'stat', path }).kind === 'stat';
}

export function* access(place: BridgePath, wanted?: number | null): Steps {
  const { type, mode, uid, gid } = yield* statOf(place, true, 'access');
  const user = process.getuid?.() ?? 0;
  let granted = mode >> (uid === user ? 6 : process.getgroups?.().includes(gid) ? 3 : 0);
  if (user === 0) granted = type === 'dir' || (mode & 0o111) !== 0 ? 0o7 : 0o6;
  if (((wanted ?? 0) & ~granted & 0o7) !== 0) throw systemError('EACCES', 'access', place.shown);
}

/** The disk grows to fit, so it always has room for the largest file. */
export function* statfs(place: BridgePath, bigint: unknown): Steps<Fields> {
  yield* statOf(place, true, 'statfs');
  const blocks = Math.ceil(MAX_EXT3_FILE_BYTES / PAGE_BYTES);
  // After the type and the block size come counts of blocks and files. Later releases have the fragment size too.
  const names = Object.keys(real.statfsSync('/'));
  return fieldsOf(
    names.map((name) => (name === 'type' ? EXT3_MAGIC : name.endsWith('size') ? PAGE_BYTES : blocks)),
    bigint,
  );
}

function* setAttributes(target: Target, follow: boolean, name: string, set: Partial<Attributes>): Steps {
  if (typeof target === 'number') yield* attempt({ op: 'fsetattr', fd: target, set }, `f${name}`);
  else yield* attempt({ op: 'setattr', path: target.path, follow, set }, follow ? name : `l${name}`, target.shown);
}

export function chmod(target: Target, mode: number): Steps {
  return setAttributes(target, true, 'chmod', { mode: mode & 0o7777 });
}

export function chown(target: Target, follow: boolean, uid: number, gid: number): Steps {
  const ids = Object.entries({ uid, gid }).filter(([, id]) => id >>> 0 !== UNCHANGED_ID);
  return setAttributes(target, follow, 'chown', Object.fromEntries(ids));
}

export function* setTimes(target: Target, follow: boolean, atime: number, mtime: number): Steps {
  if (Number.isNaN(atime + mtime)) throw systemError('EINVAL', 'utime', (target as BridgePath).shown);
  yield* setAttributes(target, follow, 'utime', { atime: storedTime(atime), mtime: storedTime(mtime) });
  const found = yield typeof target === 'number'
    ? { op: 'fstat', fd: target }
    : { op: follow ? 'stat' : 'lstat', path: target.path };
  if (found.kind === 'stat') state.exactTimes.set(found.stat.inode, { atime, mtime });
}
