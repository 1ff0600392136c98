/**
 * A program's fallocate, one piece at a time. A piece can span gigabytes, so it names the pages that matter, and the others
 * stay holes. Nothing tells a hole from a preallocated block that is never written.
 */
import type { Task } from '../sim/scheduler.ts';
import { OK, PAGE_BYTES, type Result } from './calls.ts';
import { changePage, claim, type Request } from './fallocate.ts';
import { cachedData, readData } from './file-data.ts';
import type { Inode } from './inode.ts';
import type { Context } from './volume.ts';
import { writeAt } from './write.ts';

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

/** ext3 cannot preallocate, so glibc writes into each block that the file lacks. Says whether there was space. */
function* writeZeros(context: Context, inode: Inode, { action, from, until, keepsSize }: Piece): Task<boolean> {
  const { volume } = context;
  const end = keepsSize ? Math.min(until, inode.size) : until;
  if (end <= from || (action === 'allocate' && keepsSize)) return true;
  const data = new Uint8Array(end - from);
  if (action === 'allocate') {
    let isWhole = end <= inode.size;
    for (let index = volume.blockIndex(from); index * volume.blockSize < end; index++)
      isWhole &&= inode.delayed.has(index) || cachedData(volume, inode, index) !== undefined;
    if (isWhole) return true;
    data.set(readData(volume, inode, from, data.length));
  }
  return (yield* writeAt(context, inode, from, data)).kind === 'written';
}
