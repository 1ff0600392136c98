/** ext4's block map. Besides holes and data it has unwritten blocks, which are allocated but read as zeros. */
import { type BlockNumber, SECTOR_BYTES } from '../disk/block.ts';
import type { Handle } from '../journal/handles.ts';
import { invariant } from '../sim/errors.ts';
import type { Task } from '../sim/scheduler.ts';
import { type BlockMap, type BlockStore, blocksPerTrim, dropContent, releaseBlock } from './block-map.ts';
import { writeNode } from './extent-node.ts';
import { ExtentTree } from './extent-tree.ts';
import type { Inode } from './inode.ts';
import { type FileBlock, INODE_FLAG } from './layout.ts';

export class ExtentMap implements BlockMap {
  constructor(private readonly volume: BlockStore) {}

  init(inode: Inode): void {
    inode.flags |= INODE_FLAG.extents;
    writeNode(inode.root, 0, []);
  }

  find(inode: Inode, index: FileBlock): BlockNumber {
    const extent = this.treeOf(inode).holding(index);
    return extent === undefined || extent.isUnwritten ? 0 : extent.block + index - extent.first;
  }

  addMissing(inode: Inode, index: FileBlock, keys: Set<number>): void {
    if (this.treeOf(inode).holding(index) === undefined) keys.add(index);
  }

  credits(inode: Inode, first: FileBlock, last: FileBlock): number {
    const tree = this.treeOf(inode);
    const nodes = new Set<object>();
    for (let index = first; tree.depth > 0 && index <= last; index++)
      for (const node of tree.nodesAbove(index)) nodes.add(node);
    // Each node may change and then split or be freed. The root may gain a level, and may lose every level.
    const [added, freed] = [nodes.size + 1, nodes.size + tree.depth + 1];
    return nodes.size + added + freed + this.volume.allocator.credits(added + freed);
  }

  *map(handle: Handle, inode: Inode, index: FileBlock): Task<BlockNumber> {
    const tree = this.treeOf(inode);
    const extent = tree.holding(index);
    const block = extent === undefined ? yield* this.allocate(handle, inode) : extent.block + index - extent.first;
    tree.put(handle, { first: index, block, length: 1, isUnwritten: false });
    return block;
  }

  /** Fills a hole with an unwritten block, from claimed space. Any other block stays as it is. */
  *preallocate(handle: Handle, inode: Inode, index: FileBlock): Task<BlockNumber> {
    const tree = this.treeOf(inode);
    const extent = tree.holding(index);
    if (extent !== undefined) return extent.block + index - extent.first;
    const block = yield* this.allocate(handle, inode);
    tree.put(handle, { first: index, block, length: 1, isUnwritten: true });
    return block;
  }

  /** Marks unwritten blocks as written, as far as the extent of the first goes. Returns how many. */
  markWritten(handle: Handle, inode: Inode, first: FileBlock, most: number): number {
    const tree = this.treeOf(inode);
    const extent = tree.holding(first);
    invariant(extent?.isUnwritten, 'a block that awaits its conversion is not unwritten');
    const length = Math.min(most, extent.first + extent.length - first);
    tree.put(handle, { first, block: extent.block + first - extent.first, length, isUnwritten: false });
    tree.shrink(handle);
    return length;
  }

  clear(handle: Handle, inode: Inode, first: FileBlock, until: FileBlock, as: 'hole' | 'unwritten'): void {
    const tree = this.treeOf(inode);
    for (let index = first; index < until; index++) {
      const extent = tree.holding(index);
      if (extent === undefined) continue;
      const block = extent.block + index - extent.first;
      (as === 'hole' ? releaseBlock : dropContent)(this.volume, handle, inode, block, false);
      tree.put(handle, { first: index, block: as === 'hole' ? 0 : block, length: 1, isUnwritten: true });
    }
    tree.shrink(handle);
  }

  indirectDepth(): number {
    return 0;
  }

  trimCredits(inode: Inode): number {
    const { depth } = this.treeOf(inode);
    const revokes = inode.type === 'file' ? 0 : blocksPerTrim(inode);
    // The last node of each level may change and be freed, and then the one before it may move up.
    return 1 + revokes + 3 * depth + this.volume.allocator.credits(1 + 2 * depth);
  }

  /** All that it frees lies in one leaf and in one group, which bounds the credits. */
  trim(handle: Handle, inode: Inode, keep: FileBlock): boolean {
    const { geometry } = this.volume;
    const tree = this.treeOf(inode);
    const leaf = tree.nodesAbove(Number.POSITIVE_INFINITY).at(-1);
    let budget = blocksPerTrim(inode);
    let group: number | undefined;
    for (;;) {
      const last = tree.before(Number.POSITIVE_INFINITY);
      if (last === undefined || last.first + last.length <= keep) break;
      const [end, blocksEnd] = [last.first + last.length, last.block + last.length];
      group ??= geometry.groupOfBlock(blocksEnd - 1);
      const isInReach = group === geometry.groupOfBlock(blocksEnd - 1) && tree.nodesAbove(end).at(-1) === leaf;
      if (budget === 0 || !isInReach) return false;
      const length = Math.min(budget, last.length, end - keep, blocksEnd - geometry.groupStart(group));
      for (let block = blocksEnd - length; block < blocksEnd; block++)
        releaseBlock(this.volume, handle, inode, block, false);
      tree.put(handle, { first: end - length, block: 0, length, isUnwritten: false });
      budget -= length;
    }
    tree.shrink(handle);
    return true;
  }

  private treeOf(inode: Inode): ExtentTree {
    return new ExtentTree(this.volume, inode);
  }

  private *allocate(handle: Handle, inode: Inode): Task<BlockNumber> {
    const block = yield* this.volume.allocator.allocateBlock(handle);
    inode.sectors += this.volume.blockSize / SECTOR_BYTES;
    return block;
  }
}
