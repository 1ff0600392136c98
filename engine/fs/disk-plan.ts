/** Works out the smallest disk of a format that has the wanted room. */
import { type Format, type FsType, reservedForExtents } from './calls.ts';
import { Geometry, type GeometryFields, superblockHome } from './geometry.ts';
import {
  COMPAT,
  DIRECT_POINTERS,
  extentCapacity,
  FIRST_INODE,
  GROUP,
  INCOMPAT,
  INODE,
  JOURNAL_INODE,
  RO_COMPAT,
} from './layout.ts';

export interface DiskShape {
  /** Blocks left for files; a few more if the last group would be too small. */
  readonly freeBlocks: number;
  /** At least this many inodes are left for files. */
  readonly freeInodes: number;
  /** The log's length, its superblock included. See `minimumLogBlocks`. */
  readonly logBlocks: number;
  readonly blocksPerGroup?: number;
  /** The first transaction's number. */
  readonly firstSequence?: number;
}

export interface DiskPlan {
  readonly geometry: Geometry;
  /** The journal inode's length, and that of the log inside it. */
  readonly journalBlocks: number;
  readonly logBlocks: number;
}

/** e2fsck wants the journal inode this large, but honours a shorter log inside it. */
const MIN_JOURNAL_BLOCKS = 1024;
/** The root and lost+found. */
const DIRECTORY_BLOCKS = 2;

type Features = Pick<GeometryFields, 'inodeSize' | 'descriptorBytes' | 'compat' | 'incompat' | 'roCompat'>;

const FEATURES: Record<FsType, Features> = {
  // mke2fs -I 128 -O none,has_journal,filetype,sparse_super
  ext3: {
    inodeSize: INODE.bytes,
    descriptorBytes: GROUP.bytes,
    compat: COMPAT.hasJournal,
    incompat: INCOMPAT.filetype,
    roCompat: RO_COMPAT.sparseSuper,
  },
  // mke2fs -t ext4 -O ^resize_inode
  ext4: {
    inodeSize: 2 * INODE.bytes,
    descriptorBytes: GROUP.wideBytes,
    compat: COMPAT.hasJournal | COMPAT.extAttr | COMPAT.dirIndex,
    incompat: INCOMPAT.filetype | INCOMPAT.extents | INCOMPAT.wide | INCOMPAT.flexGroups,
    roCompat:
      RO_COMPAT.sparseSuper |
      RO_COMPAT.largeFile |
      RO_COMPAT.hugeFile |
      RO_COMPAT.dirNlink |
      RO_COMPAT.extraIsize |
      RO_COMPAT.metadataChecksums,
  },
};

export function planDisk(shape: DiskShape, format: Format): DiskPlan {
  const journalBlocks = Math.max(MIN_JOURNAL_BLOCKS, shape.logBlocks);
  const mapBlocks = format.fs === 'ext3' ? indirectBlocksFor(journalBlocks, format.blockSize) : 0;
  const geometry = planGeometry(shape, format, DIRECTORY_BLOCKS + journalBlocks + mapBlocks);
  return { geometry, journalBlocks, logBlocks: Math.max(shape.logBlocks, minimumLogBlocks(geometry, shape)) };
}

/** The shortest log whose transactions, a third of it, hold the largest handle on such a disk. */
function minimumLogBlocks({ groupCount, hasExtents, blockSize }: Geometry, { freeBlocks }: DiskShape): number {
  if (!hasExtents) return groupCount === 1 ? 48 : groupCount <= 3 ? 60 : 96;
  const hasOneLeafAtMost = freeBlocks <= extentCapacity(blockSize);
  if (hasOneLeafAtMost && groupCount <= 2) return groupCount === 1 ? 54 : 66;
  return groupCount <= 8 ? 128 : 192;
}

/** For a file without holes that needs no triple indirect block. */
export function indirectBlocksFor(blocks: number, blockSize: number): number {
  const leaves = Math.ceil(Math.max(0, blocks - DIRECT_POINTERS) / (blockSize / 4));
  return leaves + (leaves > 1 ? 1 : 0);
}

function overheadOf(geometry: Geometry, group: number): number {
  return geometry.headerBlocks(group) + 2 + geometry.inodeTableBlocks;
}

function planGeometry(shape: DiskShape, { fs, blockSize }: Format, usedBlocks: number): Geometry {
  const { inodeSize, descriptorBytes, compat, incompat, roCompat } = FEATURES[fs];
  const blocksPerGroup = shape.blocksPerGroup ?? blockSize * 8;
  // In the order of `parseSuperblock`, and with no spread, so that V8 sees one shape.
  const geometryOf = (blockCount: number, inodesPerGroup: number): Geometry =>
    new Geometry({
      blockSize,
      blockCount,
      blocksPerGroup,
      inodesPerGroup,
      inodeSize,
      firstInode: FIRST_INODE,
      reservedDescriptorBlocks: 0,
      journalInode: JOURNAL_INODE,
      compat,
      incompat,
      roCompat,
      descriptorBytes,
      firstMetaGroup: Number.POSITIVE_INFINITY,
      uuid: Buffer.from(`powercut-${fs}-fs`).toString('hex'),
      checksumSeed: 0,
    });
  // A group's inodes fill whole bytes of its bitmap, and whole blocks of its table.
  const unit = Math.max(8, blockSize / inodeSize);
  for (let groups = Math.ceil((usedBlocks + shape.freeBlocks) / blocksPerGroup); ; groups++) {
    const inodesPerGroup = Math.ceil((shape.freeInodes + FIRST_INODE) / groups / unit) * unit;
    if (inodesPerGroup > blocksPerGroup) continue;
    const whole = geometryOf(superblockHome(blockSize) + groups * blocksPerGroup, inodesPerGroup);
    let needed = whole.firstDataBlock + usedBlocks + shape.freeBlocks;
    for (let group = 0; group < groups; group++) needed += overheadOf(whole, group);
    let blockCount = Math.max(needed, whole.groupStart(groups - 1) + overheadOf(whole, groups - 1) + 1);
    const { inodeCount, hasExtents } = whole;
    while (hasExtents && blockCount < needed + reservedForExtents({ blockCount, inodeCount })) blockCount++;
    if (blockCount <= whole.blockCount) return geometryOf(blockCount, inodesPerGroup);
  }
}
