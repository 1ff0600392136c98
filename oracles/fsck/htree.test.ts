import { describe, expect, test } from 'vitest';
import { getLe16, getLe32, setLe16, setLe32 } from '../../engine/disk/block.ts';
import {
  COMPAT,
  DIRENT,
  HTREE_ENTRY,
  HTREE_NODE,
  HTREE_ROOT,
  INODE,
  INODE_FLAG,
  SUPERBLOCK,
  SUPERBLOCK_FLAG,
} from '../../engine/fs/layout.ts';
import { Random } from '../../engine/sim/random.ts';
import { needing } from '../../harness/testing/needs.ts';
import { fsck } from './fsck.ts';
import { e2fsck, madeImage, planter, recoveredFixture } from './testing/real-images.ts';

const { hash: HASH, block: BLOCK, limit: LIMIT, count: COUNT } = HTREE_ENTRY;
const root = ({ fileBlock }) => fileBlock('/many', 0);
const entry = (disk, index) => root(disk).subarray(HTREE_ROOT.table + index * HTREE_ENTRY.bytes);
const child = (disk, index) => disk.fileBlock('/many', getLe32(entry(disk, index), BLOCK));
const add = (bytes, at, change) => setLe32(bytes, at, getLe32(bytes, at) + change);
const header = (field, value) => (disk) => root(disk).set([value], HTREE_ROOT[field]);
const indexed =
  (path) =>
  ({ inode }) =>
    add(inode(path), INODE.flags, INODE_FLAG.indexed);
const finding = (message) => ({ kind: 'corrupt', cause: 'directory index', message: expect.stringMatching(message) });

const PLANTED = [
  ['an index on a file', /not a directory/, indexed('/b')],
  ['an index on a plain directory', /index root/, indexed('/d')],
  [
    'an index without dir_index',
    /no indexes/,
    ({ superblock }) => add(superblock, SUPERBLOCK.compat, -COMPAT.dirIndex),
  ],
  ['a reserved word in use', /reserved word/, header('reserved', 1)],
  ['an unknown hash', /hash version 3/, header('hashVersion', 3)],
  ['another hash', /does not lead to/, header('hashVersion', 2)],
  ['another seed', /does not lead to/, ({ superblock }) => add(superblock, SUPERBLOCK.hashSeed, 1)],
  ['a wrong header length', /wrong length/, header('infoLength', 16)],
  ['a level that is not there', /no interior node/, header('levels', 1)],
  ['too many levels', /2 levels/, header('levels', 2)],
  ['an incompatible flag', /flag/, header('flags', 1)],
  ['a wrong limit', /limit of 100/, (disk) => setLe16(entry(disk, 0), LIMIT, 100)],
  ['a count of 0', /count of 0/, (disk) => setLe16(entry(disk, 0), COUNT, 0)],
  ['a count above the limit', /count of 600/, (disk) => setLe16(entry(disk, 0), COUNT, 600)],
  ['a leaf left out', /leaves out/, (disk) => setLe16(entry(disk, 0), COUNT, getLe16(entry(disk, 0), COUNT) - 1)],
  ['a leaf past the end', /past its end/, (disk) => setLe32(entry(disk, 1), BLOCK, 99)],
  ['the root as a leaf', /block 0 twice/, (disk) => setLe32(entry(disk, 1), BLOCK, 0)],
  ['one leaf twice', /twice/, (disk) => setLe32(entry(disk, 1), BLOCK, getLe32(entry(disk, 0), BLOCK))],
  ['a boundary too high', /does not lead to/, (disk) => add(entry(disk, 1), HASH, 2 ** 27)],
  ['a boundary too low', /does not lead to/, (disk) => add(entry(disk, 1), HASH, -(2 ** 27))],
  ['a changed name', /does not lead to/, (disk) => child(disk, 0).set(Buffer.from('X'), DIRENT.name)],
];

describe.each(['mke2fs-default-1k', 'mke2fs-default-4k'])('in the index that Linux wrote on %s', (name) => {
  const damagedBy = planter(recoveredFixture(name));

  test.each(PLANTED)('fsck reports %s', (_, message, plant) => {
    expect(fsck(damagedBy(plant)).damage[0]).toEqual(finding(message));
  });

  needing('e2fsprogs')('e2fsck objects to each planted damage too (long)', async () => {
    expect(await e2fsck.check(damagedBy(() => {}))).toEqual([]);
    for (const [what, , plant] of PLANTED) expect(await e2fsck.check(damagedBy(plant)), what).not.toEqual([]);
  });
});

