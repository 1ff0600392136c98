/** The bytes in which our recovery and e2fsck's may differ, and when. docs/crosscheck.md gives the reason for each. */
import { type BlockNumber, type BlockReader, getLe32, sameBytes } from '../../engine/disk/block.ts';
import { type Geometry, superblockField, superblockOffset } from '../../engine/fs/geometry.ts';
import { DIRECT_POINTERS, GROUP, INODE, type InodeNumber, POINTERS, SUPERBLOCK } from '../../engine/fs/layout.ts';
import type { ByteRange } from '../../engine/fs/recovery/locate-journal.ts';
import type { Recovery } from '../../engine/fs/recovery/recover.ts';
import { CHECKSUM_BYTES, JOURNAL_SUPERBLOCK } from '../../engine/journal/layout.ts';

export const MASK_NAMES = [
  'superblock write time',
  'superblock free totals',
  'deleted orphan',
  'block freed by a truncate',
  'error state',
  'sequence after a checksum error',
  'restored journal inode',
  'refused orphan',
  'bitmap padding',
] as const;

export interface Mask extends ByteRange {
  readonly name: (typeof MASK_NAMES)[number];
}

const field = (block: BlockNumber, start: number, bytes = 4): ByteRange => ({ block, start, end: start + bytes });
const wordAt = (image: BlockReader, { block, start }: ByteRange): number => getLe32(image.read(block).bytes, start);

/** `base` is the sound disk that the run began with, which says where the tables are whatever the crash left. */
export function masksFor(base: BlockReader, geometry: Geometry, recovery: Recovery): Mask[] {
  const { replay, cleanup } = recovery;
  const layout = new Layout(base, geometry);
  const masks: Mask[] = [];
  const mask = (name: Mask['name'], ...ranges: ByteRange[]): void => {
    for (const range of ranges) masks.push({ name, ...range });
  };
  mask('superblock write time', layout.superblock(SUPERBLOCK.writeTime));
  mask('superblock free totals', layout.superblock(SUPERBLOCK.freeBlocks), layout.superblock(SUPERBLOCK.freeInodes));
  for (const { inode, action } of cleanup.orphans) {
    if (action === 'truncated') {
      const kept = layout.indirectBlocks(cleanup.image, inode);
      const freed = layout.indirectBlocks(replay, inode).filter((block) => !kept.includes(block));
      mask(
        'block freed by a truncate',
        ...layout.firstCutBlock(replay, inode),
        ...freed.map((block) => field(block, 0, geometry.blockSize)),
      );
      continue;
    }
    const fields = [INODE.size, INODE.dtime, INODE.sectors].map((offset) => layout.inode(inode, offset));
    mask('deleted orphan', ...fields, layout.inode(inode, INODE.pointers, 4 * POINTERS));
  }
  if (replay.scan.problem !== undefined || cleanup.problem !== undefined) {
    mask('error state', layout.superblock(SUPERBLOCK.state, 2));
  }
  if (replay.scan.problem !== undefined && replay.log !== undefined && replay.superblock?.format.perBlock) {
    const home = replay.log[0];
    mask(
      'sequence after a checksum error',
      field(home, JOURNAL_SUPERBLOCK.sequence),
      field(home, JOURNAL_SUPERBLOCK.checksum, CHECKSUM_BYTES),
    );
  }
  const journal = layout.inode(geometry.fields.journalInode, 0, INODE.bytes);
  if (!sameBytes(replay.read(journal.block).bytes, base.read(journal.block).bytes, journal.start, journal.end)) {
    mask('restored journal inode', journal);
  }
  if (cleanup.problem !== undefined) mask('refused orphan', ...layout.reachOfOrphans(cleanup.image));
  if (superblockField(replay, SUPERBLOCK.lastOrphan) !== 0) mask('bitmap padding', ...layout.bitmapPadding());
  return masks;
}

class Layout {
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

  /** The first block past a file's size, from the offset at which that size ends in the block before. */
  firstCutBlock(image: BlockReader, inode: InodeNumber): ByteRange[] {
    const { blockSize, pointersPerBlock } = this.geometry;
    const size = wordAt(image, this.inode(inode, INODE.size));
    let index = Math.ceil(size / blockSize);
    let slot = 0;
    let span = 1;
    while (index >= span) {
      index -= span;
      if (++slot >= DIRECT_POINTERS) span *= pointersPerBlock;
    }
    let block = wordAt(image, this.inode(inode, INODE.pointers + 4 * slot));
    while (span > 1 && this.geometry.holdsBlock(block)) {
      span /= pointersPerBlock;
      block = wordAt(image, field(block, 4 * (Math.floor(index / span) % pointersPerBlock)));
    }
    return size % blockSize === 0 || block === 0 ? [] : [{ block, start: size % blockSize, end: blockSize }];
  }

  indirectBlocks(image: BlockReader, inode: InodeNumber): BlockNumber[] {
    const { geometry } = this;
    const indirect = new Set<BlockNumber>();
    const follow = (block: BlockNumber, depth: number): void => {
      if (depth === 0 || !geometry.holdsBlock(block) || indirect.has(block)) return;
      indirect.add(block);
      for (let at = 0; at < geometry.blockSize; at += 4) follow(wordAt(image, field(block, at)), depth - 1);
    };
    for (let slot = DIRECT_POINTERS; slot < POINTERS; slot++) {
      follow(wordAt(image, this.inode(inode, INODE.pointers + 4 * slot)), slot + 1 - DIRECT_POINTERS);
    }
    return [...indirect];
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

  /** All that cleaning the rest of an image's orphan list could change. */
  reachOfOrphans(image: BlockReader): ByteRange[] {
    const { base, geometry } = this;
    const whole = (block: BlockNumber): ByteRange => field(block, 0, geometry.blockSize);
    const ranges = [this.superblock(SUPERBLOCK.lastOrphan)];
    for (let group = 0; group < geometry.groupCount; group++) {
      ranges.push(
        field(geometry.descriptorHome(group), geometry.descriptorOffset(group) + GROUP.freeBlocks, 6),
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
      ranges.push(this.inode(inode, 0, INODE.bytes), ...this.firstCutBlock(image, inode));
      ranges.push(...this.indirectBlocks(image, inode).map(whole));
    }
    return ranges;
  }
}
