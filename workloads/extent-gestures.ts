/** What generated processes do on ext4 alone: fallocate, and files of so many pieces that their extent trees change shape. */
import { type FallocateFlag, maxFileBytes } from '../engine/fs/calls.ts';
import { extentCapacity, INLINE_TARGET_BYTES } from '../engine/fs/layout.ts';
import { type Gesture, gesture, moveEnd } from './gestures.ts';
import type { Script } from './script.ts';
import type { WorkloadCall } from './workload.ts';

const KEEP_SIZE: FallocateFlag[] = ['FALLOC_FL_KEEP_SIZE'];
const PUNCH: FallocateFlag[] = ['FALLOC_FL_PUNCH_HOLE', ...KEEP_SIZE];
const ZERO: FallocateFlag[] = ['FALLOC_FL_ZERO_RANGE'];
const ZERO_IN_SIZE = [...ZERO, ...KEEP_SIZE];
const MODES = [[], KEEP_SIZE, PUNCH, PUNCH, ZERO, ZERO_IN_SIZE];
const ROOT_ENTRIES = extentCapacity(INLINE_TARGET_BYTES);

/** Whole blocks, or a range with ragged ends, among the file's first `blocks`. */
function rangeIn(script: Script, blocks: number): { offset: number; length: number } {
  const { blockSize } = script;
  const offset = blockSize * script.between(0, blocks - 1);
  if (script.chance(55)) return { offset, length: blockSize * script.between(1, 2) };
  return { offset: offset + script.between(0, blockSize - 1), length: script.between(1, 2 * blockSize) };
}

function look(script: Script, fd: number, blocks: number): void {
  if (script.chance(25)) script.add({ op: 'pread', fd, offset: 0, length: blocks * script.blockSize });
  else if (script.chance(20)) script.add({ op: 'fstat', fd });
}

