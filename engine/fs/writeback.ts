/** Gets file data from the cache to the disk: for fsync, and in the background. */
import type { Block } from '../disk/block.ts';
import type { DiskWrite } from '../disk/trace.ts';
import { sendDirtyHome } from '../journal/checkpoint.ts';
import type { Random } from '../sim/random.ts';
import type { Task } from '../sim/scheduler.ts';
import { addMissingBlocks, indirectCredits, mapBlock } from './block-map.ts';
import { BLOCK_BYTES, PAGE_BYTES } from './calls.ts';
import { editData } from './file-data.ts';
import type { Inode } from './inode.ts';
import type { FileBlock } from './layout.ts';
import { Context, type Volume } from './volume.ts';

const BLOCKS_PER_PAGE = PAGE_BYTES / BLOCK_BYTES;
const ROUNDS = 8;

/** Submits a file's dirty blocks. Returns those writes, and any that were already under way. */
function writeData(volume: Volume, inode: Inode): DiskWrite[] {
  const writes: DiskWrite[] = [];
  for (const cached of inode.unwrittenData) {
    const write = volume.cache.writeData(cached);
    if (write === undefined) inode.unwrittenData.delete(cached);
    else writes.push(write);
  }
  if (writes.length === 0 && inode.delayed.size === 0) volume.dirtyInodes.delete(inode);
  return writes;
}

/** Gives delayed data its blocks, and the file its size on disk, page by page from the front. The caller holds the lock. */
function* allocateDelayed(context: Context, inode: Inode): Task {
  const { volume } = context;
  const pages = new Map<number, [FileBlock, Block][]>();
  for (const entry of [...inode.delayed].sort(([left], [right]) => left - right)) {
    const page = Math.floor(entry[0] / BLOCKS_PER_PAGE);
    pages.set(page, [...(pages.get(page) ?? []), entry]);
  }
  for (const [page, blocks] of pages) {
    const missing = new Set<number>();
    for (const [index] of blocks) addMissingBlocks(volume, inode, index, missing);
    const mapping = indirectCredits(blocks[blocks.length - 1][0]) + volume.allocator.credits(missing.size);
    const handle = yield* context.start(1 + mapping);
    for (const [index, data] of blocks) {
      const cached = volume.cache.create(yield* mapBlock(volume, handle, inode, index), inode.blockLabel, data);
      inode.delayed.delete(index);
      editData(volume, inode, cached, handle);
    }
    inode.diskSize = Math.max(inode.diskSize, Math.min(inode.size, (page + 1) * PAGE_BYTES));
    volume.store(handle, inode, 'layout');
    handle.stop();
  }
  inode.claimed.clear();
}

/** Drops the delayed data from block `keep` on, and gives back the space claimed for it. */
export function discardDelayed(volume: Volume, inode: Inode, keep: FileBlock): void {
  if (inode.delayed.size === 0) return;
  const claimed = new Set<number>();
  for (const index of inode.delayed.keys()) {
    if (index >= keep) inode.delayed.delete(index);
    else addMissingBlocks(volume, inode, index, claimed);
  }
  volume.allocator.unclaim(inode.claimed.size - claimed.size);
  inode.claimed = claimed;
}

/** Allocates and submits all of a file's data. The caller holds the inode's lock. */
export function* startLockedWriteback(context: Context, inode: Inode): Task<DiskWrite[]> {
  yield* allocateDelayed(context, inode);
  return writeData(context.volume, inode);
}

/** For auto_da_alloc, which on Linux leaves alone a file with no delayed block. The caller holds the inode's lock. */
export function* flushDelayed(context: Context, inode: Inode): Task {
  if (inode.delayed.size > 0) yield* startLockedWriteback(context, inode);
}

/** Allocates and submits all of a file's data, for a caller that holds no lock. */
export function* startWriteback(context: Context, inode: Inode): Task<DiskWrite[]> {
  if (inode.delayed.size > 0) {
    yield* inode.lock.acquire();
    yield* allocateDelayed(context, inode);
    inode.lock.release();
  }
  return writeData(context.volume, inode);
}

/** The background task. A while after anything is dirtied, it writes back some files and perhaps the committed metadata. */
export function* writebackTask(volume: Volume, random: Random, isMounted: () => boolean): Task {
  const { journal, options } = volume;
  for (;;) {
    yield volume.dirtied;
    // A few rounds, not until all is clean: blocks that wait for a commit would keep an idle system busy.
    for (let round = 0; round < ROUNDS; round++) {
      yield random.between(options.writebackMicros >>> 1, options.writebackMicros);
      for (const inode of [...volume.dirtyInodes]) {
        if (isMounted() && random.chance(0.75)) yield* startWriteback(new Context(volume), inode);
      }
      if (!isMounted()) return;
      if (random.chance(0.5)) sendDirtyHome(journal);
    }
  }
}
