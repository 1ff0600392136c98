/** Where things lie on an ext3 or ext4 device, as its superblock describes it. */
import { type BlockNumber, type BlockReader, getLe16, getLe32, joinHalves } from '../disk/block.ts';
import { UUID_BYTES } from '../journal/layout.ts';
import {
  COMPAT,
  EXT_MAGIC,
  FIRST_INODE,
  GROUP,
  INCOMPAT,
  INODE,
  type InodeNumber,
  RO_COMPAT,
  SUPERBLOCK,
  SUPERBLOCK_BYTES,
  SUPERBLOCK_START,
} from './layout.ts';

export interface BadSuperblock {
  readonly problem: string;
  /** The file system may be sound, but is not one that powercut reads. */
  readonly unsupported?: boolean;
}

export interface GeometryFields {
  readonly blockSize: number;
  readonly blockCount: number;
  readonly blocksPerGroup: number;
  readonly inodesPerGroup: number;
  readonly inodeSize: number;
  readonly firstInode: InodeNumber;
  readonly reservedDescriptorBlocks: number;
  /** 0 without a journal. */
  readonly journalInode: InodeNumber;
  readonly compat: number;
  /** These two leave out the bits that say whether it is mounted. */
  readonly incompat: number;
  readonly roCompat: number;
  readonly descriptorBytes: number;
  /** With meta_bg: the descriptor blocks from this one on lie in the groups that they describe. */
  readonly firstMetaGroup: number;
  /** In hex. */
  readonly uuid: string;
  /** Only with metadata_csum_seed. Otherwise checksums start from the UUID. */
  readonly checksumSeed: number;
}

export class Geometry {
  readonly blockSize: number;
  readonly blockCount: number;
  readonly blocksPerGroup: number;
  readonly inodesPerGroup: number;
  readonly firstDataBlock: BlockNumber;
  readonly groupCount: number;
  readonly inodeCount: number;
  readonly descriptorBlocks: number;
  readonly inodesPerBlock: number;
  readonly inodeTableBlocks: number;
  readonly pointersPerBlock: number;
  readonly descriptorsPerBlock: number;
  readonly isWide: boolean;
  readonly hasExtents: boolean;
  readonly hasChecksums: boolean;
  /** By metadata_csum or by uninit_bg. Only then can a group be uninitialised. */
  readonly hasDescriptorChecksums: boolean;

  constructor(readonly fields: GeometryFields) {
    this.blockSize = fields.blockSize;
    this.blockCount = fields.blockCount;
    this.blocksPerGroup = fields.blocksPerGroup;
    this.inodesPerGroup = fields.inodesPerGroup;
    this.firstDataBlock = superblockHome(fields.blockSize);
    this.groupCount = Math.ceil((fields.blockCount - this.firstDataBlock) / fields.blocksPerGroup);
    this.inodeCount = this.groupCount * fields.inodesPerGroup;
    this.descriptorsPerBlock = fields.blockSize / fields.descriptorBytes;
    this.descriptorBlocks = Math.ceil(this.groupCount / this.descriptorsPerBlock);
    this.inodesPerBlock = fields.blockSize / fields.inodeSize;
    this.inodeTableBlocks = Math.ceil(fields.inodesPerGroup / this.inodesPerBlock);
    this.pointersPerBlock = fields.blockSize / 4;
    this.isWide = (fields.incompat & INCOMPAT.wide) !== 0;
    this.hasExtents = (fields.incompat & INCOMPAT.extents) !== 0;
    this.hasChecksums = (fields.roCompat & RO_COMPAT.metadataChecksums) !== 0;
    this.hasDescriptorChecksums = this.hasChecksums || (fields.roCompat & RO_COMPAT.descriptorChecksums) !== 0;
  }

  groupStart(group: number): BlockNumber {
    return this.firstDataBlock + group * this.blocksPerGroup;
  }

  groupBlocks(group: number): number {
    return Math.min(this.blocksPerGroup, this.blockCount - this.groupStart(group));
  }

