import { allocateBytes, type BlockNumber } from '../../engine/disk/block.ts';
import type { Geometry } from '../../engine/fs/geometry.ts';
import { BAD_BLOCKS_INODE, type InodeNumber } from '../../engine/fs/layout.ts';
import type { Damage } from './damage.ts';

/** The block bitmap as it ought to be, built up from what really uses each block. */
export class BlockUsage {
  /** Laid out as the groups' bitmaps would be, end to end. */
  readonly bits: Uint8Array;
  /** Where each group's inode table starts. */
  inodeTables: readonly BlockNumber[] = [];
  /** The bad blocks that lie under the file system's own tables. */
  readonly badInPlace: BlockNumber[] = [];

  constructor(
    private readonly geometry: Geometry,
    private readonly damage: Damage,
  ) {
    this.bits = allocateBytes(Math.ceil((geometry.blockCount - geometry.firstDataBlock) / 8));
  }

  /** Says whether the blocks exist and were unused. Owner 0 is the file system's own tables. */
  claim(block: BlockNumber, length: number, owner: InodeNumber): boolean {
    if (owner !== BAD_BLOCKS_INODE) return this.mark(block, length, owner);
    for (let at = block; at < block + length; at++) {
      if (this.mayBeBad(at)) this.badInPlace.push(at);
      else if (!this.mark(at, 1, owner)) return false;
    }
    return true;
  }

  /** e2fsck moves other things off a bad block, but not a backup, a reserved descriptor block or part of an inode table. */
  private mayBeBad(block: BlockNumber): boolean {
    const { geometry } = this;
    if (!geometry.holdsBlock(block)) return false;
    const group = geometry.groupOfBlock(block);
    const inGroup = block - geometry.groupStart(group);
    const isSpare = inGroup < geometry.headerBlocks(group) && (group > 0 || inGroup > geometry.descriptorBlocks);
    const isInTable = (table: BlockNumber, owner: number): boolean =>
      block >= table + (owner > 0 ? 0 : 1) && block < table + geometry.inodeTableBlocks;
    return isSpare || this.inodeTables.some(isInTable);
  }

  private mark(block: BlockNumber, length: number, owner: InodeNumber): boolean {
    const { bits, geometry } = this;
    if (block < geometry.firstDataBlock || block + length > geometry.blockCount) {
      this.damage.corrupt(
        'block pointer',
        `${nameOf(owner)} points at block ${block + length - 1}, outside the file system`,
      );
      return false;
    }
    const start = block - geometry.firstDataBlock;
    const end = start + length;
    for (let at = start >>> 3, mask = 0xff & (0xff << (start & 7)); at * 8 < end; at++, mask = 0xff) {
      if (end - at * 8 < 8) mask &= (1 << (end & 7)) - 1;
      const taken = bits[at] & mask;
      if (taken !== 0) {
        const twice = geometry.firstDataBlock + at * 8 + lowestBit(taken);
        this.damage.corrupt('block used twice', `block ${twice} is used twice, once by ${nameOf(owner)}`);
        return false;
      }
      bits[at] |= mask;
    }
    return true;
  }
}

export function lowestBit(value: number): number {
  return 31 - Math.clz32(value & -value);
}

function nameOf(owner: InodeNumber): string {
  return owner === 0 ? 'a group descriptor' : `inode ${owner}`;
}
