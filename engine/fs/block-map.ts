/** How a file's blocks are found on the disk: through indirect blocks in ext3, and through an extent tree in ext4. */
import { type BlockNumber, SECTOR_BYTES } from '../disk/block.ts';
import type { BlockCache } from '../journal/cache.ts';
import type { Handle } from '../journal/handles.ts';
import type { Journal, JournalOptions } from '../journal/journal.ts';
import type { Task } from '../sim/scheduler.ts';
import type { Allocator } from './allocator.ts';
import type { DataOptions } from './calls.ts';
import type { Checksums } from './checksums.ts';
import type { Geometry } from './geometry.ts';
import type { Inode } from './inode.ts';
import type { FileBlock } from './layout.ts';

/** The part of a volume that lies below its block maps. */
export interface BlockStore {
  readonly geometry: Geometry;
  readonly blockSize: number;
  readonly journal: Journal;
  readonly cache: BlockCache;
  readonly allocator: Allocator;
  readonly checksums: Checksums;
  readonly options: DataOptions & JournalOptions & { readonly reuseEarly: boolean };
}

/** Whoever changes a map holds the inode's lock, and stores the inode afterwards. */
export interface BlockMap {
  /** Gives a new inode an empty map. */
  init(inode: Inode): void;
  /** 0 for a block that reads as zeros: a hole, or an unwritten one. */
  find(inode: Inode, index: FileBlock): BlockNumber;
  /** Adds a key for each block that has to be claimed before `index` can be mapped. A shared block has one key. */
  addMissing(inode: Inode, index: FileBlock, keys: Set<number>): void;
  /** What changing the map within one page can take, apart from the inode and the bitmaps of claimed blocks. */
  credits(inode: Inode, first: FileBlock, last: FileBlock): number;
  /** Gives a block that `find` does not find a home, from claimed space if it has none. */
  map(handle: Handle, inode: Inode, index: FileBlock): Task<BlockNumber>;
  /** Makes the blocks of one page from `first` up to `until` read as zeros: as holes, or in ext4 as unwritten blocks. */
  clear(handle: Handle, inode: Inode, first: FileBlock, until: FileBlock, as: 'hole' | 'unwritten'): void;
  /** Enough for `trim` and for storing the inode. */
  trimCredits(inode: Inode): number;
  /** Frees some of the last blocks from `keep` on. Says whether none are left. */
  trim(handle: Handle, inode: Inode, keep: FileBlock): boolean;
  /** The indirect levels of a file's deepest pointer. */
  indirectDepth(inode: Inode): number;
}

/** One handle frees at most this many data blocks, so a long truncate spans transactions. */
export function blocksPerTrim(inode: Inode): number {
  // A directory's blocks are revoked, and each revoke takes a credit.
  return inode.type === 'file' ? 32 : 2;
}

/** Drops what the cache and the log hold of a block whose content no longer matters. `isMap`: it is part of the map. */
export function dropContent(
  volume: BlockStore,
  handle: Handle,
  inode: Inode,
  block: BlockNumber,
  isMap: boolean,
): void {
  const { data, rules } = volume.options;
  const cached = volume.cache.get(block, isMap ? inode.mapLabel : inode.blockLabel);
  if (data === 'journal') {
    // Whatever the block holds next is journaled too, and so is replayed after this.
    handle.forget(cached);
  } else if (isMap || inode.type !== 'file') {
    handle.forget(cached);
    // A node of an extent tree is logged again with almost every write, so the log is likely to hold a copy.
    if (!(isMap && inode.hasExtents) || rules.holds('extent-revoke')) handle.revoke(block);
  } else {
    handle.discardData(cached);
    inode.dirtyData.delete(cached);
  }
}

export function releaseBlock(
  volume: BlockStore,
  handle: Handle,
  inode: Inode,
  block: BlockNumber,
  isMap: boolean,
): void {
  dropContent(volume, handle, inode, block, isMap);
  const { data, reuseEarly } = volume.options;
  // data=writeback promises nothing of content, so Linux does not hold back a file's freed blocks.
  volume.allocator.freeBlock(handle, block, data === 'writeback' && reuseEarly && !isMap && inode.type === 'file');
  inode.sectors -= volume.blockSize / SECTOR_BYTES;
}
