/** Reads a real folder, either as the calls that would make it, or to compare it with what a recording gives. */

import { chmodSync, closeSync, lstatSync, openSync, readdirSync, readlinkSync, readSync, type Stats } from 'node:fs';
import { isZero } from '../../../engine/disk/block.ts';
import { MAX_EXT3_FILE_BYTES, type NodeType, PAGE_BYTES, storedTime } from '../../../engine/fs/calls.ts';
import { MODE_PERMISSION_MASK } from '../../../engine/fs/layout.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { withFile } from '../../input/file-error.ts';
import { paced, type Work } from '../../pacing.ts';
import { keyOfXattrs } from '../program/acl.ts';
import type { Xattrs } from '../program/calls.ts';
import type { MemoryDisk } from '../program/memory-disk.ts';
import type { MemoryFile } from '../program/memory-file.ts';
import { type CallStep, callsToMake, refuseTooLarge } from '../program/program.ts';
import { asSharedZeros } from '../program/zeros.ts';
import { lackOfPerl } from './helpers.ts';
import { type Extras, filledPages, readExtras } from './real-files.ts';
import { isNotUtf8, printable, textOf } from './spelling.ts';

/** The engine has no named pipes or sockets. They hold no data, so each is recorded as a symlink with one of these targets. */
export const PIPE = '(a named pipe)';
export const SOCKET = '(a socket)';

/** These inode flags change what a call does or what a crash leaves. The others, such as nodump and extents, do not. */
const INODE_FLAGS = {
  'sync (chattr +S)': 0x8,
  'immutable (chattr +i)': 0x10,
  'append-only (chattr +a)': 0x20,
  'journal-data (chattr +j)': 0x4000,
  'dirsync (chattr +D)': 0x10000,
  verity: 0x100000,
  'casefold (chattr +F)': 0x40000000,
};

/**
 * A larger file is read in parts of this size. An interrupt is noticed between them, and a part of zeros is left out.
 */
const PART_BYTES = 1 << 20;

export function isStandIn(target: string | undefined): boolean {
  return target === PIPE || target === SOCKET;
}

/** Lends the owner the rights to read a file. Returns a function that takes them back. */
function lendRights(path: string, stats: Stats): () => void {
  const { mode } = stats;
  const wanted = stats.isDirectory() ? 0o500 : 0o400;
  if ((mode & wanted) === wanted) return () => {};
  chmodSync(path, mode | wanted);
  return () => chmodSync(path, mode);
}

function reading<Result>(path: string, stats: Stats, read: () => Result): Result {
  const takeBack = lendRights(path, stats);
  try {
    return read();
  } finally {
    takeBack();
  }
}

/** Yields each directory before what is in it, in a fixed order. A name that is not UTF-8 comes without its `stats`. */
function* walk(path: string): Generator<[path: string, stats: Stats | undefined]> {
  const stats = isNotUtf8(path) ? undefined : lstatSync(path);
  yield [path, stats];
  if (!stats?.isDirectory()) return;
  const takeBack = lendRights(path, stats);
  try {
    // In Latin-1 each byte is one character, so the names sort by their bytes.
    for (const name of readdirSync(path, 'latin1').sort())
      yield* walk(`${path}/${textOf(Buffer.from(name, 'latin1'))}`);
  } finally {
    takeBack();
  }
}

function* withOpen<Result>(path: string, stats: Stats, work: (fd: number) => Work<Result>): Work<Result> {
  const fd = reading(path, stats, () => openSync(path, 'r'));
  try {
    return yield* work(fd);
  } finally {
    closeSync(fd);
  }
}

/** Runs work that reads `what`, and words the errors of the system. */
function pacedReading<Result>(what: string, work: Work<Result>, signal: AbortSignal | undefined): Promise<Result> {
  return paced(work, signal).catch((error) =>
    withFile('read', what, () => {
      throw error;
    }),
  );
}

