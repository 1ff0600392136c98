/**
 * The orphan list holds the inodes whose blocks a crash would otherwise leak: unlinked ones, and those in the
 * middle of a truncate. The superblock names the head, and each member's deletion time names the next.
 * The caller stores the inode that it adds or removes.
 */
import { setLe32 } from '../disk/block.ts';
import type { Handle } from '../journal/handles.ts';
import { sealSuperblock } from './checksums.ts';
import { superblockOffset } from './geometry.ts';
import type { Inode } from './inode.ts';
import { INODE, type InodeNumber, SUPERBLOCK } from './layout.ts';
import type { Volume } from './volume.ts';

export function addOrphan(volume: Volume, handle: Handle, inode: Inode): void {
  if (volume.orphans.includes(inode)) return;
  inode.dtime = volume.orphans[0]?.number ?? 0;
  volume.orphans.unshift(inode);
  setHead(volume, handle, inode.number);
}

export function removeOrphan(volume: Volume, handle: Handle, inode: Inode): void {
  const at = volume.orphans.indexOf(inode);
  if (at < 0) return;
  volume.orphans.splice(at, 1);
  if (at === 0) setHead(volume, handle, inode.dtime);
  else {
    const previous = volume.orphans[at - 1];
    previous.dtime = inode.dtime;
    const table = handle.modify(volume.allocator.inodeBlock(previous.number));
    const stored = table.subarray(volume.geometry.inodeOffset(previous.number));
    setLe32(stored, INODE.dtime, previous.dtime);
    volume.checksums.sealInode(stored, previous.number);
  }
  inode.dtime = 0;
}

function setHead(volume: Volume, handle: Handle, head: InodeNumber): void {
  const { firstDataBlock, blockSize } = volume.geometry;
  const superblock = handle
    .modify(volume.cache.get(firstDataBlock, 'superblock'))
    .subarray(superblockOffset(blockSize));
  setLe32(superblock, SUPERBLOCK.lastOrphan, head);
  sealSuperblock(superblock);
}
