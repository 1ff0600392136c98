/** Says what a block of a recovered image is for. */
import { type BlockNumber, type BlockReader, getLe32 } from '../../../engine/disk/block.ts';
import { type Geometry, superblockField } from '../../../engine/fs/geometry.ts';
import {
  COMPAT,
  DIRECT_POINTERS,
  GROUP,
  INODE,
  INODE_FLAG,
  type InodeNumber,
  POINTERS,
  SUPERBLOCK,
} from '../../../engine/fs/layout.ts';
import { depthOf, entriesOf } from '../../../engine/fs/recovery/extent-nodes.ts';
import { mapFile } from '../../../engine/fs/recovery/map-file.ts';
import { shorten } from '../../../oracles/describe-call.ts';
import type { Extent, TreeNode } from '../../../oracles/tree.ts';

export interface BlockName {
  readonly kind: 'metadata' | 'data';
  readonly of: string;
}

/** For the blocks whose place is fixed when the file system is made. */
export function tableName(image: BlockReader, geometry: Geometry, block: BlockNumber): string | undefined {
  if (!geometry.holdsBlock(block)) return 'a block outside the file system';
  return (
    headerName(geometry, block) ?? groupTableName(image, geometry, block) ?? orphanFileName(image, geometry, block)
  );
}

function headerName(geometry: Geometry, block: BlockNumber): string | undefined {
  const group = geometry.groupOfBlock(block);
  const within = block - geometry.groupStart(group);
  if (within >= geometry.headerBlocks(group)) return undefined;
  if (within === 0 && geometry.hasSuperblock(group)) return group === 0 ? 'superblock' : 'backup superblock';
  // With meta_bg, descriptors that are no backup lie in later groups too.
  return group === 0 || block === geometry.descriptorHome(group) ? 'group descriptors' : 'backup group descriptors';
}

/** With flex_bg, a group's bitmaps and inode table may lie in any other. */
function groupTableName(image: BlockReader, geometry: Geometry, block: BlockNumber): string | undefined {
  for (let group = 0; group < geometry.groupCount; group++) {
    const suffix = geometry.groupCount > 1 ? ` of group ${group}` : '';
    if (block === geometry.groupPointer(image, group, GROUP.blockBitmap)) return `block bitmap${suffix}`;
    if (block === geometry.groupPointer(image, group, GROUP.inodeBitmap)) return `inode bitmap${suffix}`;
    const index = block - geometry.groupPointer(image, group, GROUP.inodeTable);
    if (index < 0 || index >= geometry.inodeTableBlocks) continue;
    const first = group * geometry.inodesPerGroup + index * geometry.inodesPerBlock + 1;
    return `inode table (inodes ${first}-${first + geometry.inodesPerBlock - 1})`;
  }
  return undefined;
}

function orphanFileName(image: BlockReader, geometry: Geometry, block: BlockNumber): string | undefined {
  if (!(geometry.fields.compat & COMPAT.orphanFile)) return undefined;
  const fields = inodeBytes(image, geometry, superblockField(image, SUPERBLOCK.orphanFileInode));
  if (fields === undefined) return undefined;
  const length = Math.floor(getLe32(fields, INODE.size) / geometry.blockSize);
  const { blocks } = mapFile(image, geometry, fields.subarray(INODE.pointers), hasExtents(fields), length);
  return blocks.includes(block) ? 'orphan file' : undefined;
}

/** For the blocks of files and directories. `root` is from an fsck of `image`. */
export function ownerName(
  image: BlockReader,
  geometry: Geometry,
  root: TreeNode,
  block: BlockNumber,
): BlockName | undefined {
  const pending = [{ path: '', node: root }];
  const search = new MapSearch(image, geometry, block);
  const holdsIt = (extent: Extent): boolean => block >= extent.block && block < extent.block + extent.length;
  for (const { path, node } of pending) {
    const named = (kind: BlockName['kind'], what: string): BlockName => ({
      kind,
      of: `${what} ${shorten(path || '/')}`,
    });
    if (node.extents.some(holdsIt) || node.unwritten.some(holdsIt)) {
      if (node.type === 'file') return named('data', 'data of');
      return named('metadata', node.type === 'dir' ? 'directory' : node.type);
    }
    const fields = inodeBytes(image, geometry, node.inode);
    if (fields !== undefined && getLe32(fields, INODE.xattrBlock) === block) return named('metadata', 'attributes of');
    const hasMap = fields !== undefined && node.inline === undefined && (node.type === 'file' || node.type === 'dir');
    if (hasMap && search.isInMapOf(fields))
      return named('metadata', hasExtents(fields) ? 'extent block of' : 'indirect block of');
    for (const [name, child] of node.entries ?? []) pending.push({ path: `${path}/${name}`, node: child });
  }
  return undefined;
}

/** Looks for one block among the indirect and extent blocks of many files. None is read twice, so cycles end. */
class MapSearch {
  private readonly searched = new Set<BlockNumber>();

  constructor(
    private readonly image: BlockReader,
    private readonly geometry: Geometry,
    private readonly wanted: BlockNumber,
  ) {}

  isInMapOf(fields: Uint8Array): boolean {
    const pointers = fields.subarray(INODE.pointers, INODE.pointers + 4 * POINTERS);
    if (hasExtents(fields)) return this.isBelow(pointers, depthOf(pointers));
    for (let slot = DIRECT_POINTERS; slot < POINTERS; slot++)
      if (this.isOrIsBelow(getLe32(pointers, 4 * slot), slot + 1 - DIRECT_POINTERS)) return true;
    return false;
  }

  private isBelow(node: Uint8Array | undefined, depth: number): boolean {
    const children = node !== undefined && depth > 0 ? entriesOf(node, depth) : undefined;
    return (children ?? []).some(({ block }) => block === this.wanted || this.isBelow(this.enter(block), depth - 1));
  }

  private isOrIsBelow(indirect: BlockNumber, depth: number): boolean {
    if (indirect !== 0 && indirect === this.wanted) return true;
    const pointers = depth > 1 ? this.enter(indirect) : undefined;
    for (let at = 0; pointers !== undefined && at < pointers.length; at += 4)
      if (this.isOrIsBelow(getLe32(pointers, at), depth - 1)) return true;
    return false;
  }

  private enter(block: BlockNumber): Uint8Array | undefined {
    if (block === 0 || !this.geometry.holdsBlock(block) || this.searched.has(block)) return undefined;
    this.searched.add(block);
    return this.image.read(block).bytes;
  }
}

function hasExtents(fields: Uint8Array): boolean {
  return (getLe32(fields, INODE.flags) & INODE_FLAG.extents) !== 0;
}

function inodeBytes(image: BlockReader, geometry: Geometry, inode: InodeNumber): Uint8Array | undefined {
  if (inode < 1 || inode > geometry.inodeCount) return undefined;
  const home = geometry.inodeHome(geometry.groupPointer(image, geometry.groupOfInode(inode), GROUP.inodeTable), inode);
  return geometry.holdsBlock(home) ? image.read(home).bytes.subarray(geometry.inodeOffset(inode)) : undefined;
}
