/** Gets file data from the cache to the disk: for fsync, and in the background. */
import type { DiskWrite } from '../disk/trace.ts';
import { sendDirtyHome } from '../journal/checkpoint.ts';
import type { Random } from '../sim/random.ts';
import type { Task } from '../sim/scheduler.ts';
import { addMissingBlocks, indirectCredits, mapBlock } from './block-map.ts';
import { BLOCK_BYTES, PAGE_BYTES } from './calls.ts';
import { blockIndex, cachedData, editData } from './file-data.ts';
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
  if (writes.length === 0 && !hasDelayed(inode)) volume.dirtyInodes.delete(inode);
  return writes;
}

function hasDelayed(inode: Inode): boolean {
  return inode.delayed.size > 0 || inode.diskSize < inode.size;
}

/** Gives delayed data its blocks, and the file its size on disk, page by page from the front. The caller holds the lock. */
function* allocateDelayed(context: Context, inode: Inode): Task {
  if (!hasDelayed(inode)) return;
  const { volume } = context;
  // A block that the size will grow into has to be ordered too, even if it is mapped already.
  const grownInto = inode.diskSize < inode.size ? [blockIndex(inode.diskSize)] : [];
  const pages = new Map<number, FileBlock[]>();
  for (const index of [...new Set([...inode.delayed.keys(), ...grownInto])].sort((left, right) => left - right)) {
    const page = Math.floor(index / BLOCKS_PER_PAGE);
    pages.set(page, [...(pages.get(page) ?? []), index]);
  }
  for (const [page, indexes] of pages) {
    const missing = new Set<number>();
    for (const index of indexes) if (inode.delayed.has(index)) addMissingBlocks(volume, inode, index, missing);
    const mapping = indirectCredits(indexes[indexes.length - 1]) + volume.allocator.credits(missing.size);
    const handle = yield* context.start(1 + mapping);
    for (const index of indexes) {
      const delayed = inode.delayed.get(index);
      if (delayed !== undefined)
        volume.cache.create(yield* mapBlock(volume, handle, inode, index), inode.blockLabel, delayed);
      inode.delayed.delete(index);
      const cached = cachedData(volume, inode, index);
      if (cached !== undefined) editData(volume, inode, cached, handle);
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

/** The same, for a caller that holds no lock. */
export function* startWriteback(context: Context, inode: Inode): Task<DiskWrite[]> {
  if (hasDelayed(inode)) {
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
        if (isMounted() && random.chance(0.75)) yield* startWriteback(new Context(volume, () => {}), inode);
      }
      if (!isMounted()) return;
      if (random.chance(0.5)) sendDirtyHome(journal);
    }
  }
}
