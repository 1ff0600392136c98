import { type BlockNumber, type BlockReader, getLe16, getLe32 } from '../../disk/block.ts';
import type { LogBlocks } from '../../journal/journal.ts';
import { type BadSuperblock, readGeometry, superblockOffset } from '../geometry.ts';
import {
  EXTENT_HEADER,
  EXTENT_MAGIC,
  fileTypeOf,
  GROUP,
  INODE,
  INODE_FLAG,
  JOURNAL_BACKUP_BLOCKS,
  POINTERS,
  SUPERBLOCK,
  SUPERBLOCK_BYTES,
} from '../layout.ts';
import { mapFile } from './map-file.ts';

export interface ByteRange {
  readonly block: BlockNumber;
  readonly start: number;
  readonly end: number;
}

export interface JournalLocation {
  /** Undefined for a file system without a journal. */
  readonly log: LogBlocks | undefined;
  /** The bytes that led to it. An image that agrees on these has its journal in the same place. */
  readonly evidence: readonly ByteRange[];
}

/** The largest journal that mke2fs makes. */
const MAX_LOG_BLOCKS = 10_240_000;

/** Finds the journal's blocks before any replay, which is safe because nothing ever moves them. */
export function locateJournal(image: BlockReader): JournalLocation | BadSuperblock {
  const geometry = readGeometry(image);
  if ('problem' in geometry) return geometry;
  const base = superblockOffset(image.blockSize);
  const evidence: ByteRange[] = [
    [SUPERBLOCK.inodeCount, SUPERBLOCK.reservedBlocks],
    [SUPERBLOCK.firstDataBlock, SUPERBLOCK.mountTime],
    [SUPERBLOCK.magic, SUPERBLOCK.state],
    [SUPERBLOCK.firstInode, SUPERBLOCK.groupNumber],
    [SUPERBLOCK.journalInode, SUPERBLOCK.lastOrphan],
  ].map(([start, end]) => ({ block: geometry.firstDataBlock, start: base + start, end: base + end }));
  const inode = geometry.fields.journalInode;
  if (inode === 0) return { log: undefined, evidence };

  const group = geometry.groupOfInode(inode);
  const tableField = geometry.descriptorOffset(group) + GROUP.inodeTable;
  const home = geometry.inodeHome(geometry.groupPointer(image, group, GROUP.inodeTable), inode);
  if (!geometry.holdsBlock(home)) return { problem: 'the inode table is outside the file system' };
  const { bytes } = image.read(home);
  const at = geometry.inodeOffset(inode);
  evidence.push(
    { block: geometry.descriptorHome(group), start: tableField, end: tableField + 4 },
    { block: home, start: at + INODE.mode, end: at + INODE.atime },
    { block: home, start: at + INODE.pointers, end: at + INODE.pointers + 4 * POINTERS },
  );
  if (geometry.isWide) {
    const { firstDataBlock } = geometry;
    evidence.push(
      { block: firstDataBlock, start: base + SUPERBLOCK.descriptorBytes, end: base + SUPERBLOCK.descriptorBytes + 2 },
      { block: geometry.descriptorHome(group), start: tableField + GROUP.high, end: tableField + GROUP.high + 4 },
    );
  }
  if (geometry.hasExtents) evidence.push({ block: home, start: at + INODE.flags, end: at + INODE.flags + 4 });
  let hasExtents = (getLe32(bytes, at + INODE.flags) & INODE_FLAG.extents) !== 0;
  let pointers = bytes.subarray(at + INODE.pointers);
  let size = getLe32(bytes, at + INODE.size) + getLe32(bytes, at + INODE.sizeHigh) * 2 ** 32;
  if (fileTypeOf(getLe16(bytes, at + INODE.mode)) !== 'file') {
    // The inode may itself be waiting in the log. Like e2fsck, go by the superblock's backup of it.
    const superblock = image.read(geometry.firstDataBlock).bytes.subarray(base);
    const hasBackup = superblock[SUPERBLOCK.journalBackupType] === JOURNAL_BACKUP_BLOCKS;
    pointers = superblock.subarray(SUPERBLOCK.journalBackup);
    hasExtents = getLe16(pointers, EXTENT_HEADER.magic) === EXTENT_MAGIC;
    size = hasBackup ? getLe32(pointers, 4 * POINTERS) * 2 ** 32 + getLe32(pointers, 4 * POINTERS + 4) : 0;
    evidence.push({ block: geometry.firstDataBlock, start: base, end: base + SUPERBLOCK_BYTES });
  }
  const length = Math.floor(size / image.blockSize);
  if (length < 2 || length > Math.min(geometry.blockCount, MAX_LOG_BLOCKS)) {
    return { problem: `inode ${inode} is not a journal` };
  }

  const { blocks: log, nodes } = mapFile(image, geometry, pointers, hasExtents && geometry.hasExtents, length);
  if (log.length < length) return { problem: `the journal has a hole or a bad pointer at its block ${log.length}` };
  for (const block of nodes) evidence.push({ block, start: 0, end: image.blockSize });
  return { log, evidence };
}
