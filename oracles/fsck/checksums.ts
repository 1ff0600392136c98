/**
 * Tests the checksums of metadata_csum and uninit_bg. It shares nothing with the code that writes them.
 *
 * Most start from a seed: the file system's, or for a block of a file, one made from its inode's number and generation.
 * So a block that is sound in itself fails in another place or another life.
 */
import { createRequire } from 'node:module';
import { type Block, type BlockNumber, getLe16, getLe32, isZero } from '../../engine/disk/block.ts';
import { type Geometry, superblockOffset } from '../../engine/fs/geometry.ts';
import {
  DIRENT,
  DIRENT_TAIL,
  EXTENT,
  EXTENT_HEADER,
  GROUP,
  HTREE_ENTRY,
  HTREE_NODE,
  HTREE_ROOT,
  HTREE_TAIL,
  INCOMPAT,
  INODE,
  type InodeNumber,
  ORPHAN_TAIL,
  SUPERBLOCK,
  XATTR,
} from '../../engine/fs/layout.ts';

/** The state of a CRC32C, as a signed word. */
export type Seed = number;

let library: typeof import('@node-rs/crc32') | undefined;

/** ext4 leaves out the two inversions that the library makes. */
function sum(state: Seed, bytes: Uint8Array, start: number, end: number): Seed {
  library ??= createRequire(import.meta.url)('@node-rs/crc32') as NonNullable<typeof library>;
  return ~library.crc32c(bytes.subarray(start, end), ~state >>> 0);
}

function reflectedTable(polynomial: number): Int32Array {
  return Int32Array.from({ length: 256 }, (_, byte) => {
    let value = byte;
    for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? polynomial : 0);
    return value;
  });
}

const CRC32C = reflectedTable(0x82f63b78);
const CRC16 = reflectedTable(0xa001);

/** The low `length` bytes of a number. For so few, a table is quicker than a call into the library. */
function sumNumber(state: number, value: number, length = 4, table = CRC32C): number {
  let crc = state;
  for (let at = 0; at < length; at++) crc = (crc >>> 8) ^ table[(crc ^ (value >>> (8 * at))) & 0xff];
  return crc;
}

const sumAddress = (state: Seed, block: BlockNumber): Seed => sumNumber(sumNumber(state, block), block / 2 ** 32);
const holds = (bytes: Uint8Array, at: number, crc: Seed): boolean => (getLe32(bytes, at) | 0) === crc;

/** `Block.parse` for what depends on a block's place too. A version rarely has two places, so it keeps the last answer. */
function remembered<Context, T>(
  compute: (bytes: Uint8Array, context: Context, place: number) => T,
): (block: Block, context: Context, place?: number) => T {
  const slot = (): { last?: { context: Context; place: number; answer: T } } => ({ last: undefined });
  return (block, context, place = 0) => {
    const kept = block.parse(slot);
    if (kept.last === undefined || kept.last.context !== context || kept.last.place !== place)
      kept.last = { context, place, answer: compute(block.bytes, context, place) };
    return kept.last.answer;
  };
}

const seeds = new WeakMap<Geometry, Seed>();

function seedOf(geometry: Geometry): Seed {
  let seed = seeds.get(geometry);
  if (seed === undefined) {
    const { incompat, checksumSeed } = geometry.fields;
    const uuid = Buffer.from(geometry.fields.uuid, 'hex');
    seed = incompat & INCOMPAT.checksumSeed ? checksumSeed | 0 : sum(-1, uuid, 0, uuid.length);
    seeds.set(geometry, seed);
  }
  return seed;
}

/** `bytes` is the superblock's whole block. */
export function isSuperblockIntact(bytes: Uint8Array): boolean {
  const start = superblockOffset(bytes.length);
  return holds(bytes, start + SUPERBLOCK.checksum, sum(-1, bytes, start, start + SUPERBLOCK.checksum));
}

/** The groups whose descriptors fail, in a block that starts with that of group `first`. */
export const failingDescriptors = remembered((bytes, geometry: Geometry, first): number[] => {
  const failing: number[] = [];
  for (let group = first; group < Math.min(geometry.groupCount, first + geometry.descriptorsPerBlock); group++) {
    const start = geometry.descriptorOffset(group);
    const descriptor = bytes.subarray(start, start + geometry.fields.descriptorBytes);
    if (descriptorSum(descriptor, geometry, group) !== getLe16(descriptor, GROUP.checksum)) failing.push(group);
  }
  return failing;
});

