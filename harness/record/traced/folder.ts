/** Reads a real folder: as the calls that would make it, and to compare it with what a recording gives. */
import {
  chmodSync,
  closeSync,
  lstatSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  type Stats,
} from 'node:fs';
import { isZero } from '../../../engine/disk/block.ts';
import { MAX_EXT3_FILE_BYTES, type NodeType, PAGE_BYTES, storedTime } from '../../../engine/fs/calls.ts';
import { MODE_PERMISSION_MASK } from '../../../engine/fs/layout.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { withFile } from '../../input/file-error.ts';
import { keyOfXattrs } from '../program/acl.ts';
import type { Xattrs } from '../program/calls.ts';
import type { MemoryDisk } from '../program/memory-disk.ts';
import type { MemoryFile } from '../program/memory-file.ts';
import { type CallStep, callsToMake, refuseTooLarge } from '../program/program.ts';
import { lackOfPerl } from './helpers.ts';
import { type Extras, filledPages, readExtras } from './real-files.ts';
import { isMisspelt, spelt, textOf } from './spelling.ts';

/** The engine has no named pipes or sockets. They hold no data, so each is recorded as a symlink with one of these targets. */
export const PIPE = '(a named pipe)';
export const SOCKET = '(a socket)';

/** The inode flags that change what a call does or what a crash leaves. The others, such as nodump and extents, do not. */
const INODE_FLAGS = {
  'sync (chattr +S)': 0x8,
  'immutable (chattr +i)': 0x10,
  'append-only (chattr +a)': 0x20,
  'journal-data (chattr +j)': 0x4000,
  'dirsync (chattr +D)': 0x10000,
  verity: 0x100000,
  'casefold (chattr +F)': 0x40000000,
};

export function isStandIn(target: string | undefined): boolean {
  return target === PIPE || target === SOCKET;
}

/** Lends the owner the rights to read it. */
function reading<Result>(path: string, stats: Stats, read: () => Result): Result {
  const { mode } = stats;
  const wanted = stats.isDirectory() ? 0o500 : 0o400;
  if ((mode & wanted) === wanted) return read();
  chmodSync(path, mode | wanted);
  try {
    return read();
  } finally {
    chmodSync(path, mode);
  }
}

/** Each directory before what is in it, in a fixed order. A name that is not UTF-8 comes without its `stats`. */
function walk(path: string, visit: (path: string, stats: Stats | undefined) => void): void {
  const stats = isMisspelt(path) ? undefined : lstatSync(path);
  visit(path, stats);
  if (!stats?.isDirectory()) return;
  reading(path, stats, () => {
    for (const name of readdirSync(path, 'buffer').sort(Buffer.compare)) walk(`${path}/${textOf(name)}`, visit);
  });
}

function forEachPage(path: string, stats: Stats, visit: (index: number, bytes: Buffer) => void): void {
  const fd = reading(path, stats, () => openSync(path, 'r'));
  try {
    for (const [index, bytes] of filledPages(fd)) visit(index, bytes);
  } finally {
    closeSync(fd);
  }
}

/** Undefined for a device. */
function typeOf(stats: Stats): NodeType | undefined {
  if (stats.isSymbolicLink() || stats.isFIFO() || stats.isSocket()) return 'symlink';
  return stats.isFile() ? 'file' : stats.isDirectory() ? 'dir' : undefined;
}

function targetOf(path: string, stats: Stats): string {
  return stats.isFIFO() ? PIPE : stats.isSocket() ? SOCKET : textOf(readlinkSync(path, 'buffer'));
}

function callsToFill(path: string, stats: Stats, preallocated: Extras['preallocated'] = []): CallStep[] {
  const calls: CallStep[] = [{ op: 'open', path, fd: 0, flags: ['O_WRONLY', 'O_CREAT'] }];
  if (stats.blocks * 512 < stats.size || preallocated.length > 0) {
    forEachPage(path, stats, (index, bytes) =>
      calls.push({ op: 'pwrite', fd: 0, offset: index * PAGE_BYTES, data: Buffer.from(bytes) }),
    );
    calls.push({ op: 'ftruncate', fd: 0, size: stats.size });
    for (const range of preallocated) calls.push({ op: 'fallocate', fd: 0, ...range, flags: ['FALLOC_FL_KEEP_SIZE'] });
  } else if (stats.size > 0)
    calls.push({ op: 'pwrite', fd: 0, offset: 0, data: reading(path, stats, () => readFileSync(path)) });
  return [...calls, { op: 'close', fd: 0 }];
}

function callsToDescribe(path: string, stats: Stats, xattrs: Xattrs = {}): CallStep[] {
  const { uid, gid } = stats;
  const [atime, mtime] = [stats.atimeMs / 1000, stats.mtimeMs / 1000].map(storedTime);
  return [
    ...Object.entries(xattrs).map(([name, value]): CallStep => ({ op: 'xattr', path, name, value })),
    { op: 'setattr', path, follow: false, set: { mode: stats.mode & MODE_PERMISSION_MASK, uid, gid, atime, mtime } },
  ];
}

