/** Checks the group descriptors, and claims the blocks that they lay out. */
import { type BlockNumber, type BlockReader, getLe16 } from '../../engine/disk/block.ts';
import type { Geometry } from '../../engine/fs/geometry.ts';
import { GROUP, GROUP_FLAG, INCOMPAT } from '../../engine/fs/layout.ts';
import type { BlockUsage } from './block-usage.ts';
import { failingDescriptors } from './checksums.ts';
import type { Damage } from './damage.ts';

export interface Group {
  readonly blockBitmap: BlockNumber;
  readonly inodeBitmap: BlockNumber;
  readonly inodeTable: BlockNumber;
  /** A bitmap that was never initialised may hold anything, and so may the inode table past `inodesToRead`. */
  readonly hasBlockBitmap: boolean;
  readonly hasInodeBitmap: boolean;
  readonly inodesToRead: number;
}

export function checkGroups(image: BlockReader, geometry: Geometry, usage: BlockUsage, damage: Damage): Group[] {
  const isFlexible = (geometry.fields.incompat & INCOMPAT.flexGroups) !== 0;
  const groups: Group[] = [];
  for (let number = 0; number < geometry.groupCount; number++) {
    const group = readGroup(image, geometry, number, damage);
    const start = geometry.groupStart(number);
    const from = isFlexible ? geometry.firstDataBlock : start;
    const until = isFlexible ? geometry.blockCount : start + geometry.groupBlocks(number);
    const claim = (block: BlockNumber, length: number): void => {
      if (block >= from && block + length <= until && usage.claim(block, length, 0)) return;
      const place = isFlexible ? 'the file system' : 'it';
      damage.fatal(
        'group descriptor',
        `the bitmaps and inode table of group ${number} overlap or lie outside ${place}`,
      );
    };
    claim(start, geometry.headerBlocks(number));
    claim(group.blockBitmap, 1);
    claim(group.inodeBitmap, 1);
    claim(group.inodeTable, geometry.inodeTableBlocks);
    groups.push(group);
  }
  return groups;
}

function readGroup(image: BlockReader, geometry: Geometry, group: number, damage: Damage): Group {
  const { inodesPerGroup, hasDescriptorChecksums } = geometry;
  const home = image.read(geometry.descriptorHome(group));
  if (hasDescriptorChecksums && group % geometry.descriptorsPerBlock === 0) {
    for (const failing of failingDescriptors(home, geometry, group))
      damage.corrupt('checksum', `the descriptor of group ${failing} fails its checksum`);
  }
  const field = geometry.descriptorOffset(group);
  const flags = getLe16(home.bytes, field + GROUP.flags);
  const unusedHigh = geometry.isWide ? getLe16(home.bytes, field + GROUP.unusedInodesHigh) : 0;
  const unused = getLe16(home.bytes, field + GROUP.unusedInodes) + unusedHigh * 0x10000;
  const lacksBlocks = (flags & GROUP_FLAG.blocksUninitialized) !== 0;
  const lacksInodes = (flags & GROUP_FLAG.inodesUninitialized) !== 0;

  let problem: string | undefined;
  if (!hasDescriptorChecksums) {
    if (lacksBlocks || lacksInodes || unused > 0) problem = 'is uninitialised, but the file system lacks that feature';
  } else if (lacksBlocks && group === geometry.groupCount - 1) problem = 'is the last, but has no block bitmap';
  else if (unused > Math.min(inodesPerGroup, geometry.groupTotal(image, group, GROUP.freeInodes)))
    problem = `counts ${unused} inodes that were never used, which is more than are free`;
  if (problem !== undefined) damage.corrupt('group descriptor', `group ${group} ${problem}`);

  const isLazy = problem === undefined;
  return {
    blockBitmap: geometry.groupPointer(image, group, GROUP.blockBitmap),
    inodeBitmap: geometry.groupPointer(image, group, GROUP.inodeBitmap),
    inodeTable: geometry.groupPointer(image, group, GROUP.inodeTable),
    hasBlockBitmap: !(isLazy && lacksBlocks),
    hasInodeBitmap: !(isLazy && lacksInodes),
    inodesToRead: !isLazy ? inodesPerGroup : lacksInodes ? 0 : inodesPerGroup - unused,
  };
}
