import fc from 'fast-check';
import { expect, test } from 'vitest';
import { settingsOf } from '../../harness/input/settings.ts';
import { atOnce } from '../../harness/pacing.ts';
import { mountable } from '../../harness/record/base-image.ts';
import { Machine } from '../../harness/record/program/machine.ts';
import { FOUND, needing } from '../../harness/testing/needs.ts';
import { E2fsck } from '../../oracles/e2fsck/e2fsck.ts';
import { findNode } from '../../oracles/tree.ts';
import { MKFS_SECONDS, mkfs } from './mkfs.ts';

const BLOCK = 1024;
const FORMAT = { fs: 'ext4', blockSize: BLOCK };
const PUNCH = ['FALLOC_FL_PUNCH_HOLE', 'FALLOC_FL_KEEP_SIZE'];
const BLANK = mkfs({ freeBlocks: 1500, freeInodes: 13, logBlocks: 512 }, FORMAT);

/** One file, beside a plain list of what each of its blocks should be. */
class File {
  blocks = new Map();

  constructor(options) {
    this.machine = new Machine(BLANK, MKFS_SECONDS, settingsOf({ ...FORMAT, options }));
    atOnce(this.machine.call({ op: 'open', path: '/f', fd: 0, flags: ['O_RDWR', 'O_CREAT'] }));
    this.call({ op: 'ftruncate', size: 1200 * BLOCK });
  }

  call(call) {
    const { scheduler, fileSystem } = this.machine;
    scheduler.noteProgress();
    expect(scheduler.run(fileSystem.call(0, { fd: 0, ...call })).kind).not.toBe('error');
  }

  change(how, first, count = 1) {
    const [offset, length] = [first * BLOCK, count * BLOCK];
    const flags = { punch: PUNCH, zero: ['FALLOC_FL_ZERO_RANGE'], allocate: [] }[how];
    this.call(
      flags ? { op: 'fallocate', offset, length, flags } : { op: 'pwrite', offset, data: Buffer.alloc(length, 1) },
    );
    for (let index = first; index < first + count; index++) {
      if (how === 'punch') this.blocks.delete(index);
      else if (how !== 'allocate' || !this.blocks.has(index)) this.blocks.set(index, how === 'write');
    }
  }

  scatter(pieces) {
    for (let piece = pieces - 1; piece >= 0; piece--) this.change('allocate', 2 * piece);
  }

  get counters() {
    return this.machine.fileSystem.journal.counters;
  }

  /** `mountable` throws unless our fsck accepts the disk. */
  unmount() {
    const { machine } = this;
    atOnce(machine.finish());
    machine.scheduler.run(machine.fileSystem.unmount());
    const image = machine.device.trace.finalImage();
    const { tree } = mountable(image);
    const { extents, unwritten } = findNode(tree.root, '/f');
    const listed = (runs, isWritten) =>
      runs.flatMap(({ index, length }) => Array.from({ length }, (_, at) => [index + at, isWritten]));
    expect(new Map([...listed(extents, true), ...listed(unwritten, false)])).toEqual(this.blocks);
    return { image, freeBlocks: tree.freeBlocks };
  }
}

test('a tree leaves its inode with the fifth extent, splits a full leaf, and grows a level when the root is full', () => {
  const countersAt = (pieces) => {
    const file = new File();
    file.scatter(pieces);
    file.unmount();
    const { deeperExtentTrees, extentSplits } = file.counters;
    return [deeperExtentTrees, extentSplits];
  };
  expect([4, 5, 84, 85, 220].map(countersAt)).toEqual([
    [0, 0],
    [1, 0],
    [1, 0],
    [1, 1],
    [2, 4],
  ]);
});

test('a tree that loses its extents gives all its nodes back', () => {
  const [plain, shrunk] = [new File(), new File()];
  plain.scatter(3);
  shrunk.scatter(220);
  shrunk.change('punch', 6, 500);
  expect(shrunk.unmount().freeBlocks).toBe(plain.unmount().freeBlocks);
});

test('writes split an unwritten extent, and their extents merge once they meet', () => {
  const [whole, filled] = [new File(), new File()];
  whole.change('allocate', 0, 12);
  filled.change('allocate', 0, 12);
  for (const index of [1, 3, 5, 7, 9, 11, 0, 2, 4, 6, 8, 10]) {
    filled.change('write', index);
    filled.call({ op: 'fsync' });
  }
  expect(filled.counters).toMatchObject({ deeperExtentTrees: 1, shallowerExtentTrees: 1, extentConversions: 12 });
  expect(filled.unmount().freeBlocks).toBe(whole.unmount().freeBlocks);
});

const changes = fc.array(
  fc.tuple(fc.constantFrom('write', 'punch', 'zero', 'allocate'), fc.nat(450), fc.constantFrom(1, 1, 2, 7, 100)),
  { minLength: 25, maxLength: 25 },
);

function changed(options, list) {
  const file = new File(options);
  file.scatter(220);
  for (const change of list) file.change(...change);
  return file.unmount().image;
}

test('any changes to a deep tree leave the blocks that a plain list has', () => {
  const options = fc.constantFrom('delalloc', 'dioread_lock', 'nodelalloc', 'data=journal');
  fc.assert(
    fc.property(options, changes, (...args) => void changed(...args)),
    { seed: 1, numRuns: 12, endOnFailure: true },
  );
});

needing('e2fsprogs')('e2fsck accepts such trees', async () => {
  for (const list of fc.sample(changes, { seed: 2, numRuns: 3 })) {
    const { recoveryComplaints, checkComplaints } = await new E2fsck(FOUND.e2fsprogs).recover(changed('', list));
    expect([...recoveryComplaints, ...checkComplaints]).toEqual([]);
  }
});
