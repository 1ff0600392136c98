/** fsck's own readers of blocks. Each is a pure function of one block, and so runs once for each version. */

import { isUtf8 } from 'node:buffer';
import { type BlockNumber, getLe16, getLe32, isZero, joinHalves, sameBytes } from '../../engine/disk/block.ts';
import {
  DIRECT_POINTERS,
  DIRENT,
  DIRENT_TAIL,
  DIRENT_TAIL_TYPE,
  type FileType,
  fileTypeOf,
  INLINE_TARGET_BYTES,
  INODE,
  INODE_FLAG,
  type InodeNumber,
  POINTERS,
} from '../../engine/fs/layout.ts';
import type { Extent } from '../tree.ts';
import { inlineContent } from './attributes.ts';
import { type ExtentNode, parseExtentNode } from './extent-node.ts';
import { fieldProblem } from './inode-fields.ts';

export interface InodeRecord {
  /** Its place in the block. */
  readonly slot: number;
  readonly mode: number;
  readonly type: FileType | undefined;
  readonly links: number;
  readonly size: number;
  readonly sectors: number;
  /** The high halves mean something only with huge_file and with 64bit. */
  readonly sectorsHigh: number;
  readonly xattrBlockHigh: number;
  readonly flags: number;
  readonly dtime: number;
  readonly uid: number;
  readonly gid: number;
  readonly atime: number;
  readonly mtime: number;
  readonly ctime: number;
  readonly version: number;
  readonly xattrBlock: BlockNumber;
  /** What `fieldProblem` finds. */
  readonly problem: string | undefined;
  readonly direct: readonly Extent[];
  /** The single, double and triple indirect blocks. */
  readonly indirect: readonly BlockNumber[];
  /** Only if its flags say that it has extents. Then it has no pointers. */
  readonly extentRoot: ExtentNode | string | undefined;
  /** Only if its flags say that it has inline data, and it has the attribute for that. */
  readonly inline: Uint8Array | undefined;
  /** What the pointers' bytes say when read as a symlink's target. */
  readonly inlineTarget: Target | undefined;
}

export interface Target {
  readonly text: string;
  readonly bytes: number;
}

const inodeParsers = new Map<number, (bytes: Uint8Array) => InodeRecord[]>();

/** The parser of an inode table's blocks. It leaves out inodes that were never used. */
export function inodeParser(inodeSize: number): (bytes: Uint8Array) => InodeRecord[] {
  let parser = inodeParsers.get(inodeSize);
  if (parser === undefined) {
    parser = (bytes) => {
      const records: InodeRecord[] = [];
      for (let at = 0; at < bytes.length; at += inodeSize) {
        if (isZero(bytes, at)) break;
        if (!isZero(bytes, at, at + INODE.bytes)) records.push(parseInode(bytes, at, inodeSize));
      }
      return records;
    };
    inodeParsers.set(inodeSize, parser);
  }
  return parser;
}

export function parseInode(bytes: Uint8Array, at: number, inodeSize: number): InodeRecord {
  const mode = getLe16(bytes, at + INODE.mode);
  const type = fileTypeOf(mode);
  const pointers = at + INODE.pointers;
  const flags = getLe32(bytes, at + INODE.flags);
  const hasExtents = (flags & INODE_FLAG.extents) !== 0;
  const indirect = pointers + 4 * DIRECT_POINTERS;
  return {
    slot: at / inodeSize,
    mode,
    type,
    links: getLe16(bytes, at + INODE.links),
    size: joinHalves(getLe32(bytes, at + INODE.size), getLe32(bytes, at + INODE.sizeHigh)),
    sectors: getLe32(bytes, at + INODE.sectors),
    sectorsHigh: getLe16(bytes, at + INODE.sectorsHigh),
    xattrBlockHigh: getLe16(bytes, at + INODE.xattrBlockHigh),
    flags,
    dtime: getLe32(bytes, at + INODE.dtime),
    uid: getLe16(bytes, at + INODE.uid) + getLe16(bytes, at + INODE.uidHigh) * 0x10000,
    gid: getLe16(bytes, at + INODE.gid) + getLe16(bytes, at + INODE.gidHigh) * 0x10000,
    version: getLe32(bytes, at + INODE.version),
    atime: secondsAt(bytes, at + INODE.atime),
    mtime: secondsAt(bytes, at + INODE.mtime),
    ctime: secondsAt(bytes, at + INODE.ctime),
    xattrBlock: getLe32(bytes, at + INODE.xattrBlock),
    problem: fieldProblem(bytes, at, inodeSize, type),
    direct: runsOf(bytes, pointers, hasExtents ? 0 : DIRECT_POINTERS),
    indirect: [getLe32(bytes, indirect), getLe32(bytes, indirect + 4), getLe32(bytes, indirect + 8)],
    extentRoot: hasExtents ? parseExtentNode(bytes.subarray(pointers, pointers + 4 * POINTERS)) : undefined,
    inline: flags & INODE_FLAG.inlineData ? inlineContent(bytes.subarray(at, at + inodeSize)) : undefined,
    inlineTarget:
      type === 'symlink' ? parseTarget(bytes.subarray(pointers, pointers + INLINE_TARGET_BYTES)) : undefined,
  };
}

/** A time is signed. */
function secondsAt(bytes: Uint8Array, at: number): number {
  return getLe16(bytes, at) | (getLe16(bytes, at + 2) << 16);
}

