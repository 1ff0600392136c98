/** Checks the orphan file: blocks of slots for inode numbers, all of which are empty after a recovery. */
import { type BlockReader, getLe32 } from '../../engine/disk/block.ts';
import { superblockField } from '../../engine/fs/geometry.ts';
import { type InodeNumber, ORPHAN_MAGIC, ORPHAN_TAIL, SUPERBLOCK } from '../../engine/fs/layout.ts';
import { isOrphanBlockIntact } from './checksums.ts';
import type { Damage } from './damage.ts';
import type { InodePass } from './inodes.ts';

/** For a file system with that feature. It takes the file out of the tree's nodes, since no directory names it. */
export function checkOrphanFile(image: BlockReader, inodes: InodePass, damage: Damage): void {
  const inode = superblockField(image, SUPERBLOCK.orphanFileInode);
  const file = inodes.nodes.get(inode);
  if (file?.type !== 'file') {
    damage.corrupt('orphan list', `the orphan file, inode ${inode}, is not a regular file`);
    return;
  }
  inodes.nodes.delete(inode);
  inodes.hidden.push(inode);
  const blocks = file.extents.reduce((sum, { length }) => sum + length, 0);
  if (blocks === 0 || blocks * image.blockSize !== file.size) {
    damage.corrupt('orphan list', `the orphan file has size ${file.size}, but ${blocks} blocks`);
    return;
  }
  for (const { block, length } of file.extents) {
    for (let home = block; home < block + length; home++) {
      const content = image.read(home);
      if (file.seed !== undefined && !isOrphanBlockIntact(content, file.seed, home))
        damage.corrupt('checksum', `block ${home} of the orphan file fails its checksum`);
      if (getLe32(content.bytes, image.blockSize - ORPHAN_TAIL.bytes + ORPHAN_TAIL.magic) !== ORPHAN_MAGIC)
        damage.corrupt('orphan list', `block ${home} of the orphan file has no magic number`);
      const orphan = content.parse(firstOrphan);
      if (orphan !== 0) damage.corrupt('orphan list', `the orphan file still holds inode ${orphan}`);
    }
  }
}

function firstOrphan(bytes: Uint8Array): InodeNumber {
  for (let at = 0; at < bytes.length - ORPHAN_TAIL.bytes; at += 4)
    if (getLe32(bytes, at) !== 0) return getLe32(bytes, at);
  return 0;
}
