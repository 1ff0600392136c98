/** The shapes that seeds take. They go round by the seed's number, so any hundred seeds in a row have them all. */
import type { Format } from '../engine/fs/calls.ts';
import type { DiskShape } from '../engine/fs/disk-plan.ts';
import { blocksToSplit, EXTENT_GESTURES, splitLeaves } from './extent-gestures.ts';
import { fillDirectory, reachSizeLimit, revokeMany, tryOddCalls, writeHuge } from './extremes.ts';
import { GESTURES as EVERYDAY, type Gesture } from './gestures.ts';
import { ambush, crossRenames, raceForContent, raceForNames } from './races.ts';
import type { Script } from './script.ts';
import type { Timing } from './workload.ts';

const ON_EXT3 = {
  ...EVERYDAY,
  raceForNames: { weight: 1, perform: raceForNames },
  raceForContent: { weight: 1, perform: raceForContent },
  ambush: { weight: 0, perform: ambush },
  crossRenames: { weight: 0, perform: crossRenames },
  reachSizeLimit: { weight: 0, perform: reachSizeLimit },
} satisfies Record<string, Gesture>;

export const GESTURES = { ...ON_EXT3, ...EXTENT_GESTURES };

export type GestureName = keyof typeof GESTURES;

export function gesturesOn({ fs }: Format): GestureName[] {
  return Object.keys(fs === 'ext3' ? ON_EXT3 : GESTURES) as GestureName[];
}

export interface Theme {
  /** Of a hundred seeds. */
  readonly share: number;
  /** The files' names, where they are not the usual ones. */
  readonly names?: readonly string[];
  /** What the first process begins with. */
  readonly opening?: (script: Script) => void;
  /** The only gestures, with their weights. By default, all. */
  readonly weights?: Partial<Record<GestureName, number>>;
  readonly disk?: DiskShape;
  readonly timing?: Timing;
  /** See `Cast.caution`. */
  readonly caution?: number;
}

const ROOMY: DiskShape = { freeBlocks: 400, freeInodes: 37, logBlocks: 128 };
/** These two get the shortest log that their groups allow. */
const TWO_GROUPS: DiskShape = { freeBlocks: 64, freeInodes: 21, logBlocks: 48, blocksPerGroup: 1048 };
/** Inodes lie in all five groups, and free blocks in the last three. */
const FIVE_GROUPS: DiskShape = { freeBlocks: 1100, freeInodes: 29, logBlocks: 48, blocksPerGroup: 528 };

/** Mostly small, so that a short workload wraps the log and runs out of blocks and inodes. */
export const DISKS: readonly DiskShape[] = [
  { freeBlocks: 14, freeInodes: 5, logBlocks: 48 },
  { freeBlocks: 32, freeInodes: 13, logBlocks: 48 },
  { freeBlocks: 32, freeInodes: 13, logBlocks: 64 },
  { freeBlocks: 80, freeInodes: 13, logBlocks: 56 },
  { freeBlocks: 80, freeInodes: 21, logBlocks: 96 },
  // Transaction numbers wrap around.
  { freeBlocks: 48, freeInodes: 13, logBlocks: 64, firstSequence: 2 ** 32 - 4 },
  TWO_GROUPS,
  ROOMY,
];

const RACING: Timing = { thinkMicros: 0, preemptChance: 0, priorityChance: 0.12 };
const LAZY: Timing = { commitMicros: 5_000_000, writebackMicros: 30_000_000, thinkMicros: 0 };
const STEADY: Timing = { ...LAZY, preemptChance: 0 };
const RACES = { raceForNames: 6, crossRenames: 2, raceForContent: 1 };

function ambushes(script: Script): void {
  for (let count = 0; count < 6; count++) ambush(script);
}

const SHARED_THEMES: readonly Theme[] = [
  // No call waits for the disk, so the processes stay side by side and meet inside each other's calls.
  {
    share: 3,
    names: ['/a', '/b', '/d/a'],
    timing: { thinkMicros: 0, preemptChance: 0.1 },
    caution: 0,
    weights: {
      shuttle: 6,
      look: 3,
      link: 2,
      renameFile: 2,
      unlink: 2,
      mkdir: 2,
      rmdir: 1,
      renameDirectory: 2,
      moveDirectory: 1,
    },
  },
  { share: 3, disk: ROOMY, timing: RACING, weights: RACES },
  { share: 11, disk: ROOMY, timing: STEADY, opening: ambushes, weights: { ambush: 1 } },
  // A commit between two calls lets a crash show the order in which they really took effect.
  { share: 4, disk: ROOMY, timing: { ...RACING, commitAfterHandle: 'every' }, weights: RACES },
  { share: 3, timing: RACING, weights: { raceForContent: 4, writeFile: 1, unlinkWhileOpen: 1 } },
  { share: 3, names: ['/a', '/b', '/c'], weights: { moveEnd: 8, truncateDeep: 2, overwriteSynced: 1, read: 1 } },
  // Only the next mount can trip over what a crash leaves beyond the end of a file.
  { share: 3, names: ['/a'], timing: { crashAgain: true }, weights: { moveEnd: 1 } },
  { share: 6, weights: { writeForged: 5, writeMore: 2, overwriteSynced: 2, mkdir: 1, sync: 1 } },
  { share: 6, weights: { recycleMetadata: 4, truncateDeep: 2, unlink: 2, writeAt: 1, unlinkWhileOpen: 1 } },
  {
    share: 3,
    disk: TWO_GROUPS,
    weights: { truncateDeep: 6, writeLong: 2, reachSizeLimit: 1, unlinkWhileOpen: 2, unlink: 1, read: 1 },
  },
  {
    share: 3,
    weights: {
      changeAttributes: 5,
      syncAttributes: 3,
      inheritGroup: 2,
      writeFile: 3,
      overwriteSynced: 3,
      pause: 4,
      remount: 1,
      look: 2,
      link: 1,
      renameFile: 1,
    },
  },
  {
    share: 3,
    weights: {
      remount: 3,
      writeFile: 4,
      symlink: 2,
      mkdir: 2,
      moveDirectory: 1,
      changeAttributes: 2,
      look: 3,
      read: 2,
      unlink: 2,
      truncateDeep: 1,
    },
  },
  { share: 3, timing: { stallChance: 0.1, commitMicros: 1500, writebackMicros: 1000 } },
  { share: 3, disk: ROOMY, opening: tryOddCalls },
  { share: 2, disk: FIVE_GROUPS, opening: (script) => fillDirectory(script, script.between(4, 10)) },
];

