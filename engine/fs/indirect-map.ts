/** ext3's block map: a tree of direct, single, double and triple indirect pointers. */
import { type BlockNumber, getLe32, SECTOR_BYTES, setLe32 } from '../disk/block.ts';
import type { CachedBlock } from '../journal/cache.ts';
import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import { type BlockMap, type BlockStore, blocksPerTrim, releaseBlock } from './block-map.ts';
import type { Inode } from './inode.ts';
import { DIRECT_POINTERS, type FileBlock, POINTERS } from './layout.ts';

const LEVELS = 3;

/** The indirect levels below a slot of the inode. */
const depthOf = (slot: number): number => Math.max(0, slot + 1 - DIRECT_POINTERS);

export class IndirectMap implements BlockMap {
  private readonly fanout: number;
  /** File blocks under one pointer, by the number of indirect levels below it. */
  private readonly span = [1];
  /** By slot of the inode: the first file block that it maps. */
  private readonly firsts = [0];

  constructor(private readonly volume: BlockStore) {
    this.fanout = volume.geometry.pointersPerBlock;
    for (let depth = 0; depth < LEVELS; depth++) this.span.push(this.span[depth] * this.fanout);
    for (let slot = 0; slot + 1 < POINTERS; slot++) this.firsts.push(this.firsts[slot] + this.span[depthOf(slot)]);
  }

  init(): void {}

  find(inode: Inode, index: FileBlock): BlockNumber {
    const slot = this.slotOf(index);
    let block = getLe32(inode.root, 4 * slot);
    for (let depth = depthOf(slot); depth > 0 && block !== 0; depth--)
      block = getLe32(this.indirect(inode, block).bytes, this.pointerOffset(index - this.firsts[slot], depth));
    return block;
  }

  addMissing(inode: Inode, index: FileBlock, keys: Set<number>): void {
    const slot = this.slotOf(index);
    const relative = index - this.firsts[slot];
    let block = getLe32(inode.root, 4 * slot);
    for (let depth = depthOf(slot); depth >= 0; depth--) {
      if (block === 0) keys.add((index - (relative % this.span[depth])) * (LEVELS + 1) + depth);
      else if (depth > 0) block = getLe32(this.indirect(inode, block).bytes, this.pointerOffset(relative, depth));
    }
  }

  credits(_inode: Inode, _first: FileBlock, last: FileBlock): number {
    return Math.max(0, 2 * depthOf(this.slotOf(last)) - 1);
  }

  *map(handle: Handle, inode: Inode, index: FileBlock): Task<BlockNumber> {
    const { volume } = this;
    const slot = this.slotOf(index);
    let parent: CachedBlock | undefined;
    let offset = 4 * slot;
    for (let depth = depthOf(slot); ; depth--) {
      let block = getLe32(parent?.bytes ?? inode.root, offset);
      if (block === 0) {
        block = yield* volume.allocator.allocateBlock(handle);
        if (depth > 0) handle.modify(volume.cache.create(block, inode.mapLabel));
        if (depth === LEVELS) volume.journal.counters.tripleIndirect++;
        setLe32(parent === undefined ? inode.root : handle.modify(parent), offset, block);
        inode.sectors += volume.blockSize / SECTOR_BYTES;
      }
      if (depth === 0) return block;
      parent = this.indirect(inode, block);
      offset = this.pointerOffset(index - this.firsts[slot], depth);
    }
  }

  /** An indirect block that ends up empty stays until the file is truncated. */
  clear(handle: Handle, inode: Inode, first: FileBlock, until: FileBlock): void {
    for (let index = first; index < until; index++) {
      const block = this.find(inode, index);
      if (block === 0) continue;
      const slot = this.slotOf(index);
      let parent: CachedBlock | undefined;
      let offset = 4 * slot;
      for (let depth = depthOf(slot); depth > 0; depth--) {
        parent = this.indirect(inode, getLe32(parent?.bytes ?? inode.root, offset));
        offset = this.pointerOffset(index - this.firsts[slot], depth);
      }
      setLe32(parent === undefined ? inode.root : handle.modify(parent), offset, 0);
      releaseBlock(this.volume, handle, inode, block, false);
    }
  }

  indirectDepth(inode: Inode): number {
    let depth = LEVELS;
    while (depth > 0 && getLe32(inode.root, 4 * (DIRECT_POINTERS + depth - 1)) === 0) depth--;
    return depth;
  }

  trimCredits(inode: Inode): number {
    const depth = this.indirectDepth(inode);
    const revokes = inode.type === 'file' ? 0 : blocksPerTrim(inode);
    return 1 + revokes + 2 * depth + this.volume.allocator.credits(1 + depth);
  }

  /** All that it frees lies under one indirect block and in one group, which bounds the credits. */
  trim(handle: Handle, inode: Inode, keep: FileBlock): boolean {
    const { volume, span } = this;
    let budget = blocksPerTrim(inode);
    let group: number | undefined;

    /** Trims the subtree that maps file blocks from `first` on. */
    const trim = (block: BlockNumber, depth: number, first: FileBlock): 'freed' | 'kept' | 'unfinished' => {
      if (block === 0 || first + span[depth] <= keep) return 'kept';
      if (budget === 0) return 'unfinished';
      if (depth === 0) {
        group ??= volume.geometry.groupOfBlock(block);
        if (group !== volume.geometry.groupOfBlock(block)) return 'unfinished';
        budget--;
        releaseBlock(volume, handle, inode, block, false);
        return 'freed';
      }
      const cached = this.indirect(inode, block);
      for (let slot = this.fanout - 1; slot >= 0; slot--) {
        const child = getLe32(cached.bytes, 4 * slot);
        if (child === 0) continue;
        const outcome = trim(child, depth - 1, first + slot * span[depth - 1]);
        if (outcome === 'unfinished') return outcome;
        if (outcome === 'freed') setLe32(handle.modify(cached), 4 * slot, 0);
      }
      if (first < keep) return 'kept';
      budget = 0;
      releaseBlock(volume, handle, inode, block, true);
      return 'freed';
    };

    for (let slot = POINTERS - 1; slot >= 0; slot--) {
      const outcome = trim(getLe32(inode.root, 4 * slot), depthOf(slot), this.firsts[slot]);
      if (outcome === 'unfinished') return false;
      if (outcome === 'freed') setLe32(inode.root, 4 * slot, 0);
    }
    return true;
  }

  private indirect(inode: Inode, block: BlockNumber): CachedBlock {
    return this.volume.cache.get(block, inode.mapLabel);
  }

  private slotOf(index: FileBlock): number {
    let slot = Math.min(index, DIRECT_POINTERS);
    while (slot + 1 < POINTERS && index >= this.firsts[slot + 1]) slot++;
    return slot;
  }

  /** The byte offset of the pointer to follow, in an indirect block that has `depth` levels from itself down. */
  private pointerOffset(relative: number, depth: number): number {
    return 4 * (Math.floor(relative / this.span[depth - 1]) % this.fanout);
  }
}
