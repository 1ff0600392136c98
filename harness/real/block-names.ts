/** Says what a block of a recovered image is for. */
import { type BlockNumber, type BlockReader, getLe32 } from '../../engine/disk/block.ts';
import type { Geometry } from '../../engine/fs/geometry.ts';
import { DIRECT_POINTERS, GROUP, INODE, POINTERS } from '../../engine/fs/layout.ts';
import { shorten } from '../../oracles/describe-call.ts';
import type { TreeNode } from '../../oracles/tree.ts';

export interface BlockName {
  readonly kind: 'metadata' | 'data';
  readonly of: string;
}

/** For the blocks whose place is fixed when the file system is made. */
export function tableName(image: BlockReader, geometry: Geometry, block: BlockNumber): string | undefined {
  if (!geometry.holdsBlock(block)) return 'a block outside the file system';
  const group = geometry.groupOfBlock(block);
  const within = block - geometry.groupStart(group);
  if (within < geometry.headerBlocks(group))
    return `${group > 0 ? 'backup ' : ''}${within === 0 ? 'superblock' : 'group descriptors'}`;
  const suffix = geometry.groupCount > 1 ? ` of group ${group}` : '';
  if (block === geometry.groupPointer(image, group, GROUP.blockBitmap)) return `block bitmap${suffix}`;
  if (block === geometry.groupPointer(image, group, GROUP.inodeBitmap)) return `inode bitmap${suffix}`;
  const index = block - geometry.groupPointer(image, group, GROUP.inodeTable);
  if (index < 0 || index >= geometry.inodeTableBlocks) return undefined;
  const first = group * geometry.inodesPerGroup + index * geometry.inodesPerBlock + 1;
  return `inode table (inodes ${first}-${first + geometry.inodesPerBlock - 1})`;
}

/** For the blocks of files and directories. `root` is from an fsck of `image`. */
export function ownerName(
  image: BlockReader,
  geometry: Geometry,
  root: TreeNode,
  block: BlockNumber,
): BlockName | undefined {
  const pending = [{ path: '', node: root }];
  const searched = new Set<BlockNumber>();
  const leadsTo = (indirect: BlockNumber, depth: number): boolean => {
    if (indirect === 0 || !geometry.holdsBlock(indirect)) return false;
    if (indirect === block) return true;
    if (depth === 1 || searched.has(indirect)) return false;
    searched.add(indirect);
    const { bytes } = image.read(indirect);
    for (let at = 0; at < bytes.length; at += 4) if (leadsTo(getLe32(bytes, at), depth - 1)) return true;
    return false;
  };
  for (const { path, node } of pending) {
    const named = (kind: BlockName['kind'], what: string): BlockName => ({
      kind,
      of: `${what} ${shorten(path || '/')}`,
    });
    if (node.extents.some((extent) => block >= extent.block && block < extent.block + extent.length)) {
      if (node.type === 'file') return named('data', 'data of');
      return named('metadata', node.type === 'dir' ? 'directory' : node.type);
    }
    const table = geometry.groupPointer(image, geometry.groupOfInode(node.inode), GROUP.inodeTable);
    const inode = image.read(geometry.inodeHome(table, node.inode)).bytes.subarray(geometry.inodeOffset(node.inode));
    if (getLe32(inode, INODE.xattrBlock) === block) return named('metadata', 'attributes of');
    for (let slot = DIRECT_POINTERS; slot < POINTERS && (node.type === 'file' || node.type === 'dir'); slot++) {
      if (leadsTo(getLe32(inode, INODE.pointers + 4 * slot), slot + 1 - DIRECT_POINTERS))
        return named('metadata', 'indirect block of');
    }
    for (const [name, child] of node.entries ?? []) pending.push({ path: `${path}/${name}`, node: child });
  }
  return undefined;
}