export interface Snapshot {
  readonly calls: readonly CallStep[];
  /** A path for each inode number. */
  readonly paths: ReadonlyMap<number, string>;
  /** What is missing from the calls. */
  readonly notes: readonly string[];
  /** What is missing from them, and could change a verdict. */
  readonly doubts: readonly { readonly path: string; readonly what: string }[];
}

export function snapshot(dir: string): Snapshot {
  const calls: CallStep[] = callsToMake(dir).slice(0, -1);
  // These come last, since each new name changes its directory's times.
  const attributes: CallStep[] = [];
  const extras = readExtras(dir);
  const notes = extras
    ? []
    : [
        `Any extended attributes, inode flags and preallocated blocks of the setup are left out: they need ${lackOfPerl()}.`,
      ];
  const paths = new Map<number, string>();
  const doubts: { path: string; what: string }[] = [];
  let bytes = 0;
  const visit = (path: string, stats: Stats | undefined): void => {
    const refusal = (what: string): InputError =>
      new InputError(`The setup left ${spelt(path)}, ${what}. powercut cannot simulate that.`);
    if (stats === undefined) throw refusal('whose name is not UTF-8');
    const type = typeOf(stats);
    const target = type === 'symlink' ? targetOf(path, stats) : '';
    if ([target, ...Object.keys(extras?.get(path)?.xattrs ?? {})].some(isMisspelt))
      throw refusal('with a target or the name of an attribute that is not UTF-8');
    if (stats.size > MAX_EXT3_FILE_BYTES) throw refusal('which has 2 GiB or more');
    const from = paths.get(stats.ino);
    if (type === undefined) notes.push(`The device ${path.slice(dir.length + 1)} is left out of every crash state.`);
    else if (from !== undefined) calls.push({ op: 'link', from, to: path });
    if (type === undefined || from !== undefined) return;
    paths.set(stats.ino, path);
    for (const [name, bit] of Object.entries(INODE_FLAGS))
      if ((extras?.get(path)?.flags ?? 0) & bit)
        doubts.push({ path, what: `has the inode flag ${name}, which powercut does not simulate` });
    bytes += Math.min(stats.size, stats.blocks * 512);
    refuseTooLarge(bytes, paths.size);
    if (type === 'file') for (const call of callsToFill(path, stats, extras?.get(path)?.preallocated)) calls.push(call);
    else calls.push(type === 'dir' ? { op: 'mkdir', path } : { op: 'symlink', target, path });
    attributes.push(...callsToDescribe(path, stats, extras?.get(path)?.xattrs));
  };
  withFile('read', `what the setup left in ${dir}`, () => walk(dir, visit));
  return { calls: calls.concat(attributes), paths, notes, doubts };
}

function hasSameBytes(path: string, stats: Stats, node: MemoryFile): boolean {
  const unseen = new Map(node.pages);
  let isSame = true;
  forEachPage(path, stats, (index, bytes) => {
    isSame &&= bytes.equals(node.read(index * PAGE_BYTES, PAGE_BYTES));
    unseen.delete(index);
  });
  return isSame && [...unseen.values()].every((page) => isZero(page));
}

/** The first path at which they differ, and how. The bytes of the `ignored` files are not compared. */
export function findDifference(
  dir: string,
  disk: MemoryDisk,
  ignored: ReadonlySet<MemoryFile>,
): { path: string; how: string } | undefined {
  if (lstatSync(dir, { throwIfNoEntry: false }) === undefined) return { path: dir, how: 'is gone' };
  const extras = readExtras(dir);
  let found: { path: string; how: string } | undefined;
  const compare = (path: string, stats: Stats | undefined): string | undefined => {
    const node = disk.find(path, false);
    if (stats === undefined || node === undefined) return stats && typeOf(stats) === undefined ? undefined : 'was made';
    if (node.type !== typeOf(stats)) return 'was replaced';
    if (node.uid !== stats.uid || node.gid !== stats.gid) return 'got its owner';
    if (extras && keyOfXattrs(node.xattrs) !== keyOfXattrs(extras.get(path)?.xattrs))
      return 'got its extended attributes';
    if (node.type === 'symlink') return node.target === targetOf(path, stats) ? undefined : 'was replaced';
    if (node.mode !== (stats.mode & MODE_PERMISSION_MASK)) return 'got its mode';
    if (node.type === 'file')
      return node.size === stats.size && (ignored.has(node) || hasSameBytes(path, stats, node))
        ? undefined
        : 'was changed';
    const names = new Set(reading(path, stats, () => readdirSync(path)));
    const gone = [...node.children.keys()].find((name) => !names.has(name));
    if (gone !== undefined) found = { path: `${path}/${gone}`, how: 'was removed' };
    return undefined;
  };
  withFile('read', `what the program left in ${dir}`, () =>
    walk(dir, (path, stats) => {
      const how = found === undefined ? compare(path, stats) : undefined;
      if (how !== undefined) found = { path, how };
    }),
  );
  return found;
}
