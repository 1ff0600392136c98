/** A write goes page by page, each in a handle of its own, so a long one spans transactions. */
import { BorrowedBlock } from '../disk/block.ts';
import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import { PAGE_BYTES, type Result } from './calls.ts';
import { cachedData, editData, editDelayed, markDirty, missingBlocks, zeroTail } from './file-data.ts';
import type { Inode } from './inode.ts';
import type { FileBlock } from './layout.ts';
import type { Context, Volume } from './volume.ts';

/** The caller holds the inode's lock. A full disk cuts the write short at a page boundary. */
export function* writeAt(context: Context, inode: Inode, offset: number, data: Uint8Array): Task<Result> {
  const { allocator, journal, options, maxFileBytes } = context.volume;
  if (offset >= maxFileBytes) return context.fail('EFBIG');
  const length = Math.min(data.length, maxFileBytes - offset);
  let count = 0;
  while (count < length) {
    const at = offset + count;
    const page = data.subarray(count, Math.min(length, count + PAGE_BYTES - (at % PAGE_BYTES)));
    if (yield* (options.delalloc ? delayPage : writePage)(context, inode, at, page)) count += page.length;
    else if (allocator.hasDeferred) yield journal.commitAndWait(journal.latest);
    else {
      const failure = context.fail('ENOSPC');
      if (count === 0) return failure;
      break;
    }
  }
  return { kind: 'written', count };
}

/** Copies the part of a page's data that falls in block `index`. */
function copyPart(bytes: Uint8Array, index: FileBlock, offset: number, page: Uint8Array): void {
  const shift = index * bytes.length - offset;
  bytes.set(page.subarray(Math.max(0, shift), shift + bytes.length), Math.max(0, -shift));
}

/** The page as a block, if it is exactly one and the mount allows that. It halves the memory that a large file takes. */
function borrow({ options, blockSize }: Volume, page: Uint8Array): BorrowedBlock | undefined {
  return options.borrowsData && page.length === PAGE_BYTES && blockSize === PAGE_BYTES
    ? new BorrowedBlock(page)
    : undefined;
}

function hasCurrentTimes({ journal }: Volume, inode: Inode): boolean {
  return inode.mtime === journal.nowSeconds && inode.ctime === journal.nowSeconds;
}

function unmapped({ map }: Volume, inode: Inode, first: FileBlock, last: FileBlock): FileBlock[] {
  const indexes: FileBlock[] = [];
  for (let index = first; index <= last; index++) if (map.find(inode, index) === 0) indexes.push(index);
  return indexes;
}

/** Says whether there was space. */
function* writePage(context: Context, inode: Inode, offset: number, page: Uint8Array): Task<boolean> {
  const { volume } = context;
  const end = offset + page.length;
  const isJournaled = volume.options.data === 'journal';
  const first = volume.blockIndex(offset);
  const last = volume.blockIndex(end - 1);
  const fresh = unmapped(volume, inode, first, last);
  const blocks = fresh.length > 0 ? missingBlocks(volume, inode, offset, end).size : 0;
  const changesLayout = fresh.length > 0 || end > inode.size || isJournaled;
  // If the file ends within this page, the block's tail is zeroed below, which a borrowed block must not be.
  const borrowed = fresh.length > 0 && (inode.size <= offset || end <= inode.size) ? borrow(volume, page) : undefined;
  let handle: Handle | undefined;
  if (changesLayout || !hasCurrentTimes(volume, inode)) {
    const mapping = fresh.length > 0 ? volume.map.credits(inode, first, last) + volume.allocator.credits(blocks) : 0;
    // The page's own blocks, and the old last block's tail.
    const journaled = isJournaled ? last - first + 2 : 0;
    handle = yield* context.start(1 + mapping + journaled);
    if (!volume.allocator.claim(blocks)) {
      handle.stop();
      return false;
    }
    // Every block is mapped before any is filled, so that background writeback never sees half of a page.
    for (let at = 0; at < fresh.length; at++)
      volume.cache.create(yield* volume.map.map(handle, inode, fresh[at]), inode.blockLabel, borrowed);
  }
  yield;
  // Linux orders only the blocks that a transaction allocates. An append into an older one can commit its size first.
  const journaledBy = isJournaled ? handle : undefined;
  if (end > inode.size) zeroTail(volume, journaledBy, inode, inode.size);
  for (let index = first; index <= last; index++) {
    const cached = cachedData(volume, inode, index);
    if (cached === undefined) continue;
    const bytes = editData(volume, inode, cached, fresh.includes(index) ? handle : journaledBy);
    if (borrowed === undefined) copyPart(bytes, index, offset, page);
    // The next edit then makes a copy.
    else cached.snapshot();
  }
  inode.size = inode.diskSize = Math.max(inode.size, end);
  context.takeEffect();
  if (handle !== undefined) {
    yield;
    inode.ctime = inode.mtime = volume.journal.nowSeconds;
    volume.store(handle, inode, changesLayout ? 'layout' : 'attributes');
    handle.stop();
  }
  return true;
}

/** Delayed allocation: claims the space, but leaves new blocks, and the size on disk that covers them, to writeback. */
function* delayPage(context: Context, inode: Inode, offset: number, page: Uint8Array): Task<boolean> {
  const { volume } = context;
  const end = offset + page.length;
  // An append into a block that the file already has raises the size on disk at once, ahead of its data.
  const last = volume.blockIndex(inode.size);
  const grows = end > inode.size && volume.blockIndex(offset) <= last && cachedData(volume, inode, last) !== undefined;
  const handle = grows || !hasCurrentTimes(volume, inode) ? yield* context.start(1) : undefined;
  yield;
  const unclaimed = [...missingBlocks(volume, inode, offset, end)].filter((key) => !inode.claimed.has(key));
  if (!volume.allocator.claim(unclaimed.length)) {
    handle?.stop();
    return false;
  }
  for (const key of unclaimed) inode.claimed.add(key);
  if (end > inode.size) zeroTail(volume, undefined, inode, inode.size);
  for (let index = volume.blockIndex(offset); index * volume.blockSize < end; index++) {
    const cached = cachedData(volume, inode, index);
    if (cached !== undefined) {
      copyPart(editData(volume, inode, cached, undefined), index, offset, page);
      continue;
    }
    const borrowed = borrow(volume, page);
    if (borrowed === undefined) copyPart(editDelayed(volume, inode, index), index, offset, page);
    else inode.delayed.set(index, borrowed);
  }
  inode.size = Math.max(inode.size, end);
  markDirty(volume, inode);
  context.takeEffect();
  if (handle !== undefined) {
    if (grows) inode.diskSize = Math.min(end, (last + 1) * volume.blockSize);
    inode.ctime = inode.mtime = volume.journal.nowSeconds;
    volume.store(handle, inode, grows ? 'layout' : 'attributes');
    handle.stop();
  }
  return true;
}
