/** Shrinking and deleting files. Both may span transactions, so the inode waits on the orphan list until they finish. */
import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import { indirectDepth, trimBlocks, trimCredits } from './block-map.ts';
import { BLOCK_BYTES, MAX_FILE_BYTES, OK, type Result } from './calls.ts';
import { zeroTail } from './file-data.ts';
import type { Inode } from './inode.ts';
import { addOrphan, removeOrphan } from './orphans.ts';
import type { Context } from './volume.ts';
import { discardDelayed } from './writeback.ts';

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
  if (size > MAX_FILE_BYTES) return context.fail('EFBIG');
  const { volume } = context;
  const keep = Math.ceil(size / BLOCK_BYTES);
  // One more credit for the tail block, which data=journal logs.
  let handle = yield* context.start(trimCredits(volume, inode) + ORPHAN_CREDITS + 1);
  if (!stillWanted()) {
    handle.stop();
    return undefined;
  }
  discardDelayed(volume, inode, keep);
  zeroTail(volume, handle, inode, Math.min(size, inode.size));
  inode.size = inode.diskSize = size;
  inode.ctime = inode.mtime = volume.journal.nowSeconds;
  if (size === 0) inode.flushOnClose = true;
  context.takeEffect();
  const sectorsIfIndirect = indirectDepth(inode) > 0 ? inode.sectors : 0;
  handle = yield* freeBlocksFrom(context, handle, inode, keep, ORPHAN_CREDITS);
  if (inode.sectors < sectorsIfIndirect) volume.journal.counters.indirectTruncates++;
  if (inode.links > 0) removeOrphan(volume, handle, inode);
  volume.store(handle, inode, 'layout');
  handle.stop();
  return OK;
}

/** Frees an inode once it has no name and no open file. The caller holds no lock. */
export function* evictIfUnused(context: Context, inode: Inode): Task {
  if (inode.links > 0 || inode.openCount > 0 || inode.evicted) return;
  inode.evicted = true;
  const { volume } = context;
  yield* inode.lock.acquire();
  // The inode bitmap and its descriptor come on top.
  const spare = ORPHAN_CREDITS + 2;
  let handle = yield* context.start(trimCredits(volume, inode) + spare);
  discardDelayed(volume, inode, 0);
  inode.size = inode.diskSize = 0;
  inode.target = '';
  handle = yield* freeBlocksFrom(context, handle, inode, 0, spare);
  removeOrphan(volume, handle, inode);
  inode.dtime = volume.journal.nowSeconds;
  volume.store(handle, inode, 'attributes');
  volume.allocator.freeInode(handle, inode.number, inode.type === 'dir');
  volume.dirtyInodes.delete(inode);
  handle.stop();
  inode.lock.release();
}

/** Frees in as many handles as it takes. Returns the last one, still open, with `spare` credits left. */
function* freeBlocksFrom(context: Context, first: Handle, inode: Inode, keep: number, spare: number): Task<Handle> {
  const { volume } = context;
  let handle = first;
  for (;;) {
    yield;
    if (trimBlocks(volume, handle, inode, keep)) break;
    addOrphan(volume, handle, inode);
    volume.store(handle, inode, 'layout');
    handle.stop();
    handle = yield* context.start(trimCredits(volume, inode) + spare);
  }
  yield;
  return handle;
}
