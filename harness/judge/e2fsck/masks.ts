/** The bytes in which our recovery and e2fsck's may differ, and when. allowances.ts gives the reason for each. */
import { type BlockReader, sameBytes } from '../../../engine/disk/block.ts';
import { type Geometry, superblockField } from '../../../engine/fs/geometry.ts';
import { INODE, POINTERS, SUPERBLOCK } from '../../../engine/fs/layout.ts';
import type { ByteRange } from '../../../engine/fs/recovery/locate-journal.ts';
import type { Recovery } from '../../../engine/fs/recovery/recover.ts';
import { CHECKSUM_BYTES, JOURNAL_SUPERBLOCK } from '../../../engine/journal/layout.ts';
import type { MaskName } from './allowances.ts';
import { field, Places } from './places.ts';

export interface Mask extends ByteRange {
  readonly name: MaskName;
}

/** `base` is the sound disk that the run began with, which says where the tables are whatever the crash left. */
export function masksFor(base: BlockReader, geometry: Geometry, recovery: Recovery): Mask[] {
  const { replay, cleanup } = recovery;
  const places = new Places(base, geometry);
  const masks: Mask[] = [];
  const mask = (name: MaskName, ...ranges: ByteRange[]): void => {
    for (const range of ranges) masks.push({ name, ...range });
  };
  mask('superblock write time', places.superblock(SUPERBLOCK.writeTime));
  mask('superblock free totals', places.superblock(SUPERBLOCK.freeBlocks), places.superblock(SUPERBLOCK.freeInodes));
  if (geometry.hasChecksums) mask('superblock checksum', places.superblock(SUPERBLOCK.checksum));
  for (const { inode, action } of cleanup.orphans) {
    if (action === 'truncated') {
      const kept = places.mapBlocks(cleanup.image, inode);
      const freed = places.mapBlocks(replay, inode).filter((block) => !kept.includes(block));
      mask(
        'block freed by a truncate',
        ...places.firstCutBlock(replay, inode),
        ...freed.map((block) => field(block, 0, geometry.blockSize)),
      );
      mask('unused extent slots', ...places.unusedSlots(cleanup.image, inode));
      continue;
    }
    const fields = [INODE.size, INODE.dtime, INODE.sectors].map((offset) => places.inode(inode, offset));
    mask(
      'deleted orphan',
      ...fields,
      places.inode(inode, INODE.pointers, 4 * POINTERS),
      ...places.inodeChecksum(inode),
    );
  }
  if (replay.scan.problem !== undefined || cleanup.problem !== undefined) {
    mask('error state', places.superblock(SUPERBLOCK.state, 2));
  }
  if (replay.scan.problem !== undefined && replay.log !== undefined && replay.superblock?.format.perBlock) {
    const home = replay.log[0];
    mask(
      'sequence after a checksum error',
      field(home, JOURNAL_SUPERBLOCK.sequence),
      field(home, JOURNAL_SUPERBLOCK.checksum, CHECKSUM_BYTES),
    );
  }
  const journal = places.inode(geometry.fields.journalInode, 0, INODE.bytes);
  if (!sameBytes(replay.read(journal.block).bytes, base.read(journal.block).bytes, journal.start, journal.end)) {
    mask('restored journal inode', journal);
  }
  if (cleanup.problem !== undefined) mask('refused orphan', ...places.reachOfOrphans(cleanup.image));
  if (superblockField(replay, SUPERBLOCK.lastOrphan) !== 0) {
    mask('bitmap padding', ...places.bitmapPadding());
    mask('failed bitmap checksum', ...places.failedBitmapChecksums(cleanup.image));
  }
  return masks;
}