// V8 lays records out for the numbers that it has seen. Meeting a large owner later would undo most of fsck's compiled code.
parseInode(new Uint8Array(INODE.bytes).fill(0xff, INODE.uidHigh, INODE.gidHigh + 2), 0, INODE.bytes);

/** Reading so many is quicker than testing half of them for zeros. */
const FEW_POINTER_BYTES = 128;

/** An indirect block's pointers as runs. Their `index` counts from the block's first pointer. */
export function parsePointers(bytes: Uint8Array): Extent[] {
  let used = bytes.length;
  while (used > FEW_POINTER_BYTES && isZero(bytes, used >>> 1, used)) used >>>= 1;
  return runsOf(bytes, 0, used / 4);
}

function runsOf(bytes: Uint8Array, start: number, count: number): Extent[] {
  const runs: { index: number; block: BlockNumber; length: number }[] = [];
  let last: (typeof runs)[number] | undefined;
  for (let index = 0; index < count; index++) {
    const block = getLe32(bytes, start + 4 * index);
    if (block === 0) continue;
    if (last !== undefined && last.index + last.length === index && last.block + last.length === block) last.length++;
    else {
      last = { index, block, length: 1 };
      runs.push(last);
    }
  }
  return runs;
}

export function parseTarget(bytes: Uint8Array): Target {
  const end = bytes.indexOf(0);
  const length = end < 0 ? bytes.length : end;
  return { text: decodeName(bytes, 0, length), bytes: length };
}

export interface Entry {
  readonly name: string;
  readonly inode: InodeNumber;
  readonly fileType: number;
  /** Its place among the block's records, unused ones included. */
  readonly record: number;
  /** Where its record starts in the block. */
  readonly at: number;
}

export interface DirectoryBlock {
  readonly entries: readonly Entry[];
  /** Why the rest of the block cannot be read. */
  readonly problem: string | undefined;
  /** Its last record is the one that holds a checksum. */
  readonly hasTail: boolean;
}

const MIN_RECORD_BYTES = 12;

/** An htree's index hides in the slack of ordinary records, so this reads those directories too. */
export function parseDirectoryBlock(bytes: Uint8Array): DirectoryBlock {
  const entries: Entry[] = [];
  const malformed = (problem: string): DirectoryBlock => ({ entries, problem, hasTail: false });
  let hasTail = false;
  for (let at = 0, record = 0; at < bytes.length; record++) {
    const length = getLe16(bytes, at + DIRENT.recordLength);
    const nameBytes = bytes[at + DIRENT.nameLength];
    if (
      length < MIN_RECORD_BYTES ||
      length % 4 !== 0 ||
      at + length > bytes.length ||
      DIRENT.name + nameBytes > length
    ) {
      return malformed(`a malformed record at byte ${at}`);
    }
    const inode = getLe32(bytes, at + DIRENT.inode);
    if (inode !== 0) {
      const name = decodeName(bytes, at + DIRENT.name, nameBytes);
      if (name === '' || name.includes('/') || name.includes('\0')) return malformed(`an illegal name at byte ${at}`);
      if ((name === '.' || name === '..') && bytes[at + DIRENT.name + nameBytes] !== 0)
        return malformed(`a "${name}" with no zero byte after it at byte ${at}`);
      entries.push({ name, inode, fileType: bytes[at + DIRENT.fileType], record, at });
    }
    if (at === bytes.length - DIRENT_TAIL.bytes)
      hasTail = inode === 0 && nameBytes === 0 && bytes[at + DIRENT.fileType] === DIRENT_TAIL_TYPE;
    at += length;
  }
  return { entries, problem: undefined, hasTail };
}

const LONE_SURROGATES = 0xdc00;
/** Up to this length, joining letters is quicker than making a Buffer. */
const SHORT_NAME_BYTES = 8;

/** UTF-8. Where a name is not, its high bytes become lone surrogates, so that distinct names stay distinct. */
function decodeName(bytes: Uint8Array, start: number, length: number): string {
  if (length <= SHORT_NAME_BYTES) {
    let ascii = '';
    for (let at = start; at < start + length && bytes[at] < 0x80; at++) ascii += String.fromCharCode(bytes[at]);
    if (ascii.length === length) return ascii;
  }
  const name = Buffer.from(bytes.buffer, bytes.byteOffset + start, length);
  const text = name.toString();
  if (!text.includes('\ufffd') || isUtf8(name)) return text;
  return Array.from(name, (byte) => String.fromCharCode(byte < 0x80 ? byte : LONE_SURROGATES + byte)).join('');
}

export interface BitmapSummary {
  readonly clearBits: number;
  /** -1 if every bit is set. */
  readonly lastClearBit: number;
}

const ONES = new Uint8Array(64 * 1024).fill(0xff);
const CLEAR_BITS = Uint8Array.from({ length: 256 }, (_, byte) => 8 - byte.toString(2).replaceAll('0', '').length);

export function summarizeBitmap(bytes: Uint8Array): BitmapSummary {
  let last = bytes.length - 1;
  // Most of a small group's bitmap is padding.
  for (let half = bytes.length >>> 1; half > 32 && sameBytes(bytes, ONES, half, last + 1); half >>>= 1) last = half - 1;
  while (last >= 0 && bytes[last] === 0xff) last--;
  let clearBits = 0;
  for (let at = 0; at <= last; at++) clearBits += CLEAR_BITS[bytes[at]];
  return { clearBits, lastClearBit: last < 0 ? -1 : 8 * last + 31 - Math.clz32(~bytes[last] & 0xff) };
}
