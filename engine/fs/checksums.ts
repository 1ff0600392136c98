/** Writes the checksums of metadata_csum and uninit_bg. Each `seal` takes a structure's own bytes, once all else in them is final. */
import { type BlockNumber, getLe16, getLe32, setLe16, setLe32 } from '../disk/block.ts';
import { CRC_START, crc32c } from '../journal/crc.ts';
import type { Geometry } from './geometry.ts';
import {
  DIRENT_TAIL,
  EXTENT,
  EXTENT_HEADER,
  GROUP,
  INCOMPAT,
  INODE,
  type InodeNumber,
  ORPHAN_TAIL,
  RO_COMPAT,
  SUPERBLOCK,
  XATTR,
} from './layout.ts';

/** The inode that a block belongs to. Its checksum names it, so a block from another life fails. */
export interface Owner {
  readonly number: InodeNumber;
  readonly generation: number;
}

export interface Checksums {
  /** What a directory block keeps at its end for its checksum. */
  readonly directoryTailBytes: number;
  sealInode(inode: Uint8Array, number: InodeNumber): void;
  sealDirectoryBlock(block: Uint8Array, owner: Owner): void;
  sealExtentBlock(block: Uint8Array, owner: Owner): void;
  sealAttributeBlock(block: Uint8Array, home: BlockNumber): void;
  sealOrphanBlock(block: Uint8Array, owner: Owner, home: BlockNumber): void;
  /** A bitmap's checksum is in its group's descriptor, which has to be sealed afterwards. */
  sealBitmap(descriptor: Uint8Array, of: 'block' | 'inode', bitmap: Uint8Array): void;
  sealDescriptor(descriptor: Uint8Array, group: number): void;
}

const NONE: Checksums = {
  directoryTailBytes: 0,
  sealInode() {},
  sealDirectoryBlock() {},
  sealExtentBlock() {},
  sealAttributeBlock() {},
  sealOrphanBlock() {},
  sealBitmap() {},
  sealDescriptor() {},
};

const made = new WeakMap<Geometry, Checksums>();

export function checksumsOf(geometry: Geometry): Checksums {
  const checksums = made.get(geometry) ?? makeChecksums(geometry);
  made.set(geometry, checksums);
  return checksums;
}

function makeChecksums(geometry: Geometry): Checksums {
  if (geometry.hasChecksums) return new Crc32cChecksums(geometry);
  if (!geometry.hasDescriptorChecksums) return NONE;
  const { uuid, descriptorBytes } = geometry.fields;
  // uninit_bg covers the descriptors alone, and leaves the checksum's own field out.
  const sealDescriptor = (descriptor: Uint8Array, group: number): void => {
    setLe32(WORD, 0, group);
    const rest = descriptor.subarray(GROUP.bytes, descriptorBytes);
    const pieces = [Buffer.from(uuid, 'hex'), WORD, descriptor.subarray(0, GROUP.checksum), rest];
    setLe16(descriptor, GROUP.checksum, crc16(Buffer.concat(pieces)));
  };
  return { ...NONE, sealDescriptor };
}

const CRC16_POLYNOMIAL = 0xa001;

function crc16(bytes: Uint8Array): number {
  let crc = 0xffff;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ CRC16_POLYNOMIAL : crc >>> 1;
  }
  return crc;
}

export function superblockChecksum(superblock: Uint8Array): number {
  return crc32c(CRC_START, superblock.subarray(0, SUPERBLOCK.checksum));
}

/** The superblock itself says whether it has a checksum. */
export function sealSuperblock(superblock: Uint8Array): void {
  if (getLe32(superblock, SUPERBLOCK.roCompat) & RO_COMPAT.metadataChecksums)
    setLe32(superblock, SUPERBLOCK.checksum, superblockChecksum(superblock));
}

const WORD = new Uint8Array(4);
const TWO_WORDS = new Uint8Array(8);

function withAddress(seed: number, home: BlockNumber): number {
  setLe32(TWO_WORDS, 0, home);
  setLe32(TWO_WORDS, 4, Math.floor(home / 2 ** 32));
  return crc32c(seed, TWO_WORDS);
}

class Crc32cChecksums implements Checksums {
  readonly directoryTailBytes = DIRENT_TAIL.bytes;
  private readonly seed: number;

  constructor(private readonly geometry: Geometry) {
    const { incompat, checksumSeed, uuid } = geometry.fields;
    this.seed = incompat & INCOMPAT.checksumSeed ? checksumSeed : crc32c(CRC_START, Buffer.from(uuid, 'hex'));
  }

  sealInode(inode: Uint8Array, number: InodeNumber): void {
    const { inodeSize } = this.geometry.fields;
    const hasHigh = inodeSize > INODE.bytes && INODE.bytes + getLe16(inode, INODE.extraSize) > INODE.checksumHigh;
    setLe16(inode, INODE.checksum, 0);
    if (hasHigh) setLe16(inode, INODE.checksumHigh, 0);
    const seed = this.seedOf({ number, generation: getLe32(inode, INODE.generation) });
    const crc = crc32c(seed, inode.subarray(0, inodeSize));
    setLe16(inode, INODE.checksum, crc);
    if (hasHigh) setLe16(inode, INODE.checksumHigh, crc >>> 16);
  }

  sealDirectoryBlock(block: Uint8Array, owner: Owner): void {
    const tail = block.length - DIRENT_TAIL.bytes;
    setLe32(block, tail + DIRENT_TAIL.checksum, crc32c(this.seedOf(owner), block.subarray(0, tail)));
  }

  sealExtentBlock(block: Uint8Array, owner: Owner): void {
    const tail = EXTENT_HEADER.bytes + getLe16(block, EXTENT_HEADER.capacity) * EXTENT.bytes;
    setLe32(block, tail, crc32c(this.seedOf(owner), block.subarray(0, tail)));
  }

  sealAttributeBlock(block: Uint8Array, home: BlockNumber): void {
    setLe32(block, XATTR.checksum, 0);
    setLe32(block, XATTR.checksum, crc32c(withAddress(this.seed, home), block));
  }

  sealOrphanBlock(block: Uint8Array, owner: Owner, home: BlockNumber): void {
    const tail = block.length - ORPHAN_TAIL.bytes;
    setLe32(block, tail + ORPHAN_TAIL.checksum, crc32c(withAddress(this.seedOf(owner), home), block.subarray(0, tail)));
  }

  sealBitmap(descriptor: Uint8Array, of: 'block' | 'inode', bitmap: Uint8Array): void {
    const { blocksPerGroup, inodesPerGroup, isWide } = this.geometry;
    const [field, bits] =
      of === 'block' ? [GROUP.blockBitmapChecksum, blocksPerGroup] : [GROUP.inodeBitmapChecksum, inodesPerGroup];
    const crc = crc32c(this.seed, bitmap.subarray(0, bits >>> 3));
    setLe16(descriptor, field, crc);
    if (isWide) setLe16(descriptor, field + GROUP.high, crc >>> 16);
  }

  sealDescriptor(descriptor: Uint8Array, group: number): void {
    setLe16(descriptor, GROUP.checksum, 0);
    setLe32(WORD, 0, group);
    const crc = crc32c(crc32c(this.seed, WORD), descriptor.subarray(0, this.geometry.fields.descriptorBytes));
    setLe16(descriptor, GROUP.checksum, crc);
  }

  private seedOf({ number, generation }: Owner): number {
    setLe32(TWO_WORDS, 0, number);
    setLe32(TWO_WORDS, 4, generation);
    return crc32c(this.seed, TWO_WORDS);
  }
}