export const EXTENT_GESTURES = {
  fallocate: gesture(5, (script) => {
    const fd = script.descriptor();
    const range = script.chance(50) ? rangeIn(script, 2) : { offset: script.offset(), length: script.length() };
    script.add({ op: 'fallocate', fd, ...range, flags: script.pick(MODES) });
    script.maybeSync(fd, 30);
    look(script, fd, 3);
  }),
  /** Writes split an unwritten extent, and join it up again. */
  fillPreallocated: gesture(2, (script) => {
    const fd = script.open(script.filePath(), ['O_RDWR', 'O_CREAT']);
    const blocks = script.between(2, 8);
    const flags = script.pick([[], KEEP_SIZE]);
    script.add({ op: 'fallocate', fd, offset: 0, length: blocks * script.blockSize, flags });
    for (let writes = script.between(1, 4); writes > 0; writes--) {
      script.add({ op: 'pwrite', fd, ...rangeIn(script, blocks) });
      script.maybeSync(fd, 35);
    }
    if (script.chance(30)) script.add({ op: 'ftruncate', fd, size: rangeIn(script, blocks).offset });
    look(script, fd, blocks);
  }),
  /** After a zero-range, the next write goes to the block that still holds the old data. */
  clearAndRewrite: gesture(2, (script) => {
    const fd = script.descriptor();
    const blocks = script.between(1, 3);
    script.add({ op: 'pwrite', fd, offset: 0, length: blocks * script.blockSize - script.pick([0, 100]) });
    if (script.chance(30)) script.add({ op: 'sleep', micros: script.between(200, 2000) });
    else script.maybeSync(fd, 65);
    script.add({ op: 'fallocate', fd, ...rangeIn(script, blocks), flags: script.pick([PUNCH, ZERO, ZERO_IN_SIZE]) });
    script.maybeSync(fd, 30);
    if (script.chance(70)) script.add({ op: 'pwrite', fd, ...rangeIn(script, blocks) });
    script.maybeSync(fd, 40);
    look(script, fd, blocks);
  }),
  /** Moves a tree out of its inode and back, which leaves a freed node with a copy in the log for data to land on. */
  scatter: gesture(2, (script) => {
    const { blockSize } = script;
    const fd = script.descriptor();
    const pieces = ROOT_ENTRIES + script.between(1, 2);
    for (let piece = 0; piece < pieces; piece++)
      script.add({ op: 'pwrite', fd, offset: 2 * piece * blockSize, length: 200 });
    script.maybeSync(fd, 85);
    const offset = script.between(0, 6) * blockSize;
    if (script.chance(70)) script.add({ op: 'ftruncate', fd, size: offset + script.pick([0, 100]) });
    else script.add({ op: 'fallocate', fd, offset, length: 5 * blockSize, flags: PUNCH });
    script.maybeSync(fd, 80);
    script.add({ op: 'pwrite', fd, offset: 0, length: blockSize * script.between(2, 7) });
    script.maybeSync(fd, 80);
  }),
  /** One handle frees only so many blocks, so this truncate needs the orphan list. */
  truncatePreallocated: gesture(0, (script) => {
    const { blockSize } = script;
    const fd = script.open(script.filePath(), ['O_RDWR', 'O_CREAT', 'O_TRUNC']);
    // A block that is wrongly marked written shows only if it has held something before.
    script.add({ op: 'pwrite', fd, offset: 0, length: 4 * blockSize });
    script.add({ op: 'fsync', fd });
    script.add({ op: 'ftruncate', fd, size: 0 });
    script.add({ op: 'fsync', fd });
    const start = script.chance(25) ? 2 ** 32 : 0;
    const blocks = script.between(33, 45);
    script.add({
      op: 'fallocate',
      fd,
      offset: start,
      length: blocks * blockSize,
      flags: script.pick([[], [], KEEP_SIZE]),
    });
    // Two in the middle make five extents, which need a block.
    for (let writes = script.between(0, 3); writes > 0; writes--)
      script.add({ op: 'pwrite', fd, offset: start + (4 + 2 * writes) * blockSize, length: 8 });
    script.maybeSync(fd, 70);
    script.add({ op: 'ftruncate', fd, size: script.chance(35) ? 0 : start + rangeIn(script, 4).offset });
  }),
  /** A punch or a truncate just at the end of a file that has blocks beyond it. The old times show whether it stamps new ones. */
  touchEnd: gesture(0, (script) => {
    const fd = script.descriptor();
    const size = rangeIn(script, 3).offset;
    script.add({ op: 'ftruncate', fd, size });
    script.add({ op: 'fallocate', fd, offset: size, length: 2 * script.blockSize, flags: KEEP_SIZE });
    script.add({ op: 'futimes', fd, atime: 1, mtime: 1 });
    const end = Math.max(0, size + script.pick([-1, 0, 0, 1]));
    script.add(
      script.chance(50)
        ? { op: 'ftruncate', fd, size: end }
        : { op: 'fallocate', fd, offset: end, length: 5000, flags: PUNCH },
    );
    script.add({ op: 'fstat', fd });
  }),
  moveEndByFallocate: gesture(0, (script) =>
    moveEnd(script, (fd, offset) => ({ op: 'fallocate', fd, offset, length: 100, flags: script.pick([[], ZERO]) })),
  ),
  /** A synchronous write into a file that has other data in the cache. */
  syncRange: gesture(0, (script) => {
    const path = script.filePath();
    const fd = script.open(path, ['O_RDWR', 'O_CREAT']);
    const synchronous = script.open(path, ['O_RDWR', script.pick(['O_SYNC', 'O_DSYNC'] as const)]);
    for (let writes = script.between(2, 4); writes > 0; writes--)
      script.add({
        op: 'pwrite',
        fd: writes % 2 === 0 ? fd : synchronous,
        offset: script.between(0, 12_000),
        length: script.pick([50, 3000]),
      });
  }),
  /** More than most disks have free, and then a write that needs some of what is left. */
  fallocateTooMuch: gesture(0, (script) => {
    const fd = script.descriptor();
    const length = script.between(20, 160) * script.blockSize;
    script.add({ op: 'fallocate', fd, offset: script.offset(), length, flags: script.pick([[], KEEP_SIZE, ZERO]) });
    script.add({ op: 'pwrite', fd, ...rangeIn(script, 4) });
    script.maybeSync(fd, 50);
  }),
  fallocateAtSizeLimit: gesture(0, (script) => {
    const fd = script.descriptor();
    const length = script.between(1, 6000);
    const offset = maxFileBytes(script.cast.format) - length + script.pick([-1, 0, 1]);
    script.add({ op: 'fallocate', fd, offset, length, flags: script.pick(MODES) });
  }),
} satisfies Record<string, Gesture>;

