/** The tree of direct, single, double and triple indirect pointers that maps a file's blocks. */
import { type BlockNumber, getLe32, SECTOR_BYTES, setLe32 } from '../disk/block.ts';
import type { CachedBlock } from '../journal/cache.ts';
import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import { BLOCK_BYTES } from './calls.ts';
import type { Inode } from './inode.ts';
import { DIRECT_POINTERS, type FileBlock, POINTERS } from './layout.ts';
import type { Volume } from './volume.ts';

const FANOUT = BLOCK_BYTES / 4;
const SECTORS_PER_BLOCK = BLOCK_BYTES / SECTOR_BYTES;
/** File blocks under one pointer, by the number of indirect levels below it. */
const SPAN = [1, FANOUT, FANOUT ** 2, FANOUT ** 3];

/** By slot of the inode: the indirect levels below it, and the first file block that it maps. */
const SLOTS = Array.from({ length: POINTERS }, (_, slot) => {
  const depth = Math.max(0, slot + 1 - DIRECT_POINTERS);
  const first = depth === 0 ? slot : SPAN.slice(1, depth).reduce((sum, span) => sum + span, DIRECT_POINTERS);
  return { depth, first };
});

function slotOf(index: FileBlock): number {
  let slot = Math.min(index, DIRECT_POINTERS);
  while (slot + 1 < POINTERS && index >= SLOTS[slot + 1].first) slot++;
  return slot;
}

/** The byte offset of the pointer to follow, in an indirect block that has `depth` levels from itself down. */
function pointerOffset(relative: number, depth: number): number {
  return 4 * (Math.floor(relative / SPAN[depth - 1]) % FANOUT);
}

/** 0 for a hole. */
export function mappedBlock(volume: Volume, inode: Inode, index: FileBlock): BlockNumber {
  const slot = slotOf(index);
  let block = inode.pointers[slot];
  for (let depth = SLOTS[slot].depth; depth > 0 && block !== 0; depth--) {
    block = getLe32(
      volume.cache.get(block, inode.indirectLabel).bytes,
      pointerOffset(index - SLOTS[slot].first, depth),
    );
  }
  return block;
}

/** Adds a key for each block, indirect or not, that mapping `index` would allocate. A shared block has one key. */
export function addMissingBlocks(volume: Volume, inode: Inode, index: FileBlock, keys: Set<number>): void {
  const slot = slotOf(index);
  const relative = index - SLOTS[slot].first;
  let block = inode.pointers[slot];
  for (let depth = SLOTS[slot].depth; depth >= 0; depth--) {
    if (block === 0) keys.add((index - (relative % SPAN[depth])) * SPAN.length + depth);
    else if (depth > 0)
      block = getLe32(volume.cache.get(block, inode.indirectLabel).bytes, pointerOffset(relative, depth));
  }
}

/** The most indirect blocks that mapping neighbouring blocks up to `index` can create or change. */
export function indirectCredits(index: FileBlock): number {
  return Math.max(0, 2 * SLOTS[slotOf(index)].depth - 1);
}

/** Fills a hole from claimed space. The caller holds the inode's lock, and stores the inode afterwards. */
export function* mapBlock(volume: Volume, handle: Handle, inode: Inode, index: FileBlock): Task<BlockNumber> {
  const slot = slotOf(index);
  let parent: CachedBlock | undefined;
  let offset = 0;
  for (let depth = SLOTS[slot].depth; ; depth--) {
    let block = parent === undefined ? inode.pointers[slot] : getLe32(parent.bytes, offset);
    if (block === 0) {
      block = yield* volume.allocator.allocateBlock(handle);
      if (depth > 0) handle.modify(volume.cache.create(block, inode.indirectLabel));
      if (depth === SPAN.length - 1) volume.journal.counters.tripleIndirect++;
      if (parent === undefined) inode.pointers[slot] = block;
      else setLe32(handle.modify(parent), offset, block);
      inode.sectors += SECTORS_PER_BLOCK;
    }
    if (depth === 0) return block;
    parent = volume.cache.get(block, inode.indirectLabel);
    offset = pointerOffset(index - SLOTS[slot].first, depth);
  }
}

/** One handle frees at most this many data blocks, so a long truncate spans transactions. */
const BLOCKS_PER_TRIM = 32;
/** A directory's blocks are revoked, and each revoke takes a credit. */
const DIRECTORY_BLOCKS_PER_TRIM = 2;

/** The indirect levels of a file's deepest pointer. */
export function indirectDepth(inode: Inode): number {
  return Math.max(0, inode.pointers.findLastIndex((pointer) => pointer !== 0) + 1 - DIRECT_POINTERS);
}

/** Enough for `trimBlocks` and for storing the inode. */
export function trimCredits(volume: Volume, inode: Inode): number {
  const depth = indirectDepth(inode);
  const revokes = inode.type === 'file' ? 0 : DIRECTORY_BLOCKS_PER_TRIM;
  return 1 + revokes + 2 * depth + volume.allocator.credits(1 + depth);
}

/**
 * Frees some of the last blocks from `keep` on: all under one indirect block and in one group, which bounds the credits.
 * Says whether none are left. The caller holds the inode's lock, and stores the inode afterwards.
 */
export function trimBlocks(volume: Volume, handle: Handle, inode: Inode, keep: FileBlock): boolean {
  let budget = inode.type === 'file' ? BLOCKS_PER_TRIM : DIRECTORY_BLOCKS_PER_TRIM;
  let group: number | undefined;

  const free = (block: BlockNumber, isIndirect: boolean): void => {
    const cached = volume.cache.get(block, isIndirect ? inode.indirectLabel : inode.blockLabel);
    if (volume.options.data === 'journal') {
      // Whatever the block holds next is journaled too, and so is replayed after this.
      handle.forget(cached);
    } else if (isIndirect || inode.type !== 'file') {
      handle.forget(cached);
      handle.revoke(block);
    } else {
      handle.discardData(cached);
      inode.unwrittenData.delete(cached);
    }
    volume.allocator.freeBlock(handle, block);
    inode.sectors -= SECTORS_PER_BLOCK;
  };

  /** Trims the subtree that maps file blocks from `first` on. */
  const trim = (block: BlockNumber, depth: number, first: FileBlock): 'freed' | 'kept' | 'unfinished' => {
    if (block === 0 || first + SPAN[depth] <= keep) return 'kept';
    if (budget === 0) return 'unfinished';
    if (depth === 0) {
      group ??= volume.geometry.groupOfBlock(block);
      if (group !== volume.geometry.groupOfBlock(block)) return 'unfinished';
      budget--;
      free(block, false);
      return 'freed';
    }
    const cached = volume.cache.get(block, inode.indirectLabel);
    for (let slot = FANOUT - 1; slot >= 0; slot--) {
      const outcome = trim(getLe32(cached.bytes, 4 * slot), depth - 1, first + slot * SPAN[depth - 1]);
      if (outcome === 'unfinished') return outcome;
      if (outcome === 'freed') setLe32(handle.modify(cached), 4 * slot, 0);
    }
    if (first < keep) return 'kept';
    budget = 0;
    free(block, true);
    return 'freed';
  };

  for (let slot = POINTERS - 1; slot >= 0; slot--) {
    const outcome = trim(inode.pointers[slot], SLOTS[slot].depth, SLOTS[slot].first);
    if (outcome === 'unfinished') return false;
    if (outcome === 'freed') inode.pointers[slot] = 0;
  }
  return true;
}