/** metadata_csum takes the checksum's own field as zeros, and uninit_bg skips it. */
function descriptorSum(descriptor: Uint8Array, geometry: Geometry, group: number): number {
  const table = geometry.hasChecksums ? CRC32C : CRC16;
  const add = (crc: number, byte: number): number => sumNumber(crc, byte, 1, table);
  const seed = geometry.hasChecksums ? seedOf(geometry) : Buffer.from(geometry.fields.uuid, 'hex').reduce(add, 0xffff);
  const head = descriptor.subarray(0, GROUP.checksum).reduce(add, sumNumber(seed, group, 4, table));
  return descriptor.subarray(GROUP.bytes).reduce(add, geometry.hasChecksums ? sumNumber(head, 0, 2) : head) & 0xffff;
}

/** Of a bitmap for so many `bits`, cut to what a descriptor has room for. */
export const bitmapSum = remembered((bytes, geometry: Geometry, bits): number => {
  const crc = sum(seedOf(geometry), bytes, 0, bits >>> 3);
  return geometry.isWide ? crc >>> 0 : crc & 0xffff;
});

export interface InodeSum {
  /** For the inode's blocks. */
  readonly seed: Seed;
  readonly isIntact: boolean;
}

/** By slot, for a block of the inode table that starts with inode `first`. An inode of zeros has no checksum. */
export const inodeSums = remembered((bytes, geometry: Geometry, first: InodeNumber): (InodeSum | undefined)[] => {
  const { inodeSize } = geometry.fields;
  const seed = seedOf(geometry);
  const sums: (InodeSum | undefined)[] = [];
  for (let at = 0; at < bytes.length; at += inodeSize) {
    const isBlank = isZero(bytes, at, at + INODE.bytes);
    sums.push(isBlank ? undefined : sumInode(bytes, at, inodeSize, sumNumber(seed, first + sums.length)));
  }
  return sums;
});

function sumInode(bytes: Uint8Array, at: number, inodeSize: number, numbered: Seed): InodeSum {
  const seed = sumNumber(numbered, getLe32(bytes, at + INODE.generation));
  const low = at + INODE.checksum;
  const high = at + INODE.checksumHigh;
  const hasHigh = inodeSize > INODE.bytes && at + INODE.bytes + getLe16(bytes, at + INODE.extraSize) >= high + 2;
  const head = sumNumber(sum(seed, bytes, at, low), 0, 2);
  if (!hasHigh) return { seed, isIntact: (sum(head, bytes, low + 2, at + inodeSize) & 0xffff) === getLe16(bytes, low) };
  const middle = sumNumber(sumNumber(head, getLe32(bytes, low + 2)), 0, 2);
  const crc = sum(middle, bytes, high + 2, at + inodeSize);
  return { seed, isIntact: crc === (getLe16(bytes, low) | (getLe16(bytes, high) << 16)) };
}

export const isExtentBlockIntact = remembered((bytes, seed: Seed): boolean => {
  const tail = EXTENT_HEADER.bytes + getLe16(bytes, EXTENT_HEADER.capacity) * EXTENT.bytes;
  return tail < bytes.length && holds(bytes, tail, sum(seed, bytes, 0, tail));
});

/** For a directory block that has a tail. */
export const isLeafIntact = remembered((bytes, seed: Seed): boolean => {
  const tail = bytes.length - DIRENT_TAIL.bytes;
  return holds(bytes, tail + DIRENT_TAIL.checksum, sum(seed, bytes, 0, tail));
});

/** For the root or an interior node of an htree. The sum leaves out the unused part of its table. */
export const isIndexIntact = remembered((bytes, seed: Seed): boolean => {
  const table = getLe16(bytes, DIRENT.recordLength) === bytes.length ? HTREE_NODE.table : HTREE_ROOT.table;
  const used = table + getLe16(bytes, table + HTREE_ENTRY.count) * HTREE_ENTRY.bytes;
  const tail = table + getLe16(bytes, table + HTREE_ENTRY.limit) * HTREE_ENTRY.bytes;
  if (used > tail || tail + HTREE_TAIL.bytes > bytes.length) return false;
  const crc = sumNumber(sumNumber(sum(seed, bytes, 0, used), getLe32(bytes, tail + HTREE_TAIL.reserved)), 0);
  return holds(bytes, tail + HTREE_TAIL.checksum, crc);
});

/** Inodes can share an attribute block, so its address stands in for an owner. */
export const isAttributeBlockIntact = remembered((bytes, geometry: Geometry, home: BlockNumber): boolean => {
  const head = sumNumber(sum(sumAddress(seedOf(geometry), home), bytes, 0, XATTR.checksum), 0);
  return holds(bytes, XATTR.checksum, sum(head, bytes, XATTR.checksum + 4, bytes.length));
});

export const isOrphanBlockIntact = remembered((bytes, seed: Seed, home: BlockNumber): boolean => {
  const tail = bytes.length - ORPHAN_TAIL.bytes;
  return holds(bytes, tail + ORPHAN_TAIL.checksum, sum(sumAddress(seed, home), bytes, 0, tail));
});