  groupOfBlock(block: BlockNumber): number {
    return Math.floor((block - this.firstDataBlock) / this.blocksPerGroup);
  }

  groupOfInode(inode: InodeNumber): number {
    return Math.floor((inode - 1) / this.inodesPerGroup);
  }

  hasSuperblock(group: number): boolean {
    const isSparse = this.fields.roCompat & RO_COMPAT.sparseSuper;
    return !isSparse || group <= 1 || [3, 5, 7].some((base) => isPower(group, base));
  }

  /** The blocks at the start of a group that hold the superblock and the descriptors, or their backups. */
  headerBlocks(group: number): number {
    const { firstMetaGroup, reservedDescriptorBlocks } = this.fields;
    const superblocks = Number(this.hasSuperblock(group));
    if (group < firstMetaGroup * this.descriptorsPerBlock)
      return superblocks * (1 + Math.min(this.descriptorBlocks + reservedDescriptorBlocks, firstMetaGroup));
    // The first, the second and the last group that a descriptor block describes each hold a copy of it.
    const place = group % this.descriptorsPerBlock;
    return superblocks + Number(place <= 1 || place === this.descriptorsPerBlock - 1);
  }

  descriptorHome(group: number): BlockNumber {
    const nth = Math.floor(group / this.descriptorsPerBlock);
    if (nth < this.fields.firstMetaGroup) return this.firstDataBlock + 1 + nth;
    const holder = nth * this.descriptorsPerBlock;
    return this.groupStart(holder) + Number(this.hasSuperblock(holder));
  }

  descriptorOffset(group: number): number {
    return (group % this.descriptorsPerBlock) * this.fields.descriptorBytes;
  }

  /** One of a group's block addresses: `field` is GROUP.blockBitmap, inodeBitmap or inodeTable. */
  groupPointer(image: BlockReader, group: number, field: number): BlockNumber {
    const { bytes } = image.read(this.descriptorHome(group));
    const at = this.descriptorOffset(group) + field;
    return joinHalves(getLe32(bytes, at), this.isWide ? getLe32(bytes, at + GROUP.high) : 0);
  }

  /** One of a group's counts: `field` is GROUP.freeBlocks, freeInodes or directories. */
  groupTotal(image: BlockReader, group: number, field: number): number {
    const { bytes } = image.read(this.descriptorHome(group));
    const at = this.descriptorOffset(group) + field;
    return getLe16(bytes, at) + (this.isWide ? getLe16(bytes, at + GROUP.high) * 0x10000 : 0);
  }

  /** `table` is where the inode table of its group starts. */
  inodeHome(table: BlockNumber, inode: InodeNumber): BlockNumber {
    return table + Math.floor(((inode - 1) % this.inodesPerGroup) / this.inodesPerBlock);
  }

  inodeOffset(inode: InodeNumber): number {
    return (((inode - 1) % this.inodesPerGroup) % this.inodesPerBlock) * this.fields.inodeSize;
  }

  holdsBlock(block: BlockNumber): boolean {
    return block >= this.firstDataBlock && block < this.blockCount;
  }
}

function isPower(value: number, base: number): boolean {
  let power = base;
  while (power < value) power *= base;
  return power === value;
}

export function superblockHome(blockSize: number): BlockNumber {
  return Math.floor(SUPERBLOCK_START / blockSize);
}

export function superblockOffset(blockSize: number): number {
  return SUPERBLOCK_START % blockSize;
}

/** The features that powercut does not read, by field and bit. An unnamed incompatible bit is refused too. */
const UNSUPPORTED_FEATURES: Record<'compat' | 'incompat' | 'roCompat', Record<number, string>> = {
  compat: { 9: 'sparse_super2' },
  incompat: {
    0: 'compression',
    3: 'journal_dev (an external journal)',
    8: 'mmp',
    10: 'ea_inode',
    12: 'dirdata',
    14: 'large_dir',
    16: 'encrypt',
    17: 'casefold',
  },
  roCompat: {
    8: 'quota',
    9: 'bigalloc',
    11: 'replica',
    12: 'read-only',
    13: 'project',
    14: 'shared_blocks',
    15: 'verity',
  },
};

