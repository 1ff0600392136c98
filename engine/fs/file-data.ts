/** A file's bytes in the cache, and how each data mode gets them to the disk. The caller holds the inode's lock. */
import { isZero } from '../disk/block.ts';
import type { CachedBlock } from '../journal/cache.ts';
import type { Handle } from '../journal/handles.ts';
import { mappedBlock } from './block-map.ts';
import { BLOCK_BYTES } from './calls.ts';
import type { Inode } from './inode.ts';
import type { FileBlock } from './layout.ts';
import type { Volume } from './volume.ts';

export function blockIndex(offset: number): FileBlock {
  return Math.floor(offset / BLOCK_BYTES);
}

/** Undefined for a hole, and for a delayed block. */
export function cachedData(volume: Volume, inode: Inode, index: FileBlock): CachedBlock | undefined {
  const home = mappedBlock(volume, inode, index);
  return home === 0 ? undefined : volume.cache.get(home, inode.blockLabel);
}

export function readData(volume: Volume, inode: Inode, offset: number, length: number): Uint8Array {
  const data = Buffer.alloc(Math.max(0, Math.min(length, inode.size - offset)));
  for (let done = 0; done < data.length; ) {
    const index = blockIndex(offset + done);
    const start = (offset + done) % BLOCK_BYTES;
    const count = Math.min(BLOCK_BYTES - start, data.length - done);
    const block = inode.delayed.get(index) ?? cachedData(volume, inode, index);
    if (block !== undefined) data.set(block.bytes.subarray(start, start + count), done);
    done += count;
  }
  return data;
}

/**
 * Returns a data block's bytes, to be changed before the next yield. data=journal logs them in the transaction of
 * `orderedBy`, and data=ordered writes them ahead of its commit. Without one, they go whenever writeback comes.
 */
export function editData(volume: Volume, inode: Inode, cached: CachedBlock, orderedBy: Handle | undefined): Uint8Array {
  if (volume.options.data === 'journal' && orderedBy !== undefined) return orderedBy.modify(cached);
  if (volume.options.data === 'ordered') orderedBy?.orderData(cached);
  cached.dirtyData = true;
  inode.unwrittenData.add(cached);
  markDirty(volume, inode);
  return cached.edit();
}

export function markDirty(volume: Volume, inode: Inode): void {
  volume.dirtyInodes.add(inode);
  volume.dirtied.wakeAll();
}

/**
 * Zeroes from `size` to the end of its block. Shrinking leaves old bytes there, and so can a crash that kept an
 * append's data but not its size. Neither may show when the file grows.
 */
export function zeroTail(volume: Volume, handle: Handle | undefined, inode: Inode, size: number): void {
  const start = size % BLOCK_BYTES;
  if (start === 0) return;
  inode.delayed.get(blockIndex(size))?.bytes.fill(0, start);
  const cached = cachedData(volume, inode, blockIndex(size));
  if (cached !== undefined && !isZero(cached.bytes, start)) editData(volume, inode, cached, handle).fill(0, start);
}
