/** The last pass: each group's bitmaps and counts against what the other passes found in use. */
import { allocateBytes, Block, type BlockNumber, type BlockReader, setBit } from '../../engine/disk/block.ts';
import type { Geometry } from '../../engine/fs/geometry.ts';
import { GROUP } from '../../engine/fs/layout.ts';
import { type BlockUsage, lowestBit } from './block-usage.ts';
import { bitmapSum } from './checksums.ts';
import type { Damage } from './damage.ts';
import type { Group } from './groups.ts';
import type { InodePass } from './inodes.ts';
import { summarizeBitmap } from './parse.ts';

/** Returns what is free. The superblock's own totals are not checked: Linux updates them lazily. */
export function checkBitmaps(
  image: BlockReader,
  geometry: Geometry,
  groups: readonly Group[],
  usage: BlockUsage,
  inodes: InodePass,
  damage: Damage,
): { freeBlocks: number; freeInodes: number } {
  const { groupCount, inodesPerGroup } = geometry;
  const groupBytes = Math.ceil(inodesPerGroup / 8);
  const { usedInodes, directories } = countInodes(geometry, inodes, groupBytes);
  const free = { freeBlocks: 0, freeInodes: 0 };
  for (let group = 0; group < groupCount; group++) {
    const { hasInodeBitmap, hasBlockBitmap, inodeBitmap, blockBitmap } = groups[group];
    const recorded = (field: number): number => geometry.groupTotal(image, group, field);
    free.freeInodes += checkBitmap(damage, {
      what: 'inode',
      group,
      bitmap: hasInodeBitmap
        ? readBitmap(image, geometry, group, 'inode', inodeBitmap, damage)
        : emptyBitmap(geometry.blockSize, inodesPerGroup),
      first: group * inodesPerGroup + 1,
      bits: inodesPerGroup,
      expected: usedInodes,
      expectedAt: group * groupBytes,
      recordedFree: recorded(GROUP.freeInodes),
    });
    free.freeBlocks += checkBitmap(damage, {
      what: 'block',
      group,
      bitmap: hasBlockBitmap
        ? readBitmap(image, geometry, group, 'block', blockBitmap, damage)
        : impliedBlockBitmap(geometry, group, groups[group]),
      first: geometry.groupStart(group),
      bits: geometry.groupBlocks(group),
      expected: usage.bits,
      expectedAt: (group * geometry.blocksPerGroup) / 8,
      recordedFree: recorded(GROUP.freeBlocks),
    });
    const surplus = recorded(GROUP.directories) - directories[group];
    // A leaked directory is still counted, and that is no second fault.
    if (surplus < 0 || surplus > inodes.unlinked.length) {
      damage.corrupt(
        'group count',
        `group ${group} counts ${recorded(GROUP.directories)} directories, but has ${directories[group]}`,
      );
    }
  }
  return free;
}

/** The inode bitmaps as they ought to be, each `groupBytes` long, and how many directories each group has. */
function countInodes(
  { groupCount, inodesPerGroup, fields }: Geometry,
  { hidden, nodes }: InodePass,
  groupBytes: number,
): { usedInodes: Uint8Array; directories: number[] } {
  const usedInodes = allocateBytes(groupCount * groupBytes);
  const directories = new Array<number>(groupCount).fill(0);
  const markUsed = (inode: number, isDirectory: boolean): void => {
    const inGroup = (inode - 1) % inodesPerGroup;
    const group = (inode - 1 - inGroup) / inodesPerGroup;
    usedInodes[group * groupBytes + (inGroup >>> 3)] |= 1 << (inGroup & 7);
    if (isDirectory) directories[group]++;
  };
  for (let inode = 1; inode < fields.firstInode; inode++) markUsed(inode, false);
  for (let at = 0; at < hidden.length; at++) markUsed(hidden[at], false);
  nodes.forEach((node) => void markUsed(node.inode, node.type === 'dir'));
  return { usedInodes, directories };
}

function readBitmap(
  image: BlockReader,
  geometry: Geometry,
  group: number,
  what: BitmapCheck['what'],
  home: BlockNumber,
  damage: Damage,
): Block {
  const bitmap = image.read(home);
  if (!geometry.hasChecksums) return bitmap;
  const sum = bitmapSum(bitmap, geometry, what === 'block' ? geometry.blocksPerGroup : geometry.inodesPerGroup);
  const field = what === 'block' ? GROUP.blockBitmapChecksum : GROUP.inodeBitmapChecksum;
  if (sum !== geometry.groupTotal(image, group, field))
    damage.corrupt('checksum', `the ${what} bitmap of group ${group} fails its checksum`);
  return bitmap;
}

/** Only its padding is set. */
function emptyBitmap(blockSize: number, bits: number): Block {
  const bitmap = Block.zeroed(blockSize);
  bitmap.bytes.fill(0xff, bits >>> 3);
  for (let bit = bits & ~7; bit < bits; bit++) setBit(bitmap.bytes, bit, false);
  return bitmap;
}

/** What Linux takes an uninitialised bitmap to say: that the group holds nothing but its own tables. */
function impliedBlockBitmap(geometry: Geometry, number: number, group: Group): Block {
  const start = geometry.groupStart(number);
  const end = start + geometry.groupBlocks(number);
  const bitmap = emptyBitmap(geometry.blockSize, end - start);
  const mark = (first: BlockNumber, length: number): void => {
    for (let block = Math.max(start, first); block < Math.min(end, first + length); block++)
      setBit(bitmap.bytes, block - start, true);
  };
  mark(start, geometry.headerBlocks(number));
  mark(group.blockBitmap, 1);
  mark(group.inodeBitmap, 1);
  mark(group.inodeTable, geometry.inodeTableBlocks);
  return bitmap;
}

interface BitmapCheck {
  readonly what: 'block' | 'inode';
  readonly group: number;
  readonly bitmap: Block;
  /** The block or inode that bit 0 stands for. */
  readonly first: number;
  readonly bits: number;
  readonly expected: Uint8Array;
  readonly expectedAt: number;
  readonly recordedFree: number;
}

function checkBitmap(damage: Damage, check: BitmapCheck): number {
  const { what, group, first, bits, expected, expectedAt } = check;
  const { bytes } = check.bitmap;
  for (let at = 0; at * 8 < bits; at++) {
    if (bytes[at] === expected[expectedAt + at]) continue;
    const inRange = bits - at * 8 >= 8 ? 0xff : (1 << (bits - at * 8)) - 1;
    const unmarked = expected[expectedAt + at] & ~bytes[at];
    const unused = bytes[at] & ~expected[expectedAt + at] & inRange;
    if (unmarked)
      damage.corrupt(`${what} bitmap`, `${what} ${first + at * 8 + lowestBit(unmarked)} is in use, but marked free`);
    if (unused)
      damage.leak(
        `unreachable ${what}`,
        `${what} ${first + at * 8 + lowestBit(unused)} is allocated, but nothing uses it`,
      );
  }
  const { clearBits, lastClearBit } = check.bitmap.parse(summarizeBitmap);
  if (lastClearBit >= bits)
    damage.corrupt(`${what} bitmap`, `the padding of group ${group}'s ${what} bitmap is not set`);
  else if (clearBits !== check.recordedFree) {
    damage.corrupt(
      'group count',
      `group ${group} counts ${check.recordedFree} free ${what}s, but its bitmap has ${clearBits}`,
    );
  }
  return clearBits;
}