const allBits = (features: Record<string, number>): number => Object.values(features).reduce((all, bit) => all | bit);
const KNOWN_INCOMPAT = allBits(INCOMPAT);
const KNOWN_RO_COMPAT = allBits(RO_COMPAT);

function unsupportedFeatures(compat: number, incompat: number, roCompat: number): string[] {
  const names: string[] = [];
  const collect = (field: keyof typeof UNSUPPORTED_FEATURES, bits: number): void => {
    for (let bit = 0; bit < 32 && bits >>> bit !== 0; bit++) {
      if (!((bits >>> bit) & 1)) continue;
      const name = UNSUPPORTED_FEATURES[field][bit] ?? (field === 'compat' ? undefined : `${field} bit ${bit}`);
      if (name !== undefined) names.push(name);
    }
  };
  collect('incompat', incompat & ~KNOWN_INCOMPAT);
  collect('roCompat', roCompat & ~KNOWN_RO_COMPAT);
  collect('compat', compat);
  return names;
}

const MAX_LOG_BLOCK_SIZE = 5;
const MIN_BLOCKS_PER_GROUP = 256;
/** Tables of blocks are kept in 32-bit words. */
const MAX_BLOCKS = 2 ** 32;
const GEOMETRIES_KEPT = 256;
/** Equal geometries are one object, so that tables derived from them can be kept. */
const geometries: Geometry[] = [];

function hasFields({ fields }: Geometry, wanted: GeometryFields): boolean {
  let name: keyof GeometryFields;
  for (name in wanted) if (fields[name] !== wanted[name]) return false;
  return true;
}

/** Parses the superblock's own 1,024 bytes. */
export function parseSuperblock(bytes: Uint8Array): Geometry | BadSuperblock {
  const field = (offset: number): number => getLe32(bytes, offset);
  if (getLe16(bytes, SUPERBLOCK.magic) !== EXT_MAGIC) return { problem: 'there is no ext2, ext3 or ext4 superblock' };
  const compat = field(SUPERBLOCK.compat);
  const hasJournal = (compat & COMPAT.hasJournal) !== 0;
  const incompat = field(SUPERBLOCK.incompat) & ~INCOMPAT.needsRecovery;
  const roCompat = field(SUPERBLOCK.roCompat) & ~RO_COMPAT.orphanPresent;
  const isWide = (incompat & INCOMPAT.wide) !== 0;
  const features = unsupportedFeatures(compat, incompat, roCompat);
  if (hasJournal && field(SUPERBLOCK.journalInode) === 0) features.push('external journal');
  if (field(SUPERBLOCK.logBlockSize) === MAX_LOG_BLOCK_SIZE + 1) features.push('64 KiB blocks');
  if (features.length > 0) {
    return {
      problem: `unsupported feature${features.length > 1 ? 's' : ''}: ${features.join(', ')}`,
      unsupported: true,
    };
  }
  if (field(SUPERBLOCK.logBlockSize) > MAX_LOG_BLOCK_SIZE) return { problem: 'the superblock has a bad block size' };
  const isOriginal = field(SUPERBLOCK.revision) === 0;
  const fields: GeometryFields = {
    blockSize: SUPERBLOCK_BYTES << field(SUPERBLOCK.logBlockSize),
    blockCount: joinHalves(field(SUPERBLOCK.blockCount), isWide ? field(SUPERBLOCK.blockCountHigh) : 0),
    blocksPerGroup: field(SUPERBLOCK.blocksPerGroup),
    inodesPerGroup: field(SUPERBLOCK.inodesPerGroup),
    inodeSize: isOriginal ? INODE.bytes : getLe16(bytes, SUPERBLOCK.inodeSize),
    firstInode: isOriginal ? FIRST_INODE : field(SUPERBLOCK.firstInode),
    reservedDescriptorBlocks: getLe16(bytes, SUPERBLOCK.reservedDescriptorBlocks),
    journalInode: hasJournal ? field(SUPERBLOCK.journalInode) : 0,
    compat,
    incompat,
    roCompat,
    descriptorBytes: isWide ? getLe16(bytes, SUPERBLOCK.descriptorBytes) : GROUP.bytes,
    firstMetaGroup: incompat & INCOMPAT.metaGroups ? field(SUPERBLOCK.firstMetaGroup) : Number.POSITIVE_INFINITY,
    uuid: Buffer.from(bytes.buffer, bytes.byteOffset + SUPERBLOCK.uuid, UUID_BYTES).toString('hex'),
    checksumSeed: incompat & INCOMPAT.checksumSeed ? field(SUPERBLOCK.checksumSeed) : 0,
  };
  const known = geometries.find((other) => other.blockCount === fields.blockCount && hasFields(other, fields));
  const geometry = known ?? new Geometry(fields);
  const bad = firstBadField(geometry, field(SUPERBLOCK.firstDataBlock), field(SUPERBLOCK.inodeCount));
  if (bad !== undefined) return { problem: `the superblock has a bad ${bad}` };
  if (fields.blockCount >= MAX_BLOCKS) return { problem: 'unsupported size: 2^32 blocks or more', unsupported: true };
  if (known === undefined && geometries.push(geometry) > GEOMETRIES_KEPT) geometries.shift();
  return geometry;
}

