/**
 * The changes that clean up one orphan, in a layer of their own, so that an orphan that proves bad leaves none.
 * A checksum is tested before its structure is changed: sealing it afresh would hide the damage from fsck.
 */
import {
  allocateBytes,
  type BlockNumber,
  type BlockReader,
  getBit,
  getLe16,
  sameBytes,
  setBit,
  setLe16,
} from '../../disk/block.ts';
import { LayeredImage } from '../../disk/image.ts';
import { type Checksums, checksumsOf } from '../checksums.ts';
import type { Geometry } from '../geometry.ts';
import { GROUP, GROUP_FLAG, type InodeNumber } from '../layout.ts';

/** Thrown inside orphan cleanup only. It is no Error, since a stack trace would cost more than the whole recovery. */
export class BadOrphan {
  constructor(readonly reason: string) {}
}

/** Whether sealing would change nothing. */
export function isSealed(bytes: Uint8Array, seal: (copy: Uint8Array) => void): boolean {
  const copy = allocateBytes(bytes.length);
  copy.set(bytes);
  seal(copy);
  return sameBytes(copy, bytes);
}

const BITMAPS = {
  block: { pointer: GROUP.blockBitmap, uninitialized: GROUP_FLAG.blocksUninitialized },
  inode: { pointer: GROUP.inodeBitmap, uninitialized: GROUP_FLAG.inodesUninitialized },
} as const;

type BitmapKind = keyof typeof BITMAPS;

export class OrphanEdit {
  readonly image: LayeredImage;
  readonly checksums: Checksums;
  freedBlocks = 0;
  private readonly visited = new Set<BlockNumber>();
  /** The bitmaps that were changed, by group. */
  private readonly groups = new Map<number, Record<BitmapKind, Uint8Array | undefined>>();

  constructor(
    before: BlockReader,
    readonly geometry: Geometry,
  ) {
    this.image = new LayeredImage(before);
    this.checksums = checksumsOf(geometry);
  }

  edit(block: BlockNumber): Uint8Array {
    if (!this.geometry.holdsBlock(block)) throw new BadOrphan(`it leads to block ${block}, outside the file system`);
    return this.image.edit(block);
  }

  /** `what` starts a sentence about the orphan. */
  requireSealed(what: string, bytes: Uint8Array, seal: (copy: Uint8Array) => void): void {
    if (this.geometry.hasDescriptorChecksums && !isSealed(bytes, seal))
      throw new BadOrphan(`${what} fails its checksum`);
  }

  /** For a block of the orphan's map, before it is read. */
  visit(block: BlockNumber): void {
    this.requireInside(block);
    if (this.visited.has(block)) throw new BadOrphan(`it uses block ${block} twice`);
    this.visited.add(block);
  }

  freeBlocks(first: BlockNumber, length: number): void {
    const { geometry } = this;
    this.requireInside(first);
    this.requireInside(first + length - 1);
    for (let block = first; block < first + length; ) {
      const group = geometry.groupOfBlock(block);
      const start = geometry.groupStart(group);
      const end = Math.min(first + length, start + geometry.blocksPerGroup);
      const bitmap = this.bitmapOf(group, 'block');
      this.count(group, GROUP.freeBlocks, end - block);
      for (; block < end; block++) {
        if (bitmap === undefined || !getBit(bitmap, block - start))
          throw new BadOrphan(`its block ${block} is already free`);
        setBit(bitmap, block - start, false);
      }
    }
    this.freedBlocks += length;
  }

  freeInode(inode: InodeNumber, isDirectory: boolean): void {
    const group = this.geometry.groupOfInode(inode);
    const bit = (inode - 1) % this.geometry.inodesPerGroup;
    const bitmap = this.bitmapOf(group, 'inode');
    if (bitmap === undefined || !getBit(bitmap, bit)) throw new BadOrphan('it is already free');
    setBit(bitmap, bit, false);
    this.count(group, GROUP.freeInodes, 1);
    if (isDirectory) this.count(group, GROUP.directories, -1);
  }

  /** Once all is freed. */
  sealGroups(): void {
    for (const [group, { block, inode }] of this.groups) {
      const descriptor = this.descriptorOf(group);
      if (block !== undefined) this.checksums.sealBitmap(descriptor, 'block', block);
      if (inode !== undefined) this.checksums.sealBitmap(descriptor, 'inode', inode);
      this.checksums.sealDescriptor(descriptor, group);
    }
  }

  private requireInside(block: BlockNumber): void {
    if (!this.geometry.holdsBlock(block)) throw new BadOrphan(`it points at block ${block}, outside the file system`);
  }

  /** To change. Undefined if it was never initialised, and so nothing in the group was ever allocated. */
  private bitmapOf(group: number, kind: BitmapKind): Uint8Array | undefined {
    const { checksums, geometry } = this;
    const changed = this.groups.get(group);
    if (changed?.[kind] !== undefined) return changed[kind];
    const bitmap = this.edit(geometry.groupPointer(this.image, group, BITMAPS[kind].pointer));
    const descriptor = this.descriptorOf(group);
    if (changed === undefined)
      this.requireSealed(`the descriptor of group ${group}`, descriptor, (copy) =>
        checksums.sealDescriptor(copy, group),
      );
    if (geometry.hasDescriptorChecksums && getLe16(descriptor, GROUP.flags) & BITMAPS[kind].uninitialized)
      return undefined;
    this.requireSealed(`the ${kind} bitmap of group ${group}`, descriptor, (copy) =>
      checksums.sealBitmap(copy, kind, bitmap),
    );
    const bitmaps = changed ?? { block: undefined, inode: undefined };
    bitmaps[kind] = bitmap;
    this.groups.set(group, bitmaps);
    return bitmap;
  }

  private descriptorOf(group: number): Uint8Array {
    const at = this.geometry.descriptorOffset(group);
    return this.edit(this.geometry.descriptorHome(group)).subarray(at, at + this.geometry.fields.descriptorBytes);
  }

  private count(group: number, field: number, change: number): void {
    const total = this.geometry.groupTotal(this.image, group, field) + change;
    const descriptor = this.descriptorOf(group);
    setLe16(descriptor, field, total);
    if (this.geometry.isWide) setLe16(descriptor, field + GROUP.high, total >>> 16);
  }
}
