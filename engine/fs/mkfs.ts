/** Formats an ext3 with 1 KiB blocks and 128-byte inodes, as `mke2fs -O none,has_journal,filetype,sparse_super` would. */
import { type BlockNumber, SECTOR_BYTES, setBit, setLe16, setLe32 } from '../disk/block.ts';
import { blankImage, LayeredImage } from '../disk/image.ts';
import { initJournalSuperblock } from '../journal/superblock.ts';
import { invariant } from '../sim/errors.ts';
import { BLOCK_BYTES } from './calls.ts';
import { initDirectoryBlock, insertEntry } from './directory-block.ts';
import { Geometry } from './geometry.ts';
import {
  COMPAT,
  DIRECT_POINTERS,
  EXT_MAGIC,
  FILE_TYPES,
  FIRST_INODE,
  GROUP,
  INCOMPAT,
  INODE,
  type InodeNumber,
  JOURNAL_BACKUP_BLOCKS,
  JOURNAL_INODE,
  ON_ERRORS_CONTINUE,
  POINTERS,
  RO_COMPAT,
  ROOT_INODE,
  STATE,
  SUPERBLOCK,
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

/** A realistic date: e2fsck takes a small deletion time for a link of the orphan list. */
export const MKFS_SECONDS = 1_700_000_000;

/** e2fsck wants the journal inode this large, but honours a shorter log inside it. */
const MIN_JOURNAL_BLOCKS = 1024;
const LOST_AND_FOUND_INODE = FIRST_INODE;
const UUID = new TextEncoder().encode('powercut-ext3-fs');
const POINTERS_PER_BLOCK = BLOCK_BYTES / 4;

/** The shortest log whose transactions, a third of it, hold the largest handle on a disk of this many groups. */
export function minimumLogBlocks(groupCount: number): number {
  return groupCount === 1 ? 48 : groupCount <= 3 ? 60 : 96;
}

export function mkfs(shape: DiskShape): LayeredImage {
  const journalBlocks = Math.max(MIN_JOURNAL_BLOCKS, shape.logBlocks);
  const geometry = planGeometry(shape, 2 + journalBlocks + indirectBlocksFor(journalBlocks));
  const logBlocks = Math.max(shape.logBlocks, minimumLogBlocks(geometry.groupCount));
  const formatter = new Formatter(geometry);

  const [root, lostAndFound] = [formatter.take(), formatter.take()];
  initDirectoryBlock(formatter.image.edit(root), ROOT_INODE, ROOT_INODE);
  insertEntry(formatter.image.edit(root), new TextEncoder().encode('lost+found'), LOST_AND_FOUND_INODE, 'dir');
  initDirectoryBlock(formatter.image.edit(lostAndFound), LOST_AND_FOUND_INODE, ROOT_INODE);
  formatter.writeInode(ROOT_INODE, FILE_TYPES.dir.mode | 0o755, 3, 1, [root]);
  formatter.writeInode(LOST_AND_FOUND_INODE, FILE_TYPES.dir.mode | 0o700, 2, 1, [lostAndFound]);

  const pointers = formatter.takeFile(journalBlocks);
  formatter.writeInode(JOURNAL_INODE, FILE_TYPES.file.mode | 0o600, 1, journalBlocks, pointers);
  initJournalSuperblock(formatter.image.edit(pointers[0]), logBlocks, shape.firstSequence ?? 1, UUID);
  formatter.writeGroups(pointers, journalBlocks);
  return formatter.image;
}

/** For a file without holes that needs no triple indirect block. */
export function indirectBlocksFor(blocks: number): number {
  const leaves = Math.ceil(Math.max(0, blocks - DIRECT_POINTERS) / POINTERS_PER_BLOCK);
  return leaves + (leaves > 1 ? 1 : 0);
}

function overheadOf(geometry: Geometry, group: number): number {
  return geometry.headerBlocks(group) + 2 + geometry.inodeTableBlocks;
}

/** The smallest disk with the wanted free space. */
function planGeometry(shape: DiskShape, usedBlocks: number): Geometry {
  const blocksPerGroup = shape.blocksPerGroup ?? BLOCK_BYTES * 8;
  for (let groups = Math.ceil((usedBlocks + shape.freeBlocks) / blocksPerGroup); ; groups++) {
    const inodesPerGroup = Math.ceil((shape.freeInodes + FIRST_INODE) / groups / 8) * 8;
    if (inodesPerGroup > blocksPerGroup) continue;
    const whole = new Geometry({
      blockSize: BLOCK_BYTES,
      blockCount: 1 + groups * blocksPerGroup,
      blocksPerGroup,
      inodesPerGroup,
      inodeSize: INODE.bytes,
      firstInode: FIRST_INODE,
      reservedDescriptorBlocks: 0,
      journalInode: JOURNAL_INODE,
      compat: COMPAT.hasJournal,
      incompat: INCOMPAT.filetype,
      roCompat: RO_COMPAT.sparseSuper,
      descriptorBytes: GROUP.bytes,
      firstMetaGroup: Number.POSITIVE_INFINITY,
      uuid: '',
      checksumSeed: 0,
    });
    let needed = 1 + usedBlocks + shape.freeBlocks;
    for (let group = 0; group < groups; group++) needed += overheadOf(whole, group);
    const blockCount = Math.max(needed, whole.groupStart(groups - 1) + overheadOf(whole, groups - 1) + 1);
    if (blockCount <= whole.blockCount) return new Geometry({ ...whole.fields, blockCount });
  }
}

/** Hands out blocks in order, so each group is used up to some point and free after it. */
class Formatter {
  readonly image: LayeredImage;
  private next: BlockNumber = 1;

  constructor(private readonly geometry: Geometry) {
    this.image = new LayeredImage(blankImage(BLOCK_BYTES, geometry.blockCount));
  }

  take(): BlockNumber {
    const group = this.geometry.groupOfBlock(this.next);
    this.next = Math.max(this.next, this.geometry.groupStart(group) + overheadOf(this.geometry, group));
    return this.next++;
  }

  /** Lays out a file, and returns its inode's pointers. */
  takeFile(blocks: number): BlockNumber[] {
    let left = blocks;
    const takeTree = (depth: number): BlockNumber => {
      const block = this.take();
      if (depth === 0) left--;
      for (let slot = 0; depth > 0 && slot < POINTERS_PER_BLOCK && left > 0; slot++) {
        setLe32(this.image.edit(block), 4 * slot, takeTree(depth - 1));
      }
      return block;
    };
    const pointers: BlockNumber[] = [];
    while (left > 0) pointers.push(takeTree(Math.max(0, pointers.length + 1 - DIRECT_POINTERS)));
    invariant(pointers.length < POINTERS, 'the journal is too large');
    return pointers;
  }

  writeInode(inode: InodeNumber, mode: number, links: number, blocks: number, pointers: BlockNumber[]): void {
    const { geometry } = this;
    const table = this.blockBitmap(geometry.groupOfInode(inode)) + 2;
    const bytes = this.image.edit(geometry.inodeHome(table, inode)).subarray(geometry.inodeOffset(inode));
    setLe16(bytes, INODE.mode, mode);
    setLe16(bytes, INODE.links, links);
    setLe32(bytes, INODE.size, blocks * BLOCK_BYTES);
    setLe32(bytes, INODE.sectors, ((blocks + indirectBlocksFor(blocks)) * BLOCK_BYTES) / SECTOR_BYTES);
    for (const time of [INODE.atime, INODE.ctime, INODE.mtime]) setLe32(bytes, time, MKFS_SECONDS);
    for (const [slot, pointer] of pointers.entries()) setLe32(bytes, INODE.pointers + 4 * slot, pointer);
  }

  /** Writes the bitmaps, the descriptors, the superblock and their backups. */
  writeGroups(journalPointers: BlockNumber[], journalBlocks: number): void {
    const { geometry, image } = this;
    let freeBlocks = 0;
    for (let group = 0; group < geometry.groupCount; group++) freeBlocks += this.writeGroup(group);
    this.writeSuperblock(image.edit(1), freeBlocks, journalPointers, journalBlocks);
    for (let group = 1; group < geometry.groupCount; group++) {
      const start = geometry.groupStart(group);
      for (let at = 0; at < geometry.headerBlocks(group); at++) image.write(start + at, image.read(1 + at).copy());
      if (geometry.headerBlocks(group) > 0) setLe16(image.edit(start), SUPERBLOCK.groupNumber, group);
    }
  }

  /** The inode bitmap and the inode table follow it. */
  private blockBitmap(group: number): BlockNumber {
    return this.geometry.groupStart(group) + this.geometry.headerBlocks(group);
  }

  /** Returns its free blocks. */
  private writeGroup(group: number): number {
    const { geometry, image } = this;
    const clamp = (value: number, low: number, high: number): number => Math.max(low, Math.min(high, value));
    const blocks = geometry.groupBlocks(group);
    const usedBlocks = clamp(this.next - geometry.groupStart(group), overheadOf(geometry, group), blocks);
    const usedInodes = clamp(FIRST_INODE - group * geometry.inodesPerGroup, 0, geometry.inodesPerGroup);
    const bitmap = this.blockBitmap(group);
    fillBitmap(image.edit(bitmap), usedBlocks, blocks);
    fillBitmap(image.edit(bitmap + 1), usedInodes, geometry.inodesPerGroup);
    const directories = [ROOT_INODE, LOST_AND_FOUND_INODE].filter((inode) => geometry.groupOfInode(inode) === group);
    const descriptor = image.edit(geometry.descriptorHome(group)).subarray(geometry.descriptorOffset(group));
    setLe32(descriptor, GROUP.blockBitmap, bitmap);
    setLe32(descriptor, GROUP.inodeBitmap, bitmap + 1);
    setLe32(descriptor, GROUP.inodeTable, bitmap + 2);
    setLe16(descriptor, GROUP.freeBlocks, blocks - usedBlocks);
    setLe16(descriptor, GROUP.freeInodes, geometry.inodesPerGroup - usedInodes);
    setLe16(descriptor, GROUP.directories, directories.length);
    return blocks - usedBlocks;
  }

  private writeSuperblock(bytes: Uint8Array, freeBlocks: number, journal: BlockNumber[], journalBlocks: number): void {
    const { geometry } = this;
    setLe32(bytes, SUPERBLOCK.inodeCount, geometry.inodeCount);
    setLe32(bytes, SUPERBLOCK.blockCount, geometry.blockCount);
    setLe32(bytes, SUPERBLOCK.freeBlocks, freeBlocks);
    setLe32(bytes, SUPERBLOCK.freeInodes, geometry.inodeCount - FIRST_INODE);
    setLe32(bytes, SUPERBLOCK.firstDataBlock, geometry.firstDataBlock);
    setLe32(bytes, SUPERBLOCK.blocksPerGroup, geometry.blocksPerGroup);
    setLe32(bytes, SUPERBLOCK.clustersPerGroup, geometry.blocksPerGroup);
    setLe32(bytes, SUPERBLOCK.inodesPerGroup, geometry.inodesPerGroup);
    for (const time of [SUPERBLOCK.writeTime, SUPERBLOCK.lastCheck, SUPERBLOCK.mkfsTime])
      setLe32(bytes, time, MKFS_SECONDS);
    setLe16(bytes, SUPERBLOCK.maxMountCount, -1);
    setLe16(bytes, SUPERBLOCK.magic, EXT_MAGIC);
    setLe16(bytes, SUPERBLOCK.state, STATE.valid);
    setLe16(bytes, SUPERBLOCK.errors, ON_ERRORS_CONTINUE);
    setLe32(bytes, SUPERBLOCK.revision, 1);
    setLe32(bytes, SUPERBLOCK.firstInode, FIRST_INODE);
    setLe16(bytes, SUPERBLOCK.inodeSize, INODE.bytes);
    setLe32(bytes, SUPERBLOCK.compat, COMPAT.hasJournal);
    setLe32(bytes, SUPERBLOCK.incompat, INCOMPAT.filetype);
    setLe32(bytes, SUPERBLOCK.roCompat, RO_COMPAT.sparseSuper);
    bytes.set(UUID, SUPERBLOCK.uuid);
    setLe32(bytes, SUPERBLOCK.journalInode, JOURNAL_INODE);
    bytes[SUPERBLOCK.journalBackupType] = JOURNAL_BACKUP_BLOCKS;
    for (const [slot, pointer] of journal.entries()) setLe32(bytes, SUPERBLOCK.journalBackup + 4 * slot, pointer);
    setLe32(bytes, SUPERBLOCK.journalBackup + 4 * (POINTERS + 1), journalBlocks * BLOCK_BYTES);
  }
}

/** Bits past the end of a group are set, as padding. */
function fillBitmap(bitmap: Uint8Array, used: number, length: number): void {
  bitmap.fill(0xff);
  for (let bit = used; bit < length; bit++) setBit(bitmap, bit, false);
}
