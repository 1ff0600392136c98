/** One block of a directory: a chain of records, each of which owns the slack behind its name. */
import { getLe16, getLe32, setLe16, setLe32 } from '../disk/block.ts';
import { invariant } from '../sim/errors.ts';
import type { NodeType } from './calls.ts';
import { DIRENT, DIRENT_TAIL_TYPE, direntBytes, FILE_TYPES, type InodeNumber } from './layout.ts';

const DOT = 0x2e;
const DOT_DOT = Uint8Array.of(DOT, DOT);

/** `tailBytes` are kept for a checksum. */
export function initEmptyBlock(bytes: Uint8Array, tailBytes: number): void {
  const tail = bytes.length - tailBytes;
  setLe16(bytes, DIRENT.recordLength, tail);
  if (tailBytes === 0) return;
  setLe16(bytes, tail + DIRENT.recordLength, tailBytes);
  bytes[tail + DIRENT.fileType] = DIRENT_TAIL_TYPE;
}

export function initDirectoryBlock(bytes: Uint8Array, tailBytes: number, self: InodeNumber, parent: InodeNumber): void {
  initEmptyBlock(bytes, tailBytes);
  insertEntry(bytes, DOT_DOT.subarray(1), self, 'dir');
  insertEntry(bytes, DOT_DOT, parent, 'dir');
}

function recordLength(bytes: Uint8Array, at: number): number {
  const length = getLe16(bytes, at + DIRENT.recordLength);
  invariant(length >= DIRENT.name, 'a mounted directory is damaged');
  return length;
}

function usedBytes(bytes: Uint8Array, at: number): number {
  return getLe32(bytes, at + DIRENT.inode) === 0 ? 0 : direntBytes(bytes[at + DIRENT.nameLength]);
}

/** The first record with enough slack for this name, or -1. */
export function findRoom(bytes: Uint8Array, name: Uint8Array): number {
  for (let at = 0; at < bytes.length; at += recordLength(bytes, at)) {
    if (bytes[at + DIRENT.fileType] === DIRENT_TAIL_TYPE) break;
    if (recordLength(bytes, at) - usedBytes(bytes, at) >= direntBytes(name.length)) return at;
  }
  return -1;
}

export function insertEntry(bytes: Uint8Array, name: Uint8Array, inode: InodeNumber, type: NodeType): void {
  const host = findRoom(bytes, name);
  invariant(host >= 0, 'no room for a directory entry');
  const used = usedBytes(bytes, host);
  const at = host + used;
  setLe16(bytes, at + DIRENT.recordLength, recordLength(bytes, host) - used);
  if (used > 0) setLe16(bytes, host + DIRENT.recordLength, used);
  bytes[at + DIRENT.nameLength] = name.length;
  bytes.set(name, at + DIRENT.name);
  pointEntry(bytes, at, inode, type);
}

/** The record with this name, or -1. */
export function findEntry(bytes: Uint8Array, name: Uint8Array): number {
  for (let at = 0; at < bytes.length; at += recordLength(bytes, at)) {
    if (bytes[at + DIRENT.nameLength] !== name.length || getLe32(bytes, at + DIRENT.inode) === 0) continue;
    let same = 0;
    while (same < name.length && bytes[at + DIRENT.name + same] === name[same]) same++;
    if (same === name.length) return at;
  }
  return -1;
}

export function pointEntry(bytes: Uint8Array, at: number, inode: InodeNumber, type: NodeType): void {
  setLe32(bytes, at + DIRENT.inode, inode);
  bytes[at + DIRENT.fileType] = FILE_TYPES[type].entry;
}

/** The record before it takes over its space. The first record of a block is only marked unused. */
export function deleteEntry(bytes: Uint8Array, at: number): void {
  setLe32(bytes, at + DIRENT.inode, 0);
  if (at === 0) return;
  let previous = 0;
  while (previous + recordLength(bytes, previous) < at) previous += recordLength(bytes, previous);
  setLe16(bytes, previous + DIRENT.recordLength, at - previous + recordLength(bytes, at));
}

const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

export function decodeText(bytes: Uint8Array, start: number, length: number): string {
  return decoder.decode(bytes.subarray(start, start + length));
}

export function encodeText(text: string): Uint8Array {
  return Buffer.from(text);
}

/** Every name but "." and "..". */
export function listEntries(bytes: Uint8Array): { name: string; inode: InodeNumber }[] {
  const entries: { name: string; inode: InodeNumber }[] = [];
  for (let at = 0; at < bytes.length; at += recordLength(bytes, at)) {
    const inode = getLe32(bytes, at + DIRENT.inode);
    if (inode === 0) continue;
    const name = decodeText(bytes, at + DIRENT.name, bytes[at + DIRENT.nameLength]);
    if (name !== '.' && name !== '..') entries.push({ name, inode });
  }
  return entries;
}
