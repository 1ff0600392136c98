/**
 * A program's fallocate, one piece at a time. A piece can span gigabytes, so it names the pages that matter, and the others
 * stay holes. Nothing tells a hole from a preallocated block that is never written.
 */
import type { Task } from '../sim/scheduler.ts';
import { OK, PAGE_BYTES, type Result } from './calls.ts';
import { changePage, claim, claimNow, type Request, raiseSize } from './fallocate.ts';
import { editData, zeroPart } from './file-data.ts';
import type { Inode } from './inode.ts';
import type { FileBlock } from './layout.ts';
import type { Context } from './volume.ts';

export interface Piece {
  readonly action: 'allocate' | 'punch' | 'zero';
  /** It covers the bytes `from` up to `until`. */
  readonly from: number;
  readonly until: number;
  readonly keepsSize: boolean;
  /** The indexes of the pages to change, in order. The piece's last page is always among them. */
  readonly pages: readonly number[];
}

const CLEARS_AS = { allocate: undefined, punch: 'hole', zero: 'unwritten' } as const;

export function* fallocatePiece(context: Context, inode: Inode, piece: Piece): Task<Result> {
  const { volume } = context;
  const { action, keepsSize } = piece;
  // Linux 7.2 no longer writes the zeroed ends of the range ahead of the commit.
  const request: Request = { inode, clearsAs: CLEARS_AS[action], keepsSize, ordersEdges: false };
  let hasSpace = true;
  yield inode.lock.acquire();
  for (const index of piece.pages) {
    const [from, until] = [Math.max(piece.from, index * PAGE_BYTES), Math.min(piece.until, (index + 1) * PAGE_BYTES)];
    if (volume.extents === undefined && action !== 'punch') {
      hasSpace &&= yield* writeZeros(context, inode, { ...piece, from, until });
      continue;
    }
    hasSpace &&= action === 'punch' || (yield* claim(volume, inode, from, until));
    if (hasSpace) yield changePage(context, request, from, until);
  }
  const handle = yield* context.start(1);
  inode.ctime = inode.mtime = volume.journal.nowSeconds;
  volume.store(handle, inode, 'attributes');
  handle.stop();
  inode.lock.release();
  return hasSpace ? OK : context.fail('ENOSPC');
}

/**
 * ext3 has no unwritten blocks. As glibc does there, this fills the holes in one page with written zeros, and a zero-range
 * also overwrites its data. Says whether there was space.
 */
function* writeZeros(context: Context, inode: Inode, { action, from, until, keepsSize }: Piece): Task<boolean> {
  const { volume } = context;
  const { map, allocator, blockSize } = volume;
  if (action === 'allocate' && keepsSize) return true;
  const [first, last] = [volume.blockIndex(from), volume.blockIndex(until - 1)];
  const holes: FileBlock[] = [];
  for (let index = first; !keepsSize && index <= last; index++)
    if (map.find(inode, index) === 0 && !inode.delayed.has(index)) holes.push(index);
  const mapping = map.credits(inode, first, last);
  // The inode, the old last block's tail, and with data=journal the page's own blocks.
  const handle = yield* context.start(2 + (last - first + 1) + mapping + allocator.credits(holes.length + mapping));
  const journaledBy = volume.options.data === 'journal' ? handle : undefined;
  let hasSpace = true;
  for (const index of holes) {
    hasSpace &&= claimNow(volume, inode, index * blockSize, (index + 1) * blockSize);
    if (!hasSpace) break;
    const cached = volume.cache.create(yield* map.map(handle, inode, index), inode.blockLabel);
    editData(volume, inode, cached, journaledBy);
    // In every data mode, since a fallocate never shows what a block held before.
    if (journaledBy === undefined) handle.orderData(cached);
  }
  for (let index = first; action === 'zero' && index <= last; index++) {
    const start = Math.max(from, index * blockSize);
    zeroPart(volume, journaledBy, inode, start, Math.min(until, (index + 1) * blockSize) - start);
  }
  if (!keepsSize) raiseSize(volume, journaledBy, inode, until);
  volume.store(handle, inode, 'layout');
  handle.stop();
  return hasSpace;
}
