/** fallocate goes page by page, like a write. It claims all its space first, so a full disk changes nothing. */
import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import { type CallOf, OK, PAGE_BYTES, type Result } from './calls.ts';
import { discardPending, missingBlocks, zeroPart, zeroTail } from './file-data.ts';
import type { Inode } from './inode.ts';
import type { OpenFile } from './open-files.ts';
import type { Context, Volume } from './volume.ts';
import { finishWriteback, pagesOf, startLockedWriteback } from './writeback.ts';

export interface Request {
  readonly inode: Inode;
  /** What becomes of the data in the range. Undefined if it stays. */
  readonly clearsAs: 'hole' | 'unwritten' | undefined;
  readonly keepsSize: boolean;
  /** Whether data=ordered writes the partly zeroed blocks at the ends of the range ahead of the commit. */
  readonly ordersEdges: boolean;
}

/** With data=journal: both ends of the range, and the old last block's tail. */
const PARTS_ZEROED = 3;

export function* fallocate(context: Context, { inode, writable }: OpenFile, call: CallOf<'fallocate'>): Task<Result> {
  const { offset, length, flags = [] } = call;
  const { extents, maxFileBytes, journal } = context.volume;
  const [punches, zeroes] = [flags.includes('FALLOC_FL_PUNCH_HOLE'), flags.includes('FALLOC_FL_ZERO_RANGE')];
  const keepsSize = flags.includes('FALLOC_FL_KEEP_SIZE');
  if (offset < 0 || length <= 0) return context.fail('EINVAL');
  if (punches && (zeroes || !keepsSize)) return context.fail('EOPNOTSUPP');
  if (!writable) return context.fail('EBADF');
  if (offset + length > maxFileBytes) return context.fail('EFBIG');
  if (extents === undefined) return context.fail('EOPNOTSUPP');

  if (punches && context.volume.options.delalloc) yield writeBackRange(context, inode, offset, offset + length);
  const clearsAs = punches ? 'hole' : zeroes ? 'unwritten' : undefined;
  const request: Request = { inode, clearsAs, keepsSize, ordersEdges: true };
  yield inode.lock.acquire();
  // A hole that passes the end of the file is cut back to the end of that page, or stretched to it.
  const isPastEnd = punches && offset + length > inode.size;
  const end = isPastEnd ? inode.size + PAGE_BYTES - (inode.size % PAGE_BYTES) : offset + length;
  let result = OK;
  if (punches && offset >= inode.size) context.takeEffect();
  else if (!punches && !(yield* claim(context.volume, inode, offset, end))) result = context.fail('ENOSPC');
  else {
    for (let at = offset; at < end; at += PAGE_BYTES - (at % PAGE_BYTES))
      yield changePage(context, request, at, Math.min(end, at + PAGE_BYTES - (at % PAGE_BYTES)));
    journal.counters.fallocates++;
  }
  inode.lock.release();
  return result;
}

/** Linux 6.1 does this before a punch, which can raise the size on disk past delayed data. The seed may also leave it out. */
function* writeBackRange(context: Context, inode: Inode, offset: number, end: number): Task {
  const { volume } = context;
  yield inode.lock.acquire();
  context.takeEffect();
  const isDone = offset < inode.size && volume.random.chance(0.5);
  const writeback = isDone ? yield* startLockedWriteback(context, inode, pagesOf(volume, offset, end)) : undefined;
  inode.lock.release();
  if (writeback !== undefined) yield finishWriteback(context, writeback);
}

/** Says whether there was space. What delayed data has claimed in the range is taken over. */
export function* claim(volume: Volume, inode: Inode, offset: number, end: number): Task<boolean> {
  const { allocator, journal } = volume;
  while (!claimNow(volume, inode, offset, end)) {
    if (!allocator.hasDeferred) return false;
    yield journal.commitAndWait(journal.latest);
  }
  return true;
}

/** As `claim`, but it does not wait for a commit that would free blocks. */
export function claimNow(volume: Volume, inode: Inode, offset: number, end: number): boolean {
  const missing = [...missingBlocks(volume, inode, offset, end)];
  if (!volume.allocator.claim(missing.filter((key) => !inode.claimed.has(key)).length)) return false;
  for (const key of missing) inode.claimed.delete(key);
  return true;
}

/** The size on disk rises too, even where delayed data lies before `end`. */
export function raiseSize(volume: Volume, orderedBy: Handle | undefined, inode: Inode, end: number): void {
  if (end > inode.size) zeroTail(volume, orderedBy, inode, inode.size);
  inode.size = Math.max(inode.size, end);
  inode.diskSize = Math.max(inode.diskSize, end);
}

/** The caller holds the inode's lock, and has claimed the space. Without extents, it can only punch. */
export function* changePage(context: Context, request: Request, offset: number, end: number): Task {
  const { volume } = context;
  const { extents, map } = volume;
  const { inode, clearsAs, keepsSize } = request;
  const [first, last] = [volume.blockIndex(offset), volume.blockIndex(end - 1)];
  const mapping = map.credits(inode, first, last) + volume.allocator.credits(last - first + 1);
  const handle = yield* context.start(1 + mapping + (volume.options.data === 'journal' ? PARTS_ZEROED : 0));
  for (let index = first; extents !== undefined && clearsAs !== 'hole' && index <= last; index++)
    yield extents.preallocate(handle, inode, index);
  yield;
  if (!keepsSize) raiseSize(volume, handle, inode, end);
  if (clearsAs !== undefined) clearRange(volume, handle, { ...request, clearsAs }, offset, end);
  inode.ctime = inode.mtime = volume.journal.nowSeconds;
  context.takeEffect();
  volume.store(handle, inode, 'layout');
  handle.stop();
}

function clearRange(
  volume: Volume,
  handle: Handle,
  { inode, clearsAs, ordersEdges }: Request & { clearsAs: 'hole' | 'unwritten' },
  offset: number,
  end: number,
): void {
  const { blockSize } = volume;
  const [first, until] = [Math.ceil(offset / blockSize), volume.blockIndex(end)];
  const headEnd = Math.min(end, first * blockSize);
  const tailStart = Math.max(headEnd, until * blockSize);
  const orderedBy = ordersEdges || volume.options.data === 'journal' ? handle : undefined;
  if (offset < headEnd) zeroPart(volume, orderedBy, inode, offset, headEnd - offset);
  if (tailStart < end) zeroPart(volume, orderedBy, inode, tailStart, end - tailStart);
  // The writeback of the last block would have raised the size on disk.
  const last = volume.blockIndex(inode.size - 1);
  if (first <= last && last < until) inode.diskSize = inode.size;
  discardPending(volume, inode, first, until);
  volume.map.clear(handle, inode, first, until, clearsAs);
}
