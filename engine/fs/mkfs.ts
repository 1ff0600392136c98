/** Formats an ext3 or an ext4, as mke2fs would with the features that disk-plan.ts names. */
import { type BlockNumber, getBit, SECTOR_BYTES, setBit, setLe16, setLe32 } from '../disk/block.ts';
import { blankImage, LayeredImage } from '../disk/image.ts';
import { initJournalSuperblock } from '../journal/superblock.ts';
import { invariant } from '../sim/errors.ts';
import { type Format, SMALL_EXT3 } from './calls.ts';
import { type Checksums, checksumsOf, sealSuperblock } from './checksums.ts';
import { initDirectoryBlock, insertEntry } from './directory-block.ts';
import { type DiskShape, planDisk } from './disk-plan.ts';
import { type Entry, indexEntry, merged, writeNode } from './extent-node.ts';
import { type Geometry, superblockOffset } from './geometry.ts';
import { Inode } from './inode.ts';
import {
  CHECKSUM_TYPE_CRC32C,
  DIRECT_POINTERS,
  EXT_MAGIC,
  extentCapacity,
  FIRST_INODE,
  GROUP,
  GROUP_FLAG,
  HASH_VERSION,
  INCOMPAT,
  INODE,
  INODE_EXTRA_BYTES,
  INODE_FLAG,
  type InodeNumber,
  JOURNAL_BACKUP_BLOCKS,
  JOURNAL_INODE,
  ON_ERRORS_CONTINUE,
  POINTERS,
  ROOT_INODE,
  STATE,
  SUPERBLOCK,
  SUPERBLOCK_BYTES,
  SUPERBLOCK_FLAG,
} from './layout.ts';

/** A realistic date: e2fsck takes a small deletion time for a link of the orphan list. */
export const MKFS_SECONDS = 1_700_000_000;

const LOST_AND_FOUND_INODE = FIRST_INODE;
const LOG_GROUPS_PER_FLEX = 4;

export function mkfs(shape: DiskShape, format: Format = SMALL_EXT3): LayeredImage {
  const { geometry, journalBlocks, logBlocks } = planDisk(shape, format);
  const formatter = new Formatter(geometry);
  const { image, checksums } = formatter;

  const root = formatter.addFile(ROOT_INODE, 'dir', 0o755, 3, 1);
  const lostAndFound = formatter.addFile(LOST_AND_FOUND_INODE, 'dir', 0o700, 2, 1);
  for (const { inode, start } of [root, lostAndFound]) {
    const bytes = image.edit(start);
    initDirectoryBlock(bytes, checksums.directoryTailBytes, inode.number, ROOT_INODE);
    if (inode === root.inode) insertEntry(bytes, Buffer.from('lost+found'), LOST_AND_FOUND_INODE, 'dir');
    checksums.sealDirectoryBlock(bytes, inode);
  }
  const journal = formatter.addFile(JOURNAL_INODE, 'file', 0o600, 1, journalBlocks);
  const uuid = Buffer.from(geometry.fields.uuid, 'hex');
  initJournalSuperblock(image.edit(journal.start), logBlocks, shape.firstSequence ?? 1, uuid, geometry.isWide);
  formatter.writeGroups(journal.inode);
  return image;
}

class Formatter {
  readonly image: LayeredImage;
  readonly checksums: Checksums;
  /** A bit for each block of the disk. */
  private readonly used: Uint8Array;
  /** By group. */
  private readonly blockBitmaps: BlockNumber[] = [];
  private readonly inodeBitmaps: BlockNumber[] = [];
  private readonly inodeTables: BlockNumber[] = [];
  /** Where the search for a file's next block starts. */
  private next: BlockNumber;

  constructor(private readonly geometry: Geometry) {
    const { blockSize, blockCount, groupCount, fields } = geometry;
    this.image = new LayeredImage(blankImage(blockSize, blockCount));
    this.checksums = checksumsOf(geometry);
    this.used = new Uint8Array(Math.ceil(blockCount / 8));
    this.next = geometry.firstDataBlock;
    for (let group = 0; group < groupCount; group++)
      this.take(geometry.groupStart(group), geometry.headerBlocks(group));
    // With flex_bg, the first of several groups holds the tables of all.
    const together = fields.incompat & INCOMPAT.flexGroups ? 2 ** LOG_GROUPS_PER_FLEX : 1;
    for (let first = 0; first < groupCount; first += together) {
      for (const homes of [this.blockBitmaps, this.inodeBitmaps, this.inodeTables]) {
        const length = homes === this.inodeTables ? geometry.inodeTableBlocks : 1;
        while (homes.length < Math.min(groupCount, first + together))
          homes.push(this.take(geometry.groupStart(first), length));
      }
    }
  }

