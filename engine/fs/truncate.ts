/** Shrinking and deleting files. Both may span transactions, so the inode waits on the orphan list until they finish. */
import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import { OK, type Result } from './calls.ts';
import { cachedData, discardPending, zeroTail } from './file-data.ts';
import type { Inode } from './inode.ts';
import { addOrphan, removeOrphan } from './orphans.ts';
import type { Context } from './volume.ts';

/** The superblock, and the block of the orphan before this one. */
const ORPHAN_CREDITS = 2;

/**
 * The caller holds the inode's lock. `stillWanted` is asked at the last moment; if it says no, nothing is done.
 * The new size is one atomic step. Freeing the blocks behind it shows to nobody.
 */
export function* truncate(
  context: Context,
  inode: Inode,
  size: number,
  stillWanted = (): boolean => true,
): Task<Result | undefined> {
  const { volume } = context;
  if (size > volume.maxFileBytes) return context.fail('EFBIG');
  // Blocks that were preallocated past the end stay only if the file grows.
  const keep = size > inode.size ? Number.POSITIVE_INFINITY : Math.ceil(size / volume.blockSize);
  // One more credit for the tail block, which data=journal logs.
  let handle = yield* context.start(volume.map.trimCredits(inode) + ORPHAN_CREDITS + 1);
  if (!stillWanted()) {
    handle.stop();
    return undefined;
  }
  discardPending(volume, inode, keep);
  const ordersTailLater = volume.options.data === 'ordered' && size < inode.size && size % volume.blockSize !== 0;
  const isTailZeroed = zeroTail(volume, ordersTailLater ? undefined : handle, inode, Math.min(size, inode.size));
  // Linux has fdatasync commit a truncate only if the size on disk changes, even where blocks past the end are freed.
  const change = inode.diskSize === size ? 'attributes' : 'layout';
  inode.size = inode.diskSize = size;
  inode.ctime = inode.mtime = volume.journal.nowSeconds;
  if (size === 0) inode.flushOnClose = true;
  context.takeEffect();
  const sectorsIfIndirect = volume.map.indirectDepth(inode) > 0 ? inode.sectors : 0;
  handle = yield* freeBlocksFrom(context, handle, inode, keep, ORPHAN_CREDITS, change);
  if (inode.sectors < sectorsIfIndirect) volume.journal.counters.indirectTruncates++;
  if (inode.links > 0) removeOrphan(volume, handle, inode);
  volume.store(handle, inode, change);
  handle.stop();
  if (ordersTailLater) yield orderTail(context, inode, isTailZeroed);
  return OK;
}

/** Linux sets the size in one handle, and only in the next has the last block written ahead of the commit. */
function* orderTail(context: Context, inode: Inode, isZeroed: boolean): Task {
  const { volume } = context;
  const cached = isZeroed ? cachedData(volume, inode, volume.blockIndex(inode.size)) : undefined;
  const handle = cached && (yield* context.start(1));
  context.takeEffect();
  if (cached === undefined || handle === undefined) return;
  handle.orderData(cached);
  volume.store(handle, inode, 'attributes');
  handle.stop();
}

/** Frees an inode once it has no name and no open file. The caller holds no lock. */
export function* evictIfUnused(context: Context, inode: Inode): Task {
  if (inode.links > 0 || inode.openCount > 0 || inode.evicted) return;
  inode.evicted = true;
  const { volume } = context;
  yield inode.lock.acquire();
  // The inode bitmap and its descriptor come on top.
  const spare = ORPHAN_CREDITS + 2;
  let handle = yield* context.start(volume.map.trimCredits(inode) + spare);
  discardPending(volume, inode, 0);
  inode.size = inode.diskSize = 0;
  inode.target = '';
  handle = yield* freeBlocksFrom(context, handle, inode, 0, spare, 'layout');
  removeOrphan(volume, handle, inode);
  inode.dtime = volume.journal.nowSeconds;
  volume.store(handle, inode, 'attributes');
  volume.allocator.freeInode(handle, inode.number, inode.type === 'dir');
  volume.dirtyInodes.delete(inode);
  handle.stop();
  inode.lock.release();
}

/** Frees in as many handles as it takes. Returns the last one, still open, with `spare` credits left. */
function* freeBlocksFrom(
  context: Context,
  first: Handle,
  inode: Inode,
  keep: number,
  spare: number,
  change: 'layout' | 'attributes',
): Task<Handle> {
  const { volume } = context;
  let handle = first;
  for (;;) {
    yield;
    if (volume.map.trim(handle, inode, keep)) break;
    addOrphan(volume, handle, inode);
    volume.store(handle, inode, change);
    handle.stop();
    handle = yield* context.start(volume.map.trimCredits(inode) + spare);
  }
  yield;
  return handle;
}
