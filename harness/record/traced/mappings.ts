/** Stores through a shared mapping make no call, so all that can be told is which files could have had one. */
import { basename, dirname } from 'node:path';
import type { MemoryDisk } from '../program/memory-disk.ts';
import { isWithin } from './paths.ts';
import { hasFlag, numberIn, type Syscall } from './strace-log.ts';
import type { Task } from './tasks.ts';

export const MAPPING_CALLS = ['mmap', 'mmap2', 'mprotect', 'pkey_mprotect'];

const SQLITE_MAGIC = 'SQLite format 3\0';
/** It follows the header of the first page. */
const LMDB_MAGIC = Buffer.from(Uint32Array.of(0xbeefc0de).buffer);

/** For one of MAPPING_CALLS that succeeded. Returns the files under dir that it lets a store change. */
export function followMapping({ name, args, value }: Syscall, task: Task, dir: string): string[] {
  const from = name.startsWith('mmap') ? value : numberIn(args[0]);
  const until = from + numberIn(args[1]);
  const { memory } = task;
  const touched = memory.mappings.filter((mapping) => mapping.from < until && from < mapping.until);
  const isWritable = hasFlag(args[2], 'PROT_WRITE');
  if (!name.startsWith('mmap')) return isWritable ? touched.map(({ path }) => path) : [];
  // What lay here before was unmapped.
  if (touched.length > 0) memory.mappings = memory.mappings.filter((mapping) => !touched.includes(mapping));
  const path = String(args[4].path);
  if (!/MAP_SHARED/.test(args[3].text) || !isWithin(path, dir)) return [];
  memory.mappings = [...memory.mappings, { from, until, path }];
  return isWritable ? [path] : [];
}

/** SQLite's index of its log, and LMDB's table of readers. Each lies beside its database, which rebuilds it when first opened. */
export function isRebuilt(path: string, disk: MemoryDisk, opened: ReadonlySet<string>): boolean {
  const startOf = (database: string): Buffer => disk.find(database, true)?.read(0, 32) ?? Buffer.alloc(0);
  if (path.endsWith('-shm')) {
    const database = path.slice(0, -'-shm'.length);
    // One that is encrypted has no magic.
    return startOf(database).includes(SQLITE_MAGIC) || opened.has(`${database}-wal`);
  }
  const database = basename(path) === 'lock.mdb' ? `${dirname(path)}/data.mdb` : path.replace(/-lock$/, '');
  return database !== path && startOf(database).includes(LMDB_MAGIC);
}
