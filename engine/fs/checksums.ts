/** Writes metadata_csum's checksums. Each `seal` takes a structure's own bytes, once all else in them is final. */
import { getLe16, getLe32, setLe16, setLe32 } from '../disk/block.ts';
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
  RO_COMPAT,
  SUPERBLOCK,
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
  /** A bitmap's checksum is in its group's descriptor, which has to be sealed afterwards. */
  sealBitmap(descriptor: Uint8Array, of: 'block' | 'inode', bitmap: Uint8Array): void;
  sealDescriptor(descriptor: Uint8Array, group: number): void;
}

const NONE: Checksums = {
  directoryTailBytes: 0,
  sealInode() {},
  sealDirectoryBlock() {},
  sealExtentBlock() {},
  sealBitmap() {},
  sealDescriptor() {},
};

const made = new WeakMap<Geometry, Checksums>();

export function checksumsOf(geometry: Geometry): Checksums {
  const checksums = made.get(geometry) ?? (geometry.hasChecksums ? new Crc32cChecksums(geometry) : NONE);
  made.set(geometry, checksums);
  return checksums;
}

/** The superblock itself says whether it has a checksum. */
export function sealSuperblock(superblock: Uint8Array): void {
  if (getLe32(superblock, SUPERBLOCK.roCompat) & RO_COMPAT.metadataChecksums)
    setLe32(superblock, SUPERBLOCK.checksum, crc32c(CRC_START, superblock.subarray(0, SUPERBLOCK.checksum)));
}

const WORD = new Uint8Array(4);
const TWO_WORDS = new Uint8Array(8);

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