/** Returns undefined for a device. */
function typeOf(stats: Stats): NodeType | undefined {
  if (stats.isSymbolicLink() || stats.isFIFO() || stats.isSocket()) return 'symlink';
  return stats.isFile() ? 'file' : stats.isDirectory() ? 'dir' : undefined;
}

function targetOf(path: string, stats: Stats): string {
  return stats.isFIFO() ? PIPE : stats.isSocket() ? SOCKET : textOf(readlinkSync(path, 'buffer'));
}

/** Adds the calls that give a file its data. `file` is the real one's descriptor. */
function* fill(calls: CallStep[], file: number, stats: Stats, preallocated: Extras['preallocated'] = []): Work {
  if (stats.blocks * 512 < stats.size || preallocated.length > 0) {
    for (const [index, bytes] of filledPages(file)) {
      calls.push({ op: 'pwrite', fd: 0, offset: index * PAGE_BYTES, data: Buffer.from(bytes) });
      yield;
    }
    calls.push({ op: 'ftruncate', fd: 0, size: stats.size });
    for (const range of preallocated) calls.push({ op: 'fallocate', fd: 0, ...range, flags: ['FALLOC_FL_KEEP_SIZE'] });
    return;
  }
  for (let offset = 0; offset < stats.size; offset += PART_BYTES) {
    const part = Buffer.allocUnsafe(Math.min(PART_BYTES, stats.size - offset));
    const data = part.subarray(0, readSync(file, part, 0, part.length, offset));
    calls.push({ op: 'pwrite', fd: 0, offset, data: asSharedZeros(data) ?? data });
    yield;
  }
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
  /** Maps each inode number to one of its paths. */
  readonly paths: ReadonlyMap<number, string>;
  /** These sentences say what is missing from the calls. */
  readonly notes: readonly string[];
  /** These things are missing from the calls, and could change a verdict. */
  readonly doubts: readonly { readonly path: string; readonly what: string }[];
}

export async function snapshot(dir: string, signal?: AbortSignal): Promise<Snapshot> {
  const what = `what the setup left in ${dir}`;
  await pacedReading(what, refuseLargeSetup(dir), signal);
  return pacedReading(what, readSetup(dir, await readExtras(dir, signal)), signal);
}

/** Throws if the setup left too much data. It reads none of that data. */
function* refuseLargeSetup(dir: string): Work {
  const inodes = new Set<number>();
  let bytes = 0;
  for (const [path, stats] of walk(dir)) {
    if (stats === undefined || typeOf(stats) === undefined || inodes.has(stats.ino)) continue;
    if (stats.size > MAX_EXT3_FILE_BYTES) throw refusalOf(path, 'which has 2 GiB or more');
    bytes += Math.min(stats.size, stats.blocks * 512);
    refuseTooLarge(bytes, inodes.add(stats.ino).size, 'setup');
    yield;
  }
}

function refusalOf(path: string, what: string): InputError {
  return new InputError(`The setup left ${printable(path)}, ${what}. powercut cannot simulate that.`);
}

function inodeFlagsIn(extras: Extras | undefined): string[] {
  return Object.entries(INODE_FLAGS).flatMap(([name, bit]) => ((extras?.flags ?? 0) & bit ? name : []));
}