/** Most of these fail. */
export function oddFallocate(script: Script, fd: number): WorkloadCall {
  const flags = script.pick([...MODES, PUNCH.slice(0, 1), [...PUNCH, ...ZERO]]);
  return { op: 'fallocate', fd, offset: script.pick([-1, 0, 0, 5, 10]), length: script.pick([0, 4, 4, 20]), flags };
}

/** The most blocks that `splitLeaves` takes. */
export const blocksToSplit = (blockSize: number): number => 3 * extentCapacity(blockSize);

/**
 * Gives a file more extents than a leaf holds, and takes them away again. Pieces that come from the end split their leaf
 * in halves. So one and a half leaves' worth give three leaves, and with `isDeep`, two and a half fill the root, and the
 * tree gains a second level.
 */
export function splitLeaves(script: Script, isDeep: boolean): void {
  const { blockSize } = script;
  const capacity = extentCapacity(blockSize);
  const fromEnd = isDeep || script.chance(50);
  const halves = isDeep ? ROOT_ENTRIES + 1 : fromEnd ? 3 : 2;
  // A delayed write gets its extent last, in a leaf that has room by then. So writes come on top.
  let writes = Math.ceil((capacity * halves) / 80);
  const pieces = (capacity * halves) / 2 + writes + script.between(3, 12);
  const fd = script.open('/a', ['O_RDWR', 'O_CREAT']);
  const blocks = 2 * pieces;
  script.add({ op: 'ftruncate', fd, size: blocks * blockSize });
  for (let piece = 0; piece < pieces; piece++) {
    const offset = 2 * (fromEnd ? pieces - 1 - piece : piece) * blockSize;
    script.add(
      script.chance(3) && writes-- > 0
        ? { op: 'pwrite', fd, offset, length: 8 }
        : { op: 'fallocate', fd, offset, length: 8 },
    );
  }
  script.add({ op: 'fsync', fd });
  script.meet(script.chance(20) ? 'remount' : 'barrier');
  const again = script.open('/a', ['O_RDWR']);
  // Where one leaf ends and the next begins.
  const edge = (fromEnd ? blocks - capacity : 2 * capacity) * blockSize;
  for (let changes = 0; changes < 4; changes++) {
    const range = { fd: again, offset: script.near(edge), length: blockSize * script.between(1, 4) };
    script.add(
      script.chance(50) ? { op: 'pwrite', ...range } : { op: 'fallocate', ...range, flags: script.pick(MODES) },
    );
  }
  // A leaf between two others loses its first extents, which changes an entry in the middle of the index.
  const middle = edge - (capacity + 8) * blockSize;
  if (fromEnd) script.add({ op: 'fallocate', fd: again, offset: middle, length: 16 * blockSize, flags: PUNCH });
  if (script.chance(40)) script.add({ op: 'fallocate', fd: again, offset: edge, length: 30 * blockSize, flags: PUNCH });
  // The first leaf dwindles to what the root could hold, and must stay where it is, since it has siblings.
  if (!isDeep && script.chance(30))
    script.add({ op: 'fallocate', fd: again, offset: 0, length: edge - 4 * blockSize, flags: PUNCH });
  script.maybeSync(again, 60);
  if (script.chance(25)) script.add({ op: 'unlink', path: '/a' });
  else script.add({ op: 'ftruncate', fd: again, size: script.pick([0, 5 * blockSize, script.near(edge)]) });
  script.maybeSync(again, 70);
  script.meet();
}
