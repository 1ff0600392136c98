/**
 * Two mapped files are left out of a recording: SQLite's index of its log, and LMDB's table of readers. Each database
 * rebuilds its own when it is first opened, and each changes at every read, so it would only multiply the crash states.
 */
import { closeSync, openSync, readSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { MemoryDisk } from '../program/memory-disk.ts';
import type { MemoryFile } from '../program/memory-file.ts';
import type { Writable } from './mapping-calls.ts';

const WORD_BYTES = 4;
/** Each of the two files starts with one of these words, in the machine's own byte order. */
const SQLITE_INDEX_VERSION = 3_007_000;
const LMDB_MAGIC = 0xbeefc0de;
const SQLITE_MAGIC = 'SQLite format 3\0';
/** A database has its magic number within this many bytes. */
const HEADER_BYTES = 32;

function firstWordAt(path: string): Buffer | undefined {
  try {
    const [fd, word] = [openSync(path, 'r'), Buffer.alloc(WORD_BYTES)];
    readSync(fd, word);
    closeSync(fd);
    return word;
  } catch {
    return undefined;
  }
}

/**
 * Such a file is known by its first word. If its stores were not seen and the file is gone, it is known by the database
 * beside it.
 */
export function isRebuilt(file: MemoryFile, { path, watched }: Writable, disk: MemoryDisk): boolean {
  const own = watched === undefined ? firstWordAt(path) : file.read(0, WORD_BYTES);
  const bytesOf = (word: number): Buffer => Buffer.from(Uint32Array.of(word).buffer);
  const startOf = (database: string): Buffer => disk.find(database, true)?.read(0, HEADER_BYTES) ?? Buffer.alloc(0);
  if (path.endsWith('-shm'))
    return own?.equals(bytesOf(SQLITE_INDEX_VERSION)) ?? startOf(path.slice(0, -'-shm'.length)).includes(SQLITE_MAGIC);
  const database = basename(path) === 'lock.mdb' ? `${dirname(path)}/data.mdb` : path.replace(/-lock$/, '');
  return (
    database !== path && own?.equals(bytesOf(LMDB_MAGIC)) === true && startOf(database).includes(bytesOf(LMDB_MAGIC))
  );
}
