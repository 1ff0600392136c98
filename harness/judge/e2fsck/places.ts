/** Finds the bytes that the masks cover. An image may be damaged, so the tables are taken from the sound disk `base`. */
import { type BlockNumber, type BlockReader, getLe16, getLe32, isZero } from '../../../engine/disk/block.ts';
import { checksumsOf } from '../../../engine/fs/checksums.ts';
import { type Geometry, superblockField, superblockOffset } from '../../../engine/fs/geometry.ts';
import {
  DIRECT_POINTERS,
  EXTENT,
  EXTENT_HEADER,
  GROUP,
  INODE,
  INODE_FLAG,
  type InodeNumber,
  POINTERS,
  SUPERBLOCK,
} from '../../../engine/fs/layout.ts';
import { depthOf, entriesOf } from '../../../engine/fs/recovery/extent-nodes.ts';
import type { ByteRange } from '../../../engine/fs/recovery/locate-journal.ts';
import { isSealed } from '../../../engine/fs/recovery/orphan-edit.ts';

const BITMAPS = [
  ['block', GROUP.blockBitmap, GROUP.blockBitmapChecksum],
  ['inode', GROUP.inodeBitmap, GROUP.inodeBitmapChecksum],
] as const;

export const field = (block: BlockNumber, start: number, bytes = 4): ByteRange => ({
  block,
  start,
  end: start + bytes,
});
const wordAt = (image: BlockReader, { block, start }: ByteRange): number => getLe32(image.read(block).bytes, start);

export class Places {
  constructor(
    private readonly base: BlockReader,
    private readonly geometry: Geometry,
  ) {}

  superblock(offset: number, bytes = 4): ByteRange {
    return field(this.geometry.firstDataBlock, superblockOffset(this.geometry.blockSize) + offset, bytes);
  }

  inode(inode: InodeNumber, offset: number, bytes = 4): ByteRange {
    const { base, geometry } = this;
    const table = geometry.groupPointer(base, geometry.groupOfInode(inode), GROUP.inodeTable);
    return field(geometry.inodeHome(table, inode), geometry.inodeOffset(inode) + offset, bytes);
  }

  inodeChecksum(inode: InodeNumber): ByteRange[] {
    return this.geometry.hasChecksums ? [INODE.checksum, INODE.checksumHigh].map((at) => this.inode(inode, at, 2)) : [];
  }

  /** The first block past a file's size, from the offset at which that size ends in the block before. */
  firstCutBlock(image: BlockReader, inode: InodeNumber): ByteRange[] {
    const { blockSize } = this.geometry;
    const size =
      wordAt(image, this.inode(inode, INODE.size)) + wordAt(image, this.inode(inode, INODE.sizeHigh)) * 2 ** 32;
    const block = this.mapOf(image, inode).data.get(Math.ceil(size / blockSize));
    return size % blockSize === 0 || block === undefined ? [] : [{ block, start: size % blockSize, end: blockSize }];
  }

  /** A file's indirect blocks, or the nodes of its extent tree. */
  mapBlocks(image: BlockReader, inode: InodeNumber): BlockNumber[] {
    return [...this.mapOf(image, inode).nodes];
  }

  /** What follows the last entry in each node of a file's extent tree, and the checksums over that. */
  unusedSlots(image: BlockReader, inode: InodeNumber): ByteRange[] {
    if (!this.hasExtents(image, inode)) return [];
    const nodes = this.mapBlocks(image, inode).map((block) => field(block, 0, this.geometry.blockSize));
    const unused = [this.inode(inode, INODE.pointers, 4 * POINTERS), ...nodes].map(({ block, start, end }) => {
      const entries = getLe16(image.read(block).bytes, start + EXTENT_HEADER.entries);
      return { block, start: start + EXTENT_HEADER.bytes + entries * EXTENT.bytes, end };
    });
    return [...unused, ...this.inodeChecksum(inode)];
  }

  /** The bits that stand for no block and no inode. */
  bitmapPadding(): ByteRange[] {
    const { base, geometry } = this;
    const past = (group: number, bitmap: number, bits: number): ByteRange => ({
      block: geometry.groupPointer(base, group, bitmap),
      start: Math.ceil(bits / 8),
      end: geometry.blockSize,
    });
    return Array.from({ length: geometry.groupCount }, (_, group) => [
      past(group, GROUP.blockBitmap, geometry.groupBlocks(group)),
      past(group, GROUP.inodeBitmap, geometry.inodesPerGroup),
    ]).flat();
  }