function firstBadField(geometry: Geometry, firstDataBlock: number, inodeCount: number): string | undefined {
  const { blockSize, blocksPerGroup, inodesPerGroup, inodeSize, firstInode, journalInode } = geometry.fields;
  const { descriptorBytes } = geometry.fields;
  const bitmapBits = blockSize * 8;
  if (firstDataBlock !== geometry.firstDataBlock) return 'first data block';
  if (blocksPerGroup < MIN_BLOCKS_PER_GROUP || blocksPerGroup > bitmapBits || blocksPerGroup % 8 !== 0)
    return 'group size';
  if (inodeSize < INODE.bytes || inodeSize > blockSize || (inodeSize & (inodeSize - 1)) !== 0) return 'inode size';
  if (inodesPerGroup === 0 || inodesPerGroup > bitmapBits) return 'number of inodes per group';
  const isDescriptorSize = descriptorBytes <= SUPERBLOCK_BYTES && (descriptorBytes & (descriptorBytes - 1)) === 0;
  if (geometry.isWide && (descriptorBytes < GROUP.wideBytes || !isDescriptorSize)) return 'descriptor size';
  if (geometry.groupCount < 1) return 'block count';
  const tables = geometry.fields.incompat & INCOMPAT.flexGroups ? 0 : 2 + geometry.inodeTableBlocks;
  if (geometry.headerBlocks(0) + tables > geometry.groupBlocks(0)) return 'block count';
  const { firstMetaGroup } = geometry.fields;
  if (Number.isFinite(firstMetaGroup) && firstMetaGroup > geometry.descriptorBlocks) return 'first meta group';
  if (inodeCount !== geometry.inodeCount) return 'inode count';
  if (firstInode < FIRST_INODE || firstInode > inodeCount) return 'first inode';
  if (journalInode > inodeCount) return 'journal inode';
  return undefined;
}

function parseSuperblockHome(bytes: Uint8Array): Geometry | BadSuperblock {
  const start = superblockOffset(bytes.length);
  return parseSuperblock(bytes.subarray(start, start + SUPERBLOCK_BYTES));
}

export function readGeometry(image: BlockReader): Geometry | BadSuperblock {
  const geometry = image.read(superblockHome(image.blockSize)).parse(parseSuperblockHome);
  if ('problem' in geometry) return geometry;
  if (geometry.blockSize !== image.blockSize) return { problem: 'the superblock has a bad block size' };
  if (geometry.blockCount > image.blockCount) {
    return { problem: `the file system has ${geometry.blockCount} blocks, but the disk only ${image.blockCount}` };
  }
  return geometry;
}

/** A 32-bit field of the superblock. */
export function superblockField(image: BlockReader, field: number): number {
  return getLe32(image.read(superblockHome(image.blockSize)).bytes, superblockOffset(image.blockSize) + field);
}