/** In debugfs's commands: so many long names, not all ASCII, for one file. */
const manyNames = (count) => [
  'mkdir many',
  'write /dev/null f',
  `sif f links_count ${count + 1}`,
  ...Array.from({ length: Math.ceil(count / 4) }, () => 'expand_dir many'),
  ...Array.from({ length: count }, (_, at) => `ln f many/${'é'.repeat(100 + (at % 20))}${at}`),
];

needing('e2fsprogs')('what e2fsck -D builds is sound with each hash, but not with the other sign (long)', () => {
  for (const [blockSize, count, levels] of [
    [1024, 600, 1],
    [4096, 100, 0],
  ]) {
    for (const [version, hash] of ['legacy', 'half_md4', 'tea'].entries()) {
      for (const flag of Object.values(SUPERBLOCK_FLAG)) {
        const commands = [`ssv def_hash_version ${hash}`, `ssv flags ${flag}`, ...manyNames(count)];
        const sound = madeImage(`-b ${blockSize} -N 32`, '8M', commands);
        expect(fsck(sound).damage).toEqual([]);
        const flipped = planter(sound)((disk) => {
          expect([root(disk)[HTREE_ROOT.hashVersion], root(disk)[HTREE_ROOT.levels]]).toEqual([version, levels]);
          setLe32(disk.superblock, SUPERBLOCK.flags, flag ^ 3);
        });
        expect(fsck(flipped).damage[0]).toEqual(finding(/does not lead to/));
      }
    }
  }
});

needing('e2fsprogs')('both fscks report damage to an index of two levels', async () => {
  const damagedBy = planter(madeImage('-b 1024 -N 32', '8M', manyNames(600)));
  const inner = (disk, index) => child(disk, 0).subarray(HTREE_NODE.table + index * HTREE_ENTRY.bytes);
  for (const [message, plant] of [
    [/leaves out/, header('levels', 0)],
    [/limit of 124/, (disk) => setLe16(inner(disk, 0), LIMIT, 124)],
    [/count of 128/, (disk) => setLe16(inner(disk, 0), COUNT, 128)],
    [/out of order/, (disk) => setLe32(inner(disk, 5), HASH, 2)],
    [/past its end/, (disk) => setLe32(inner(disk, 5), BLOCK, 9999)],
    [/twice/, (disk) => setLe32(inner(disk, 5), BLOCK, getLe32(entry(disk, 0), BLOCK))],
    [/no interior node/, (disk) => setLe32(entry(disk, 0), BLOCK, getLe32(inner(disk, 0), BLOCK))],
  ]) {
    expect(fsck(damagedBy(plant)).damage[0]).toEqual(finding(message));
    expect(await e2fsck.check(damagedBy(plant)), String(message)).not.toEqual([]);
  }
  // e2fsck accepts this, although a look-up would go to the wrong interior node.
  const misled = damagedBy((disk) => add(entry(disk, 1), HASH, -(2 ** 28)));
  expect(fsck(misled).damage[0]).toEqual(finding(/does not lead to|belongs in another/));
});

test('a name may share its hash with the next leaf only if the collision bit says so', () => {
  const damagedBy = planter(recoveredFixture('mke2fs-default-1k'));
  // As debugfs lists it.
  const highestInFirstLeaf = 0x1278dd40;
  const withBoundary = (hash) => fsck(damagedBy((disk) => setLe32(entry(disk, 1), HASH, hash))).damage;
  expect(withBoundary(highestInFirstLeaf + 1)).toEqual([]);
  expect(withBoundary(highestInFirstLeaf)).toEqual([finding(/does not lead to/)]);
  expect(fsck(damagedBy((disk) => add(entry(disk, 1), HASH, 1))).damage).toEqual([]);
});

test('random bytes in an indexed directory or its inode never make fsck throw (long)', () => {
  const damagedBy = planter(recoveredFixture('mke2fs-default-1k'));
  const random = new Random(1, 'test');
  const causes = new Set();
  for (let round = 0; round < 500; round++) {
    const image = damagedBy((disk) => {
      for (let flips = 0; flips < 3; flips++)
        random.pick([root(disk), disk.inode('/many')])[random.below(112)] = random.pick([0, 1, random.below(256)]);
    });
    for (const { cause } of fsck(image, 100).damage) causes.add(cause);
  }
  expect([...causes]).toEqual(expect.arrayContaining(['directory index', 'directory structure', 'size']));
});