  /** The checksum of each bitmap that fails it, and that of the descriptor which holds it. */
  failedBitmapChecksums(image: BlockReader): ByteRange[] {
    const { base, geometry } = this;
    const checksums = checksumsOf(geometry);
    const ranges: ByteRange[] = [];
    for (let group = 0; group < geometry.groupCount; group++) {
      const [home, start] = [geometry.descriptorHome(group), geometry.descriptorOffset(group)];
      const descriptor = image.read(home).bytes.subarray(start, start + geometry.fields.descriptorBytes);
      for (const [kind, pointer, checksum] of BITMAPS) {
        const { bytes } = image.read(geometry.groupPointer(base, group, pointer));
        if (isSealed(descriptor, (copy) => checksums.sealBitmap(copy, kind, bytes))) continue;
        ranges.push(...[checksum, checksum + GROUP.high, GROUP.checksum].map((at) => field(home, start + at, 2)));
      }
    }
    return ranges;
  }

  /** Whether the first inode of the orphan list is all zeros. */
  isFirstOrphanBlank(image: BlockReader): boolean {
    const inode = superblockField(image, SUPERBLOCK.lastOrphan);
    if (inode === 0 || inode > this.geometry.inodeCount) return false;
    const { block, start, end } = this.inode(inode, 0, INODE.bytes);
    return isZero(image.read(block).bytes, start, end);
  }

  /** All that cleaning the rest of an image's orphan list could change. */
  reachOfOrphans(image: BlockReader): ByteRange[] {
    const { base, geometry } = this;
    const whole = (block: BlockNumber): ByteRange => field(block, 0, geometry.blockSize);
    const ranges = [this.superblock(SUPERBLOCK.lastOrphan)];
    for (let group = 0; group < geometry.groupCount; group++) {
      ranges.push(
        ...this.groupCounts(group),
        whole(geometry.groupPointer(base, group, GROUP.blockBitmap)),
        whole(geometry.groupPointer(base, group, GROUP.inodeBitmap)),
      );
    }
    const seen = new Set<InodeNumber>();
    let inode = superblockField(image, SUPERBLOCK.lastOrphan);
    for (
      ;
      inode > 0 && inode <= geometry.inodeCount && !seen.has(inode);
      inode = wordAt(image, this.inode(inode, INODE.dtime))
    ) {
      seen.add(inode);
      ranges.push(this.inode(inode, 0, INODE.bytes), ...this.inodeChecksum(inode), ...this.firstCutBlock(image, inode));
      ranges.push(...this.mapBlocks(image, inode).map(whole));
    }
    return ranges;
  }

  /** The free counts and the directory count, and with metadata_csum all that follows the pointers. */
  private groupCounts(group: number): ByteRange[] {
    const { geometry } = this;
    const at = (start: number, end: number): ByteRange =>
      field(geometry.descriptorHome(group), geometry.descriptorOffset(group) + start, end - start);
    if (!geometry.hasChecksums) return [at(GROUP.freeBlocks, GROUP.flags)];
    return [at(GROUP.freeBlocks, GROUP.bytes), at(GROUP.high + GROUP.freeBlocks, GROUP.wideBytes)];
  }

  private hasExtents(image: BlockReader, inode: InodeNumber): boolean {
    return (wordAt(image, this.inode(inode, INODE.flags)) & INODE_FLAG.extents) !== 0;
  }

  private mapOf(image: BlockReader, inode: InodeNumber): { nodes: Set<BlockNumber>; data: Map<number, BlockNumber> } {
    const { geometry } = this;
    const [nodes, data] = [new Set<BlockNumber>(), new Map<number, BlockNumber>()];
    const isNew = (block: BlockNumber): boolean =>
      block !== 0 && geometry.holdsBlock(block) && nodes.size < nodes.add(block).size;
    const followPointer = (block: BlockNumber, depth: number, first: number): void => {
      if (depth === 0 && block !== 0) data.set(first, block);
      if (depth === 0 || !isNew(block)) return;
      for (let slot = 0; slot < geometry.pointersPerBlock; slot++)
        followPointer(
          wordAt(image, field(block, 4 * slot)),
          depth - 1,
          first + slot * geometry.pointersPerBlock ** (depth - 1),
        );
    };
    const followNode = (node: Uint8Array, depth: number): void => {
      for (const { first, block, length } of entriesOf(node, depth) ?? []) {
        if (depth === 0) for (let at = 0; at < length; at++) data.set(first + at, block + at);
        else if (isNew(block)) followNode(image.read(block).bytes, depth - 1);
      }
    };
    const { block, start, end } = this.inode(inode, INODE.pointers, 4 * POINTERS);
    const root = image.read(block).bytes.subarray(start, end);
    if (this.hasExtents(image, inode)) followNode(root, depthOf(root));
    else {
      for (let slot = 0, first = 0; slot < POINTERS; slot++) {
        const depth = Math.max(0, slot + 1 - DIRECT_POINTERS);
        followPointer(getLe32(root, 4 * slot), depth, first);
        first += geometry.pointersPerBlock ** depth;
      }
    }
    return { nodes, data };
  }
}