function ext3Themes(blockSize: number): Theme[] {
  const scale = blockSize / 1024;
  const huge = { ...ROOMY, freeBlocks: 400 * scale, logBlocks: 512 * scale };
  return [
    { share: 37 },
    ...SHARED_THEMES,
    // Past twelve blocks a directory needs an indirect one.
    { share: 1, disk: ROOMY, opening: (script) => fillDirectory(script, script.between(37, 42)) },
    { share: 2, disk: huge, timing: { commitMicros: 5_000_000 }, opening: writeHuge },
    { share: 1, disk: { freeBlocks: 600, freeInodes: 13, logBlocks: 2048 }, timing: LAZY, opening: revokeMany },
  ];
}

function ext4Themes(blockSize: number): Theme[] {
  const deep = { freeBlocks: blocksToSplit(blockSize) + 100, freeInodes: 21, logBlocks: 256 };
  // A second level takes some 870 calls with 4 KiB blocks, and 220 with 1 KiB.
  const deepPercent = blockSize === 1024 ? 50 : 10;
  return [
    { share: 16 },
    { share: 2, names: ['/a'], timing: { crashAgain: true }, weights: { moveEndByFallocate: 1 } },
    { share: 1, names: ['/a', '/b'], weights: { fallocateTooMuch: 2, fallocate: 1, writeAt: 2, truncate: 1 } },
    { share: 1, timing: { slowPage: 2 } },
    { share: 1, timing: { convertPages: 'backwards' } },
    { share: 1, timing: { convertPages: 'forwards' } },
    ...SHARED_THEMES,
    {
      share: 6,
      names: ['/a', '/b'],
      weights: {
        fallocate: 4,
        fillPreallocated: 3,
        clearAndRewrite: 4,
        touchEnd: 3,
        syncRange: 3,
        writeAt: 2,
        truncate: 1,
        syncFile: 1,
        remount: 1,
      },
    },
    {
      share: 2,
      names: ['/a'],
      timing: { writebackMicros: 1000 },
      weights: { clearAndRewrite: 3, fallocate: 1, writeMore: 1, raceForContent: 1 },
    },
    { share: 3, weights: { scatter: 4, unlink: 1, unlinkWhileOpen: 1, mkdir: 1 } },
    {
      share: 2,
      names: ['/a'],
      disk: TWO_GROUPS,
      timing: { commitAfterHandle: 'every' },
      weights: { truncatePreallocated: 1 },
    },
    {
      share: 2,
      disk: TWO_GROUPS,
      weights: { truncatePreallocated: 3, fallocateAtSizeLimit: 1, scatter: 1, unlink: 1 },
    },
    { share: 1, names: ['/a'], timing: { crashAgain: true }, weights: { moveEnd: 2, fallocate: 2 } },
    // Past four extents a directory needs a block for its tree.
    { share: 1, disk: ROOMY, opening: (script) => fillDirectory(script, script.between(20, 24)) },
    { share: 1, disk: { ...ROOMY, logBlocks: blockSize / 4 }, timing: { commitMicros: 5_000_000 }, opening: writeHuge },
    { share: 1, disk: deep, timing: LAZY, opening: (script) => splitLeaves(script, script.chance(deepPercent)) },
  ];
}

const rounds = new Map<string, Theme[]>();

/** It shares no factor with the length of the round, and mixes the themes of neighbouring seeds. */
const STRIDE = 37;

export function themeOf(seed: number, { fs, blockSize }: Format): Theme {
  const key = `${fs} ${blockSize}`;
  const round =
    rounds.get(key) ??
    (fs === 'ext3' ? ext3Themes : ext4Themes)(blockSize).flatMap((theme) => new Array<Theme>(theme.share).fill(theme));
  rounds.set(key, round);
  return round[((seed % round.length) * STRIDE) % round.length];
}
