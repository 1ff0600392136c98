/** Gives a real file the content that it has in a state. Zeros are written only over other bytes. */
import { closeSync, constants, fstatSync, ftruncateSync, openSync, readSync, writeSync } from 'node:fs';
import { PAGE_BYTES } from '../../../../engine/fs/calls.ts';
import { type Bytes, type Entry, pageIdsOf, pagesOf, ZEROS } from '../../../explore/program/states.ts';
import type { Work } from '../../../pacing.ts';
import { ZERO_PAGE } from '../../../record/traced/real-files.ts';

const CHUNK_BYTES = 1 << 18;
const [writing, reading] = [Buffer.allocUnsafe(CHUNK_BYTES), Buffer.allocUnsafe(CHUNK_BYTES)];

/** Writes pages that each lack the zeros at their end. Neighbouring pages go into one write. */
function* writePages(fd: number, pages: Iterable<[index: number, bytes: Uint8Array]>, size: number): Work {
  let [from, length] = [0, 0];
  const writeChunk = (): void => {
    const count = Math.min(length, size - from);
    for (let done = 0; done < count; ) done += writeSync(fd, writing, done, count - done, from + done);
  };
  for (const [index, page] of pages) {
    if (index * PAGE_BYTES !== from + length || length === CHUNK_BYTES) {
      writeChunk();
      [from, length] = [index * PAGE_BYTES, 0];
      yield;
    }
    writing.set(page, length);
    writing.fill(0, length + page.length, length + PAGE_BYTES);
    length += PAGE_BYTES;
  }
  writeChunk();
}

function* withOpen(path: string, flags: number, use: (fd: number) => Work): Work {
  const fd = openSync(path, flags | constants.O_NOFOLLOW, 0o600);
  try {
    yield* use(fd);
  } finally {
    closeSync(fd);
  }
}

export function writeFile(path: string, entry: Entry, bytes: Bytes): Work {
  return withOpen(path, constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL, function* (fd) {
    yield* writePages(fd, pagesOf(entry, bytes), entry.size);
    // On ext4 a truncate is slow even if it changes nothing.
    if (fstatSync(fd).size !== entry.size) ftruncateSync(fd, entry.size);
  });
}

/** A file that is mostly holes, such as a preallocated log, is quicker to write anew than to read. */
export function isWorthPatching({ pages, size }: Entry): boolean {
  return 4 * (pages.length / 2) * PAGE_BYTES >= size;
}

/** Returns a function that tells whether each page of an open file, in order, holds the given bytes and then zeros. */
function comparerFor(fd: number): (index: number, page: Uint8Array) => boolean {
  let from = Number.NEGATIVE_INFINITY;
  return (index, page) => {
    if (index * PAGE_BYTES >= from + CHUNK_BYTES) {
      from = index * PAGE_BYTES;
      reading.fill(0, readSync(fd, reading, 0, CHUNK_BYTES, from));
    }
    const [start, rest] = [index * PAGE_BYTES - from, PAGE_BYTES - page.length];
    return (
      reading.compare(page, 0, page.length, start, start + page.length) === 0 &&
      reading.compare(ZERO_PAGE, 0, rest, start + page.length, start + PAGE_BYTES) === 0
    );
  };
}

/** Writes only the pages that differ. Unless the file is `known` to hold another entry, it is read to find them. */
export function patchFile(path: string, entry: Entry, known: Entry | undefined, bytes: Bytes): Work {
  return withOpen(path, constants.O_RDWR, function* (fd) {
    if (fstatSync(fd).size !== entry.size) ftruncateSync(fd, entry.size);
    const [ids, old, holds] = [pageIdsOf(entry), known && pageIdsOf(known), comparerFor(fd)];
    function* differing(): Generator<[number, Uint8Array]> {
      for (let index = 0; index * PAGE_BYTES < entry.size; index++) {
        const id = ids.get(index) ?? ZEROS;
        if (old === undefined ? !holds(index, bytes[id]) : id !== (old.get(index) ?? ZEROS)) yield [index, bytes[id]];
      }
    }
    yield* writePages(fd, differing(), entry.size);
  });
}