function* readSetup(dir: string, extras: ReadonlyMap<string, Extras> | undefined): Work<Snapshot> {
  const calls: CallStep[] = callsToMake(dir).slice(0, -1);
  // The attributes come last, since each new name changes its directory's times.
  const attributes: CallStep[] = [];
  const notes = extras
    ? []
    : [
        `Any extended attributes, inode flags and preallocated blocks of the setup are left out: they need ${lackOfPerl()}.`,
      ];
  const paths = new Map<number, string>();
  const doubts: { path: string; what: string }[] = [];
  for (const [path, stats] of walk(dir)) {
    yield;
    if (stats === undefined) throw refusalOf(path, 'whose name is not UTF-8');
    const type = typeOf(stats);
    const target = type === 'symlink' ? targetOf(path, stats) : '';
    if ([target, ...Object.keys(extras?.get(path)?.xattrs ?? {})].some(isNotUtf8))
      throw refusalOf(path, 'with a target or the name of an attribute that is not UTF-8');
    const from = paths.get(stats.ino);
    if (type === undefined) notes.push(`The device ${path.slice(dir.length + 1)} is left out of every crash state.`);
    else if (from !== undefined) calls.push({ op: 'link', from, to: path });
    if (type === undefined || from !== undefined) continue;
    paths.set(stats.ino, path);
    for (const name of inodeFlagsIn(extras?.get(path)))
      doubts.push({ path, what: `has the inode flag ${name}, which powercut does not simulate` });
    if (type === 'file') {
      calls.push({ op: 'open', path, fd: 0, flags: ['O_WRONLY', 'O_CREAT'] });
      yield* withOpen(path, stats, (file) => fill(calls, file, stats, extras?.get(path)?.preallocated));
      calls.push({ op: 'close', fd: 0 });
    } else calls.push(type === 'dir' ? { op: 'mkdir', path } : { op: 'symlink', target, path });
    attributes.push(...callsToDescribe(path, stats, extras?.get(path)?.xattrs));
  }
  return { calls: calls.concat(attributes), paths, notes, doubts };
}

function* hasSameBytes(file: number, node: MemoryFile): Work<boolean> {
  const unseen = new Map(node.pages);
  for (const [index, bytes] of filledPages(file)) {
    const page = node.pages.get(index);
    if (!bytes.equals(page?.length === bytes.length ? page : node.read(index * PAGE_BYTES, PAGE_BYTES))) return false;
    unseen.delete(index);
    yield;
  }
  return [...unseen.values()].every((page) => isZero(page));
}

/** Says how a real file differs from the recorded one, apart from its bytes and the names in it. */
function compareInodes(
  path: string,
  stats: Stats,
  node: MemoryFile,
  extras: ReadonlyMap<string, Extras> | undefined,
): string | undefined {
  if (node.type !== typeOf(stats)) return 'was replaced';
  if (node.uid !== stats.uid || node.gid !== stats.gid) return 'got its owner';
  if (extras && keyOfXattrs(node.xattrs) !== keyOfXattrs(extras.get(path)?.xattrs))
    return 'got its extended attributes';
  if (node.type === 'symlink') return node.target === targetOf(path, stats) ? undefined : 'was replaced';
  if (node.mode !== (stats.mode & MODE_PERMISSION_MASK)) return 'got its mode';
  return node.type === 'file' && node.size !== stats.size ? 'was changed' : undefined;
}

interface Difference {
  readonly path: string;
  readonly how: string;
}

/**
 * Returns the first path at which the real folder and the recorded one differ, and how. The bytes of the `ignored`
 * files are not compared.
 */
export async function findDifference(
  dir: string,
  disk: MemoryDisk,
  ignored: ReadonlySet<MemoryFile>,
  signal: AbortSignal | undefined,
): Promise<Difference | undefined> {
  if (lstatSync(dir, { throwIfNoEntry: false }) === undefined) return { path: dir, how: 'is gone' };
  const extras = await readExtras(dir, signal);
  function* compare(): Work<Difference | undefined> {
    for (const [path, stats] of walk(dir)) {
      yield;
      const node = disk.find(path, false);
      if (node === undefined && stats !== undefined && typeOf(stats) === undefined) continue;
      if (node === undefined || stats === undefined) return { path, how: 'was made' };
      const how = compareInodes(path, stats, node, extras);
      if (how !== undefined) return { path, how };
      const hasBytes = node.type === 'file' && !ignored.has(node);
      if (hasBytes && !(yield* withOpen(path, stats, (file) => hasSameBytes(file, node))))
        return { path, how: 'was changed' };
      if (node.type !== 'dir') continue;
      const names = new Set(reading(path, stats, () => readdirSync(path)));
      const gone = [...node.children.keys()].find((name) => !names.has(name));
      if (gone !== undefined) return { path: `${path}/${gone}`, how: 'was removed' };
    }
    return undefined;
  }
  return pacedReading(`what the program left in ${dir}`, compare(), signal);
}
