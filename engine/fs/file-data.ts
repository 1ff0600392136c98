/** A file's bytes in the cache, and how each data mode gets them to the disk. The caller holds the inode's lock. */
import { Block, BorrowedBlock, isZero } from '../disk/block.ts';
import type { CachedBlock } from '../journal/cache.ts';
import type { Handle } from '../journal/handles.ts';
import type { Inode } from './inode.ts';
import type { FileBlock } from './layout.ts';
import type { Volume } from './volume.ts';

/** Undefined for a block that has no data yet, or only delayed data. */
export function cachedData(volume: Volume, inode: Inode, index: FileBlock): CachedBlock | undefined {
  const home = volume.map.find(inode, index);
  return home === 0 ? inode.unconverted.get(index) : volume.cache.get(home, inode.blockLabel);
}

export function readData(volume: Volume, inode: Inode, offset: number, length: number): Uint8Array {
  const data = Buffer.alloc(Math.max(0, Math.min(length, inode.size - offset)));
  for (let done = 0; done < data.length; ) {
    const index = volume.blockIndex(offset + done);
    const start = (offset + done) % volume.blockSize;
    const count = Math.min(volume.blockSize - start, data.length - done);
    const block = inode.delayed.get(index) ?? cachedData(volume, inode, index);
    if (block !== undefined) data.set(block.bytes.subarray(start, start + count), done);
    done += count;
  }
  return data;
}

/** The keys of the blocks that mapping a range of bytes would take. See `BlockMap.addMissing`. */
export function missingBlocks(volume: Volume, inode: Inode, offset: number, end: number): Set<number> {
  const missing = new Set<number>();
  for (let index = volume.blockIndex(offset); index * volume.blockSize < end; index++)
    volume.map.addMissing(inode, index, missing);
  return missing;
}

/**
 * Returns a data block's bytes, to be changed before the next yield. data=journal logs them in the transaction of
 * `orderedBy`, and data=ordered writes them ahead of its commit. Without one, they go whenever writeback comes.
 */
export function editData(volume: Volume, inode: Inode, cached: CachedBlock, orderedBy: Handle | undefined): Uint8Array {
  if (volume.options.data === 'journal' && orderedBy !== undefined) return orderedBy.modify(cached);
  if (volume.options.data === 'ordered') orderedBy?.orderData(cached);
  cached.dirtyData = true;
  inode.dirtyData.add(cached);
  markDirty(volume, inode);
  return cached.edit();
}

/** Returns the bytes of a block that has no place on the disk yet, to be changed. A new one starts as zeros. */
export function editDelayed(volume: Volume, inode: Inode, index: FileBlock): Uint8Array {
  const old = inode.delayed.get(index);
  const block = old instanceof BorrowedBlock ? old.copy() : (old ?? Block.zeroed(volume.blockSize));
  inode.delayed.set(index, block);
  return block.bytes;
}

export function markDirty(volume: Volume, inode: Inode): void {
  volume.dirtyInodes.add(inode);
  volume.dirtied.wakeAll();
}

/**
 * Zeroes from `size` to the end of its block. Shrinking leaves old bytes there, and so can a crash that kept an
 * append's data but not its size. Neither may show when the file grows. Returns as `zeroPart` does.
 */
export function zeroTail(volume: Volume, handle: Handle | undefined, inode: Inode, size: number): boolean {
  const within = size % volume.blockSize;
  return within !== 0 && zeroPart(volume, handle, inode, size, volume.blockSize - within);
}

/** Zeroes bytes that lie within one block. Returns whether that changed a block which has its place on the disk. */
export function zeroPart(
  volume: Volume,
  handle: Handle | undefined,
  inode: Inode,
  offset: number,
  length: number,
): boolean {
  const [index, start] = [volume.blockIndex(offset), offset % volume.blockSize];
  const end = start + length;
  if (inode.delayed.has(index)) editDelayed(volume, inode, index).fill(0, start, end);
  const cached = cachedData(volume, inode, index);
  if (cached === undefined || isZero(cached.bytes, start, end)) return false;
  editData(volume, inode, cached, handle).fill(0, start, end);
  return true;
}

/** Forgets the delayed and unconverted data from block `first` up to `until`, and gives back the space claimed for it. */
export function discardPending(volume: Volume, inode: Inode, first: FileBlock, until = Number.POSITIVE_INFINITY): void {
  for (const index of inode.unconverted.keys()) if (first <= index && index < until) inode.unconverted.delete(index);
  if (inode.delayed.size === 0) return;
  const needed = new Set<number>();
  for (const index of inode.delayed.keys()) {
    if (first <= index && index < until) inode.delayed.delete(index);
    else volume.map.addMissing(inode, index, needed);
  }
  for (const key of inode.claimed) if (!needed.has(key) && inode.claimed.delete(key)) volume.allocator.unclaim(1);
}
