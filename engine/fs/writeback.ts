/** Gets file data from the cache to the disk: for fsync, and in the background. */
import { type Block, BorrowedBlock } from '../disk/block.ts';
import type { DiskWrite } from '../disk/trace.ts';
import type { CachedBlock } from '../journal/cache.ts';
import { sendDirtyHome } from '../journal/checkpoint.ts';
import type { Task } from '../sim/scheduler.ts';
import { PAGE_BYTES } from './calls.ts';
import { convert, type Pages, type Run, runsToConvert } from './conversion.ts';
import { cachedData, editData } from './file-data.ts';
import type { Inode } from './inode.ts';
import type { FileBlock } from './layout.ts';
import { Context, type Volume } from './volume.ts';

const ROUNDS = 8;

/** A file's data on its way to the disk. */
export interface Writeback {
  readonly inode: Inode;
  /** Those that were under way before are among them. */
  readonly writes: readonly DiskWrite[];
  readonly unconverted: readonly Run[];
}

const WHOLE_FILE: Pages = { first: 0, until: Number.POSITIVE_INFINITY };

export function pagesOf(volume: Volume, offset: number, end: number): Pages {
  const [first, until] = [Math.floor(offset / PAGE_BYTES), Math.ceil(end / PAGE_BYTES)];
  return { first: volume.blockIndex(first * PAGE_BYTES), until: volume.blockIndex(until * PAGE_BYTES) };
}

function dirtyIn(volume: Volume, inode: Inode, pages: Pages): Iterable<CachedBlock> {
  if (pages === WHOLE_FILE) return inode.dirtyData;
  const dirty: CachedBlock[] = [];
  for (let index = pages.first; index < pages.until && dirty.length < inode.dirtyData.size; index++) {
    const cached = cachedData(volume, inode, index);
    if (cached !== undefined && inode.dirtyData.has(cached)) dirty.push(cached);
  }
  return dirty;
}

/** Submits a file's dirty blocks. */
function writeData(volume: Volume, inode: Inode, pages: Pages): Writeback {
  const writes: DiskWrite[] = [];
  for (const cached of dirtyIn(volume, inode, pages)) {
    const write = volume.cache.writeData(cached);
    if (write === undefined) inode.dirtyData.delete(cached);
    else writes.push(write);
  }
  if (inode.dirtyData.size + inode.delayed.size + inode.unconverted.size === 0) volume.dirtyInodes.delete(inode);
  return { inode, writes, unconverted: runsToConvert(volume, inode, pages) };
}

/** Gives delayed data its blocks, and the file its size on disk, page by page from the front. The caller holds the lock. */
export function* allocateDelayed(context: Context, inode: Inode, { first, until }: Pages): Task {
  const { volume } = context;
  const { map, allocator, cache } = volume;
  const unwritten = volume.options.dioreadNolock ? volume.extents : undefined;
  const pages = new Map<number, [FileBlock, Block][]>();
  for (const entry of [...inode.delayed].sort(([left], [right]) => left - right)) {
    const page = Math.floor((entry[0] * volume.blockSize) / PAGE_BYTES);
    if (first <= entry[0] && entry[0] < until) pages.set(page, [...(pages.get(page) ?? []), entry]);
  }
  for (const [page, blocks] of pages) {
    const missing = new Set<number>();
    for (const [index] of blocks) map.addMissing(inode, index, missing);
    const mapping = map.credits(inode, blocks[0][0], blocks[blocks.length - 1][0]) + allocator.credits(missing.size);
    const handle = yield* context.start(1 + mapping);
    const isSlow = unwritten !== undefined && volume.options.isSlowPage(++volume.unwrittenPages);
    for (const [index, data] of blocks) {
      const home = yield* unwritten?.preallocate(handle, inode, index) ?? map.map(handle, inode, index);
      const cached = cache.create(home, inode.blockLabel, data);
      inode.delayed.delete(index);
      if (unwritten !== undefined) inode.unconverted.set(index, cached);
      if (isSlow) volume.slowBlocks.add(cached);
      // An unwritten block shows nothing, so no commit has to wait for its data.
      editData(volume, inode, cached, unwritten === undefined ? handle : undefined);
      // The next edit then makes a copy.
      if (data instanceof BorrowedBlock) cached.snapshot();
    }
    for (const key of missing) inode.claimed.delete(key);
    inode.diskSize = Math.max(inode.diskSize, Math.min(inode.size, (page + 1) * PAGE_BYTES));
    volume.store(handle, inode, 'layout');
    handle.stop();
  }
}

/** Allocates and submits a file's data. The caller holds the inode's lock. */
export function* startLockedWriteback(context: Context, inode: Inode, pages = WHOLE_FILE): Task<Writeback> {
  if (inode.delayed.size > 0) yield allocateDelayed(context, inode, pages);
  return writeData(context.volume, inode, pages);
}

/** Allocates these pages, and submits all data that has its blocks, for a caller that holds no lock. */
export function* startWriteback(context: Context, inode: Inode, pages = WHOLE_FILE): Task<Writeback> {
  if (inode.delayed.size > 0) {
    yield inode.lock.acquire();
    yield allocateDelayed(context, inode, pages);
    inode.lock.release();
  }
  return writeData(context.volume, inode, WHOLE_FILE);
}

/** What one round of background writeback allocates. Linux's can pass by while a write has filled only its first pages. */
function pagesForRound(volume: Volume, { delayed }: Inode): Pages {
  const { writebackPages } = volume.options;
  if (writebackPages === undefined) return WHOLE_FILE;
  let first = Number.POSITIVE_INFINITY;
  for (const index of delayed.keys()) first = Math.min(first, index);
  return pagesOf(volume, 0, first * volume.blockSize + 1 + (writebackPages - 1) * PAGE_BYTES);
}

/** Waits until the disk has acknowledged the data, and the running transaction shows it. The caller holds no lock. */
export function* finishWriteback(context: Context, { inode, writes, unconverted }: Writeback): Task {
  if (unconverted.length > 0) yield convert(context, inode, unconverted);
  yield context.volume.journal.device.wait(writes);
}

/** Leaves the rest of a writeback to a task of its own. */
export function leaveWriteback(volume: Volume, { inode, unconverted }: Writeback): void {
  const runs = unconverted.filter(({ isSlow }) => !isSlow);
  if (runs.length > 0) volume.journal.scheduler.spawn(convert(new Context(volume), inode, runs));
}

/**
 * For auto_da_alloc, which on Linux leaves alone a file that waits for no block, even if it has data for preallocated ones.
 * The caller holds the inode's lock.
 */
export function* flushDelayed(context: Context, inode: Inode): Task {
  if (inode.claimed.size > 0) leaveWriteback(context.volume, yield* startLockedWriteback(context, inode));
}

/** The background task. A while after anything is dirtied, it writes back some files and perhaps the committed metadata. */
export function* writebackTask(volume: Volume, isMounted: () => boolean): Task {
  const { journal, options, random } = volume;
  for (;;) {
    yield volume.dirtied;
    // A few rounds, not until all is clean: blocks that wait for a commit would keep an idle system busy.
    for (let round = 0; round < ROUNDS; round++) {
      yield random.between(options.writebackMicros >>> 1, options.writebackMicros);
      for (const inode of [...volume.dirtyInodes]) {
        if (isMounted() && random.chance(0.75))
          leaveWriteback(volume, yield* startWriteback(new Context(volume), inode, pagesForRound(volume, inode)));
      }
      if (!isMounted()) return;
      if (random.chance(0.5)) sendDirtyHome(journal);
    }
  }
}