  /** Lays out a file without holes. `start` is its first block. */
  addFile(
    number: InodeNumber,
    type: 'file' | 'dir',
    mode: number,
    links: number,
    blocks: number,
  ): { inode: Inode; start: BlockNumber } {
    const { geometry } = this;
    const inode = Object.assign(new Inode(0, type, ''), { number, mode, links, diskSize: blocks * geometry.blockSize });
    inode.atime = inode.ctime = inode.mtime = MKFS_SECONDS;
    const start = geometry.hasExtents ? this.mapByExtents(inode, blocks) : this.mapByPointers(inode, blocks);
    const table = this.inodeTables[geometry.groupOfInode(number)];
    const bytes = this.image.edit(geometry.inodeHome(table, number)).subarray(geometry.inodeOffset(number));
    inode.store(bytes, 0);
    if (geometry.fields.inodeSize > INODE.bytes) setLe16(bytes, INODE.extraSize, INODE_EXTRA_BYTES);
    this.checksums.sealInode(bytes, number);
    return { inode, start };
  }

  /** Writes the bitmaps, the descriptors, the superblock and their backups. */
  writeGroups(journal: Inode): void {
    const { geometry, image } = this;
    const { firstDataBlock, blockSize } = geometry;
    let freeBlocks = 0;
    for (let group = 0; group < geometry.groupCount; group++) freeBlocks += this.writeGroup(group);
    for (let group = 0; group < geometry.groupCount; group++) {
      if (!geometry.hasSuperblock(group)) continue;
      const start = geometry.groupStart(group);
      const superblock = image.edit(start).subarray(group === 0 ? superblockOffset(blockSize) : 0);
      writeSuperblock(superblock, geometry, freeBlocks, journal);
      setLe16(superblock, SUPERBLOCK.groupNumber, group);
      sealSuperblock(superblock);
      for (let at = 1; at <= geometry.descriptorBlocks; at++) image.write(start + at, image.read(firstDataBlock + at));
    }
  }

  /** Takes the first free run of blocks from `from` on. */
  private take(from: BlockNumber, length: number): BlockNumber {
    let start = from;
    for (let at = start; at < start + length; at++) if (getBit(this.used, at)) start = at + 1;
    invariant(start + length <= this.geometry.blockCount, 'the disk is too small for its own tables');
    for (let at = start; at < start + length; at++) setBit(this.used, at, true);
    return start;
  }

  private takeFor(inode: Inode): BlockNumber {
    this.next = this.take(this.next, 1);
    inode.sectors += this.geometry.blockSize / SECTOR_BYTES;
    return this.next;
  }

  private mapByPointers(inode: Inode, blocks: number): BlockNumber {
    const data: BlockNumber[] = [];
    const takeTree = (depth: number): BlockNumber => {
      const block = this.takeFor(inode);
      if (depth === 0) data.push(block);
      for (let slot = 0; depth > 0 && slot < this.geometry.pointersPerBlock && data.length < blocks; slot++)
        setLe32(this.image.edit(block), 4 * slot, takeTree(depth - 1));
      return block;
    };
    for (let slot = 0; data.length < blocks; slot++)
      setLe32(inode.root, 4 * slot, takeTree(Math.max(0, slot + 1 - DIRECT_POINTERS)));
    return data[0];
  }

  private mapByExtents(inode: Inode, blocks: number): BlockNumber {
    const single = (_: unknown, first: number): Entry => ({
      first,
      block: this.takeFor(inode),
      length: 1,
      isUnwritten: false,
    });
    let entries = merged(Array.from({ length: blocks }, single));
    const start = entries[0].block;
    let depth = 0;
    for (; entries.length > extentCapacity(inode.root.length); depth++) {
      const above: Entry[] = [];
      while (entries.length > 0) {
        above.push(indexEntry(entries[0].first, this.takeFor(inode)));
        const node = this.image.edit(this.next);
        writeNode(node, depth, entries.splice(0, extentCapacity(node.length)));
        this.checksums.sealExtentBlock(node, inode);
      }
      entries = above;
    }
    writeNode(inode.root, depth, entries);
    inode.flags |= INODE_FLAG.extents;
    return start;
  }

