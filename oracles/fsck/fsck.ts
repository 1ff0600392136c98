/** Checks a recovered ext3 or ext4, and returns its tree. It only reads, and damage is a finding, never an exception. */
import type { BlockReader } from '../../engine/disk/block.ts';
import { readGeometry } from '../../engine/fs/geometry.ts';
import { COMPAT, RESIZE_INODE } from '../../engine/fs/layout.ts';
import type { Finding } from '../finding.ts';
import type { Tree } from '../tree.ts';
import { checkBitmaps } from './bitmaps.ts';
import { BlockUsage } from './block-usage.ts';
import { Damage, ENOUGH } from './damage.ts';
import { checkDirectories } from './directories.ts';
import { checkGroups } from './groups.ts';
import { InodePass } from './inodes.ts';
import { checkOrphanFile } from './orphan-file.ts';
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
    checkSuperblock(image, geometry, damage);

    const usage = new BlockUsage(geometry, damage);
    const inodes = new InodePass(image, geometry, usage, damage);
    const groups = checkGroups(image, geometry, usage, damage);
    const tables = groups.map(({ inodeTable }) => inodeTable);
    usage.inodeTables = tables;
    if (geometry.fields.compat & COMPAT.resizeInode)
      checkResizeInode(image, geometry, tables[geometry.groupOfInode(RESIZE_INODE)], usage, damage);
    groups.forEach((group, number) => void inodes.checkTable(number, group));
    inodes.checkJournal();
    inodes.checkXattrBlocks();
    if (geometry.fields.compat & COMPAT.orphanFile) checkOrphanFile(image, inodes, damage);
    for (const inode of inodes.unlinked) {
      damage.leak('unreachable inode', `inode ${inode} has no name, was never freed, and is not on the orphan list`);
    }
    const root = checkDirectories(image, geometry, inodes.nodes, damage);
    tree = { root, freeBlocks: 0, freeInodes: 0 };
    const { freeBlocks, freeInodes } = checkBitmaps(image, geometry, groups, usage, inodes, damage);
    tree = { root, freeBlocks, freeInodes };
  } catch (error) {
    if (error !== ENOUGH) throw error;
  }
  return { damage: damage.leaks.length === 0 ? damage.corruptions : [...damage.corruptions, ...damage.leaks], tree };
}
