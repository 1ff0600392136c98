/** Reads a real folder: as the calls that would make it, and to compare it with what a recording gives. */
import { isUtf8 } from 'node:buffer';
import { chmodSync, lstatSync, readdirSync, readFileSync, readlinkSync, type Stats } from 'node:fs';
import { isZero } from '../../../engine/disk/block.ts';
import { type NodeType, PAGE_BYTES, storedTime } from '../../../engine/fs/calls.ts';
import { MODE_PERMISSION_MASK } from '../../../engine/fs/layout.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import type { MemoryDisk } from '../program/memory-disk.ts';
import { type CallStep, callsToMake, refuseTooLarge } from '../program/program.ts';

/** The engine has no named pipes. One holds no data, so it is recorded as a symlink with this target. */
export const PIPE = '(a named pipe)';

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

/** Each directory before what is in it, in a fixed order. */
function walk(path: string, visit: (path: string, stats: Stats) => void): void {
  const stats = lstatSync(path);
  visit(path, stats);
  if (!stats.isDirectory()) return;
  reading(path, stats, () => {
    for (const name of readdirSync(path, 'buffer').sort(Buffer.compare)) {
      if (!isUtf8(name))
        throw new InputError(`${path} holds a name that is not UTF-8, which powercut cannot simulate.`);
      walk(`${path}/${name}`, visit);
    }
  });
}

/** Undefined for what is left out: a socket or a device. */
function typeOf(stats: Stats): NodeType | undefined {
  if (stats.isSymbolicLink() || stats.isFIFO()) return 'symlink';
  return stats.isFile() ? 'file' : stats.isDirectory() ? 'dir' : undefined;
}

function targetOf(path: string, stats: Stats): string {
  return stats.isFIFO() ? PIPE : readlinkSync(path);
}

/** `paths` has a path for each inode number. */
export function snapshot(dir: string): { calls: CallStep[]; paths: Map<number, string> } {
  const calls: CallStep[] = callsToMake(dir).slice(0, -1);
  // Last, since each new name changes its directory's times.
  const attributes: CallStep[] = [];

  const firstPaths = new Map<number, string>();
  let bytes = 0;
  walk(dir, (path, stats) => {
    if (typeOf(stats) === undefined) return undefined;
    const from = firstPaths.get(stats.ino);
    if (from !== undefined) return void calls.push({ op: 'link', from, to: path });
    firstPaths.set(stats.ino, path);
    bytes += stats.size;
    refuseTooLarge(bytes, firstPaths.size);
    if (stats.isDirectory()) calls.push({ op: 'mkdir', path });
    else if (!stats.isFile()) calls.push({ op: 'symlink', target: targetOf(path, stats), path });
    else {
      const data = reading(path, stats, () => readFileSync(path));
      calls.push({ op: 'open', path, fd: 0, flags: ['O_WRONLY', 'O_CREAT'] });
      const isSparse = stats.blocks * 512 < stats.size;
      const step = isSparse ? PAGE_BYTES : data.length;
      for (let offset = 0; offset < data.length; offset += step) {
        const part = data.subarray(offset, offset + step);
        if (!isSparse || !isZero(part)) calls.push({ op: 'pwrite', fd: 0, offset, data: part });
      }
      if (isSparse) calls.push({ op: 'ftruncate', fd: 0, size: data.length });
      calls.push({ op: 'close', fd: 0 });
    }
    const { uid, gid, mode } = stats;
    const [atime, mtime] = [stats.atimeMs / 1000, stats.mtimeMs / 1000].map(storedTime);
    attributes.push({
      op: 'setattr',
      path,
      follow: false,
      set: { mode: mode & MODE_PERMISSION_MASK, uid, gid, atime, mtime },
    });
    return undefined;
  });
  return { calls: calls.concat(attributes), paths: firstPaths };
}

/** The first path at which they differ, and how. The bytes of files that `ignores` names are not compared. */
export function findDifference(
  dir: string,
  disk: MemoryDisk,
  ignores: (path: string) => boolean,
): { path: string; how: string } | undefined {
  if (lstatSync(dir, { throwIfNoEntry: false }) === undefined) return { path: dir, how: 'is gone' };
  let found: { path: string; how: string } | undefined;
  const compare = (path: string, stats: Stats): string | undefined => {
    const node = disk.find(path, false);
    if (node === undefined) return typeOf(stats) === undefined ? undefined : 'was made';
    if (node.type !== typeOf(stats)) return 'was replaced';
    if (node.type === 'symlink') return node.target === targetOf(path, stats) ? undefined : 'was replaced';
    if ((node.mode & 0o777) !== (stats.mode & 0o777)) return 'got its mode';
    if (node.type === 'dir') {
      const names = new Set(reading(path, stats, () => readdirSync(path)));
      const gone = [...node.children.keys()].find((name) => !names.has(name));
      if (gone !== undefined) found = { path: `${path}/${gone}`, how: 'was removed' };
      return undefined;
    }
    const isSame = (): boolean => reading(path, stats, () => readFileSync(path)).equals(node.read(0, node.size));
    return node.size === stats.size && (ignores(path) || isSame()) ? undefined : 'was changed';
  };
  walk(dir, (path, stats) => {
    const how = found === undefined ? compare(path, stats) : undefined;
    if (how !== undefined) found = { path, how };
  });
  return found;
}
