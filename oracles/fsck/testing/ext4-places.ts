// Where the structures of the ext4 fixtures lie. Each function takes what `planter` hands to a plant.
import { getLe32 } from '../../../engine/disk/block.ts';
import { EXTENT, EXTENT_HEADER, EXTENT_INDEX, INODE, SUPERBLOCK } from '../../../engine/fs/layout.ts';

/** With 1 KiB blocks, this file's extent tree has a root, one interior node and several leaves. */
export const DEEP_FILE = '/striped';

export const extentRoot = ({ inode }, which = DEEP_FILE) => inode(which).subarray(INODE.pointers, INODE.generation);
export const firstChild = (node) => getLe32(node, EXTENT_HEADER.bytes + EXTENT_INDEX.block);
export const interiorHome = (disk) => firstChild(extentRoot(disk));
export const interiorNode = (disk) => disk.image.edit(interiorHome(disk));
export const leafHome = (disk) => firstChild(interiorNode(disk));
export const leafNode = (disk) => disk.image.edit(leafHome(disk));

export const attributeHome = ({ inode }) => getLe32(inode('/unwritten'), INODE.xattrBlock);
export const orphanFileInode = ({ superblock }) => getLe32(superblock, SUPERBLOCK.orphanFileInode);
/** The first block. The file is one extent. */
export const orphanFileHome = (disk) =>
  getLe32(extentRoot(disk, orphanFileInode(disk)), EXTENT_HEADER.bytes + EXTENT.block);