  /** Returns its free blocks. Bits past the end of a group are set, as padding. */
  private writeGroup(group: number): number {
    const { geometry, image, checksums } = this;
    const { inodesPerGroup } = geometry;
    const blockBitmap = image.edit(this.blockBitmaps[group]).fill(0xff);
    let freeBlocks = 0;
    for (let bit = 0; bit < geometry.groupBlocks(group); bit++) {
      if (getBit(this.used, geometry.groupStart(group) + bit)) continue;
      setBit(blockBitmap, bit, false);
      freeBlocks++;
    }
    const inodeBitmap = image.edit(this.inodeBitmaps[group]).fill(0xff);
    const freeInodes = Math.max(0, Math.min(inodesPerGroup, (group + 1) * inodesPerGroup - FIRST_INODE));
    for (let bit = inodesPerGroup - freeInodes; bit < inodesPerGroup; bit++) setBit(inodeBitmap, bit, false);
    const directories = [ROOT_INODE, LOST_AND_FOUND_INODE].filter((inode) => geometry.groupOfInode(inode) === group);
    const descriptor = image.edit(geometry.descriptorHome(group)).subarray(geometry.descriptorOffset(group));
    setLe32(descriptor, GROUP.blockBitmap, this.blockBitmaps[group]);
    setLe32(descriptor, GROUP.inodeBitmap, this.inodeBitmaps[group]);
    setLe32(descriptor, GROUP.inodeTable, this.inodeTables[group]);
    setLe16(descriptor, GROUP.freeBlocks, freeBlocks);
    setLe16(descriptor, GROUP.freeInodes, freeInodes);
    setLe16(descriptor, GROUP.directories, directories.length);
    if (geometry.hasChecksums) {
      setLe16(descriptor, GROUP.flags, GROUP_FLAG.tableZeroed);
      setLe16(descriptor, GROUP.unusedInodes, freeInodes);
    }
    checksums.sealBitmap(descriptor, 'block', blockBitmap);
    checksums.sealBitmap(descriptor, 'inode', inodeBitmap);
    checksums.sealDescriptor(descriptor, group);
    return freeBlocks;
  }
}

function writeSuperblock(bytes: Uint8Array, geometry: Geometry, freeBlocks: number, journal: Inode): void {
  const { fields } = geometry;
  const uuid = Buffer.from(fields.uuid, 'hex');
  setLe32(bytes, SUPERBLOCK.inodeCount, geometry.inodeCount);
  setLe32(bytes, SUPERBLOCK.blockCount, geometry.blockCount);
  setLe32(bytes, SUPERBLOCK.freeBlocks, freeBlocks);
  setLe32(bytes, SUPERBLOCK.freeInodes, geometry.inodeCount - FIRST_INODE);
  setLe32(bytes, SUPERBLOCK.firstDataBlock, geometry.firstDataBlock);
  for (const size of [SUPERBLOCK.logBlockSize, SUPERBLOCK.logClusterSize])
    setLe32(bytes, size, Math.log2(geometry.blockSize / SUPERBLOCK_BYTES));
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
  setLe16(bytes, SUPERBLOCK.inodeSize, fields.inodeSize);
  setLe32(bytes, SUPERBLOCK.compat, fields.compat);
  setLe32(bytes, SUPERBLOCK.incompat, fields.incompat);
  setLe32(bytes, SUPERBLOCK.roCompat, fields.roCompat);
  bytes.set(uuid, SUPERBLOCK.uuid);
  setLe32(bytes, SUPERBLOCK.journalInode, JOURNAL_INODE);
  bytes[SUPERBLOCK.journalBackupType] = JOURNAL_BACKUP_BLOCKS;
  bytes.set(journal.root, SUPERBLOCK.journalBackup);
  setLe32(bytes, SUPERBLOCK.journalBackup + 4 * (POINTERS + 1), journal.diskSize);
  if (!geometry.hasExtents) return;
  // What ext4's features need.
  bytes.set(uuid, SUPERBLOCK.hashSeed);
  bytes[SUPERBLOCK.hashVersion] = HASH_VERSION.halfMd4;
  setLe32(bytes, SUPERBLOCK.flags, SUPERBLOCK_FLAG.signedHash);
  setLe16(bytes, SUPERBLOCK.descriptorBytes, fields.descriptorBytes);
  for (const size of [SUPERBLOCK.minExtraSize, SUPERBLOCK.wantedExtraSize]) setLe16(bytes, size, INODE_EXTRA_BYTES);
  bytes[SUPERBLOCK.logGroupsPerFlex] = LOG_GROUPS_PER_FLEX;
  bytes[SUPERBLOCK.checksumType] = CHECKSUM_TYPE_CRC32C;
}
