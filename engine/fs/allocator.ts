/**
 * Blocks and inodes, lowest first, so that a short workload reuses both.
 * A call first claims all that it needs, in one step, and so never fails half way.
 */
import { type BlockNumber, getBit, getLe16, getLe32, setBit, setLe16 } from '../disk/block.ts';
import type { CachedBlock } from '../journal/cache.ts';
import type { Handle } from '../journal/handles.ts';
import type { Journal } from '../journal/journal.ts';
import { invariant } from '../sim/errors.ts';
import type { Task } from '../sim/scheduler.ts';
import { reservedForExtents } from './calls.ts';
import { type Checksums, checksumsOf } from './checksums.ts';
import type { Geometry } from './geometry.ts';
import { GROUP, type InodeNumber } from './layout.ts';

export class Allocator {
  /** Free, reusable, not claimed and not in the reserve. Below zero while the reserve is short. */
  private unclaimedBlocks = 0;
  private unclaimedInodes = 0;
  /** Free in the bitmap, but the free has not committed. */
  private readonly deferred = new Set<BlockNumber>();
  /** No block below this one can be allocated. */
  private searchFrom: BlockNumber;
  private readonly reserve: number;
  private readonly checksums: Checksums;

  constructor(
    private readonly geometry: Geometry,
    private readonly journal: Journal,
  ) {
    this.searchFrom = geometry.firstDataBlock;
    this.reserve = geometry.hasExtents ? reservedForExtents(geometry) : 0;
    this.checksums = checksumsOf(geometry);
    this.unclaimedBlocks = this.total(GROUP.freeBlocks) - this.reserve;
    this.unclaimedInodes = this.total(GROUP.freeInodes);
    journal.allocator = this;
  }

  /** A commit would free more space. */
  get hasDeferred(): boolean {
    return this.deferred.size > 0;
  }

  /** Trees that grow and shrink by turns use the reserve up, until their frees commit. */
  get isReserveLow(): boolean {
    return this.unclaimedBlocks < -this.reserve / 2;
  }

  /** The most bitmap and descriptor blocks that allocating or freeing this many blocks can change. */
  credits(blocks: number): number {
    return Math.min(blocks, this.geometry.groupCount) + Math.min(blocks, this.geometry.descriptorBlocks);
  }

  claim(blocks: number, inodes = 0): boolean {
    if (blocks > Math.max(0, this.unclaimedBlocks) || inodes > this.unclaimedInodes) return false;
    this.unclaimedBlocks -= blocks;
    this.unclaimedInodes -= inodes;
    return true;
  }

  unclaim(blocks: number): void {
    this.unclaimedBlocks += blocks;
  }

  /** Takes one claimed block. */
  *allocateBlock(handle: Handle): Task<BlockNumber> {
    yield;
    return this.takeLowestBlock(handle);
  }

  /** Takes a block for an extent tree. */
  allocateReserved(handle: Handle): BlockNumber {
    invariant(--this.unclaimedBlocks >= -this.reserve, 'the reserve for extent trees ran out');
    return this.takeLowestBlock(handle);
  }

  /** With `atOnce`, the block may be given out again before the commit. */
  freeBlock(handle: Handle, block: BlockNumber, atOnce: boolean): void {
    const group = this.geometry.groupOfBlock(block);
    this.markBlock(handle, group, block - this.geometry.groupStart(group), false);
    // Until the free commits, a crash gives the block back to its old owner. New data must not have landed in it.
    if (!atOnce && this.journal.options.rules.holds('deferred-reuse')) {
      this.deferred.add(block);
      handle.transaction.freed.push(block);
    } else {
      this.makeReusable(block);
    }
  }

  /** The free of these blocks has committed. */
  reuse(blocks: readonly BlockNumber[]): void {
    for (const block of blocks) {
      this.deferred.delete(block);
      this.makeReusable(block);
    }
  }

  /** Takes one claimed inode. */
  *allocateInode(handle: Handle, isDirectory: boolean): Task<InodeNumber> {
    yield;
    const { groupCount, inodesPerGroup } = this.geometry;
    for (let group = 0; group < groupCount; group++) {
      if (this.groupCount(group, GROUP.freeInodes) === 0) continue;
      const { bytes } = this.inodeBitmap(group);
      let bit = 0;
      while (getBit(bytes, bit)) bit++;
      this.markInode(handle, group, bit, true, isDirectory);
      if (group > 0) this.journal.counters.secondGroup++;
      return group * inodesPerGroup + bit + 1;
    }
    invariant(false, 'a claimed inode is not there');
  }

