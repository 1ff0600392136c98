/** Checks a recovered ext3, and returns its tree. It only reads, and damage is a finding, never an exception. */
import type { BlockNumber, BlockReader } from '../../engine/disk/block.ts';
import { type Geometry, readGeometry } from '../../engine/fs/geometry.ts';
import { COMPAT, GROUP, INCOMPAT, RESIZE_INODE } from '../../engine/fs/layout.ts';
import type { Finding } from '../finding.ts';
import type { Tree } from '../tree.ts';
import { checkBitmaps } from './bitmaps.ts';
import { BlockUsage } from './block-usage.ts';
import { Damage, ENOUGH } from './damage.ts';
import { checkDirectories } from './directories.ts';
import { InodePass } from './inodes.ts';
import { checkResizeInode } from './resize-inode.ts';
import { checkSuperblock } from './superblock.ts';

export interface FsckResult {
  /** Corruption first, then leaks. Empty for a sound file system. */
  readonly damage: readonly Finding[];
  /** Undefined if the check stopped before it had walked the tree. With damage, it holds what could be reached. */
  readonly tree: Tree | undefined;
}

/** Stops at the `limit`th corruption. */
export function fsck(image: BlockReader, limit = 1): FsckResult {
  const damage: Damage = new Damage(limit);
  let tree: Tree | undefined;
  try {
    const geometry = readGeometry(image);
    if ('problem' in geometry) damage.fatal('superblock', geometry.problem);
    checkSuperblock(image, damage);

    const usage = new BlockUsage(geometry, damage);
    const inodes = new InodePass(image, geometry, usage, damage);
    const tables = claimTables(image, geometry, usage, damage);
    usage.inodeTables = tables;
    if (geometry.fields.compat & COMPAT.resizeInode)
      checkResizeInode(image, geometry, tables[geometry.groupOfInode(RESIZE_INODE)], usage, damage);
    tables.forEach((table, group) => void inodes.checkTable(group, table));
    inodes.checkXattrBlocks();
    for (const inode of inodes.unlinked) {
      damage.leak('unreachable inode', `inode ${inode} has no name, was never freed, and is not on the orphan list`);
    }
    const root = checkDirectories(image, inodes.nodes, (geometry.fields.incompat & INCOMPAT.filetype) !== 0, damage);
    tree = { root, freeBlocks: 0, freeInodes: 0 };
    const { freeBlocks, freeInodes } = checkBitmaps(image, geometry, usage, inodes, damage);
    tree = { root, freeBlocks, freeInodes };
  } catch (error) {
    if (error !== ENOUGH) throw error;
  }
  return { damage: damage.leaks.length === 0 ? damage.corruptions : [...damage.corruptions, ...damage.leaks], tree };
}

/** Claims the file system's own blocks. Returns where each group's inode table starts. */
function claimTables(image: BlockReader, geometry: Geometry, usage: BlockUsage, damage: Damage): BlockNumber[] {
  const tables: BlockNumber[] = [];
  for (let group = 0; group < geometry.groupCount; group++) {
    const start = geometry.groupStart(group);
    const end = start + geometry.groupBlocks(group);
    const claim = (block: BlockNumber, length: number): BlockNumber => {
      if (block >= start && block + length <= end && usage.claim(block, length, 0)) return block;
      return damage.fatal(
        'group descriptor',
        `the bitmaps and inode table of group ${group} overlap or lie outside it`,
      );
    };
    claim(start, geometry.headerBlocks(group));
    claim(geometry.groupPointer(image, group, GROUP.blockBitmap), 1);
    claim(geometry.groupPointer(image, group, GROUP.inodeBitmap), 1);
    tables.push(claim(geometry.groupPointer(image, group, GROUP.inodeTable), geometry.inodeTableBlocks));
  }
  return tables;
}