  /** An inode may be reused at once: unlike file data, all that is written to it is journaled. */
  freeInode(handle: Handle, inode: InodeNumber, isDirectory: boolean): void {
    const bit = (inode - 1) % this.geometry.inodesPerGroup;
    this.markInode(handle, this.geometry.groupOfInode(inode), bit, false, isDirectory);
    this.unclaimedInodes++;
  }

  /** The cached block that holds an inode. */
  inodeBlock(inode: InodeNumber): CachedBlock {
    const table = this.groupPointer(this.geometry.groupOfInode(inode), GROUP.inodeTable);
    return this.journal.cache.get(this.geometry.inodeHome(table, inode), 'inode table');
  }

  private takeLowestBlock(handle: Handle): BlockNumber {
    const { geometry } = this;
    for (let group = geometry.groupOfBlock(this.searchFrom); group < geometry.groupCount; group++) {
      const { bytes } = this.blockBitmap(group);
      const start = geometry.groupStart(group);
      const end = geometry.groupBlocks(group);
      for (let bit = Math.max(0, this.searchFrom - start); bit < end; bit++) {
        if (bytes[bit >>> 3] === 0xff) bit |= 7;
        else if (!getBit(bytes, bit) && !this.deferred.has(start + bit)) {
          this.searchFrom = start + bit + 1;
          this.markBlock(handle, group, bit, true);
          if (group > 0) this.journal.counters.secondGroup++;
          return start + bit;
        }
      }
    }
    invariant(false, 'a claimed block is not there');
  }

  private total(field: number): number {
    let sum = 0;
    for (let group = 0; group < this.geometry.groupCount; group++) sum += this.groupCount(group, field);
    return sum;
  }

  private makeReusable(block: BlockNumber): void {
    this.unclaimedBlocks++;
    this.searchFrom = Math.min(this.searchFrom, block);
  }

  private markBlock(handle: Handle, group: number, bit: number, used: boolean): void {
    const bitmap = handle.modify(this.blockBitmap(group));
    setBit(bitmap, bit, used);
    const descriptor = this.editDescriptor(handle, group);
    addTo(descriptor, GROUP.freeBlocks, used ? -1 : 1);
    this.checksums.sealBitmap(descriptor, 'block', bitmap);
    this.checksums.sealDescriptor(descriptor, group);
  }

  private markInode(handle: Handle, group: number, bit: number, used: boolean, isDirectory: boolean): void {
    const bitmap = handle.modify(this.inodeBitmap(group));
    setBit(bitmap, bit, used);
    const descriptor = this.editDescriptor(handle, group);
    addTo(descriptor, GROUP.freeInodes, used ? -1 : 1);
    if (isDirectory) addTo(descriptor, GROUP.directories, used ? 1 : -1);
    const behind = this.geometry.inodesPerGroup - bit - 1;
    setLe16(descriptor, GROUP.unusedInodes, Math.min(getLe16(descriptor, GROUP.unusedInodes), behind));
    this.checksums.sealBitmap(descriptor, 'inode', bitmap);
    this.checksums.sealDescriptor(descriptor, group);
  }

  private editDescriptor(handle: Handle, group: number): Uint8Array {
    return handle.modify(this.descriptors(group)).subarray(this.geometry.descriptorOffset(group));
  }

  private descriptors(group: number): CachedBlock {
    return this.journal.cache.get(this.geometry.descriptorHome(group), 'group descriptors');
  }

  private groupPointer(group: number, field: number): BlockNumber {
    return getLe32(this.descriptors(group).bytes, this.geometry.descriptorOffset(group) + field);
  }

  private groupCount(group: number, field: number): number {
    return getLe16(this.descriptors(group).bytes, this.geometry.descriptorOffset(group) + field);
  }

  private blockBitmap(group: number): CachedBlock {
    return this.journal.cache.get(this.groupPointer(group, GROUP.blockBitmap), 'block bitmap');
  }

  private inodeBitmap(group: number): CachedBlock {
    return this.journal.cache.get(this.groupPointer(group, GROUP.inodeBitmap), 'inode bitmap');
  }
}

function addTo(descriptor: Uint8Array, field: number, change: number): void {
  setLe16(descriptor, field, getLe16(descriptor, field) + change);
}
