import { expect, test } from 'vitest';
import { getLe16, getLe32, setBit, setLe16, setLe32 } from '../../engine/disk/block.ts';
import { LayeredImage } from '../../engine/disk/image.ts';
import { readGeometry } from '../../engine/fs/geometry.ts';
import { DIRENT, GROUP, INODE, SUPERBLOCK } from '../../engine/fs/layout.ts';
import { mkfs } from '../../engine/fs/mkfs.ts';
import { recover } from '../../engine/fs/recovery/recover.ts';
import { Random } from '../../engine/sim/random.ts';
import { Explorer } from '../../harness/explore/explorer.ts';
import { settingsOf } from '../../harness/input/settings.ts';
import { Trial, trialOf } from '../../harness/judge/trial.ts';
import { logOf } from '../../harness/record/base-image.ts';
import { FOUND, needing } from '../../harness/testing/needs.ts';
import { makeExplicit } from '../../workloads/workload.ts';
import { E2fsck } from '../e2fsck/e2fsck.ts';
import { findNode } from '../tree.ts';
import { fsck } from './fsck.ts';

const e2fsck = new E2fsck(FOUND.e2fsprogs);
const create = (path, fd, length) => [
  { op: 'open', path, fd, flags: ['O_WRONLY', 'O_CREAT'] },
  { op: 'write', fd, length },
];
const setup = [
  { op: 'mkdir', path: '/dir' },
  { op: 'mkdir', path: '/sub' },
  ...create('/big', 0, 14_000),
  ...create('/dir/one', 1, 3000),
  ...create('/dir/two', 2, 10),
  { op: 'symlink', target: 'dir/one', path: '/link' },
];
const { image: sound, tree } = new Trial(makeExplicit({ setup, processes: [] }, 1), 1, settingsOf({})).base();
const geometry = readGeometry(sound);
const node = (path) => findNode(tree.root, path);
const firstBlock = (path) => node(path).extents[0].block;

/** Each returns the bytes from a structure's start, to change in place. */
function editorsOf(image) {
  const pointed = (field) => geometry.groupPointer(sound, 0, field);
  const inode = (path) =>
    image
      .edit(geometry.inodeHome(pointed(GROUP.inodeTable), node(path).inode))
      .subarray(geometry.inodeOffset(node(path).inode));
  const entry = (directory, name) => {
    const bytes = image.edit(firstBlock(directory));
    return bytes.subarray(Buffer.from(bytes).indexOf(name) - DIRENT.name);
  };
  const group = () => image.edit(geometry.descriptorHome(0));
  const count = (field, change) => setLe16(group(), field, getLe16(group(), field) + change);
  const mark = (bitmap, free, number, used) => {
    setBit(image.edit(pointed(bitmap)), number - 1, used);
    count(free, used ? -1 : 1);
  };
  return {
    image,
    inode,
    entry,
    group,
    count,
    markBlock: (block, used) => mark(GROUP.blockBitmap, GROUP.freeBlocks, block, used),
    markInode: (number, used) => mark(GROUP.inodeBitmap, GROUP.freeInodes, number, used),
  };
}

const INDIRECT = INODE.pointers + 48;
const PLANTED = [
  ['a bad magic', 'superblock', ({ image }) => setLe16(image.edit(1), SUPERBLOCK.magic, 0)],
  ['a misplaced inode table', 'group descriptor', ({ group }) => setLe32(group(), GROUP.inodeTable, 0)],
  ['an inode of no type', 'inode', ({ inode }) => setLe16(inode('/big'), INODE.mode, 0o644)],
  ['a live inode with a deletion time', 'inode', ({ inode }) => setLe32(inode('/big'), INODE.dtime, 1_700_000_000)],
  ['a pointer past the end', 'block pointer', ({ inode }) => setLe32(inode('/dir/two'), INODE.pointers, 99_999)],
  [
    'a block in two files',
    'block used twice',
    ({ inode }) => setLe32(inode('/dir/two'), INODE.pointers, firstBlock('/big')),
  ],
  ['a bitmap as file data', 'block used twice', ({ inode }) => setLe32(inode('/dir/two'), INODE.pointers, 3)],
  [
    'an indirect block that points at itself',
    'block used twice',
    ({ image, inode }) => {
      const block = getLe32(inode('/big'), INDIRECT);
      setLe32(image.edit(block), 0, block);
    },
  ],
  ['blocks past the size', 'size', ({ inode }) => setLe32(inode('/big'), INODE.size, 100)],
  ['a directory of the wrong size', 'size', ({ inode }) => setLe32(inode('/dir'), INODE.size, 2048)],
  ['a symlink of the wrong size', 'size', ({ inode }) => setLe32(inode('/link'), INODE.size, 3)],
  ['a wrong i_blocks', 'block count', ({ inode }) => setLe32(inode('/dir/one'), INODE.sectors, 2)],
  ['a record of length 0', 'directory structure', ({ entry }) => setLe16(entry('/dir', 'one'), DIRENT.recordLength, 0)],
  ['a wrong "."', 'directory structure', ({ entry }) => setLe32(entry('/dir', '.'), DIRENT.inode, 2)],
  [
    'a wrong ".."',
    'directory structure',
    ({ entry }) => setLe32(entry('/dir', '..'), DIRENT.inode, node('/sub').inode),
  ],
  ['one name twice', 'directory structure', ({ entry }) => entry('/dir', 'two').set(Buffer.from('one'), DIRENT.name)],
  [
    'a second name for a directory',
    'directory structure',
    ({ entry }) => setLe32(entry('/', 'sub'), DIRENT.inode, node('/dir').inode),
  ],
  ['an entry of the wrong type', 'directory structure', ({ entry }) => entry('/', 'big').set([2], DIRENT.fileType)],
  [
    'an entry for a free inode',
    'dangling entry',
    ({ entry }) => setLe32(entry('/', 'big'), DIRENT.inode, geometry.inodeCount),
  ],
  ["a file's link count", 'link count', ({ inode }) => setLe16(inode('/big'), INODE.links, 2)],
  ["a directory's link count", 'link count', ({ inode }) => setLe16(inode('/'), INODE.links, 4)],
  ['a used block marked free', 'block bitmap', ({ markBlock }) => markBlock(firstBlock('/big'), false)],
  ['a used inode marked free', 'inode bitmap', ({ markInode }) => markInode(node('/big').inode, false)],
  ['a wrong count of free blocks', 'group count', ({ count }) => count(GROUP.freeBlocks, -1)],
  ['a wrong count of free inodes', 'group count', ({ count }) => count(GROUP.freeInodes, -1)],
  ['a wrong count of directories', 'group count', ({ count }) => count(GROUP.directories, 1)],
  ['a stray orphan link', 'orphan list', ({ inode }) => setLe32(inode('/big'), INODE.dtime, 12)],
  ['a file with no name', 'unreachable inode', ({ entry }) => setLe32(entry('/', 'big'), DIRENT.inode, 0)],
  [
    'an unlinked file that is no orphan',
    'unreachable inode',
    ({ entry, inode }) => {
      setLe32(entry('/', 'big'), DIRENT.inode, 0);
      setLe16(inode('/big'), INODE.links, 0);
    },
  ],
  ['a free inode marked used', 'unreachable inode', ({ markInode }) => markInode(geometry.inodeCount, true)],
  ['a free block marked used', 'unreachable block', ({ markBlock }) => markBlock(geometry.blockCount - 1, true)],
];

function damagedBy(plant) {
  const image = new LayeredImage(sound);
  plant(editorsOf(image));
  return image;
}

test.each(PLANTED)('fsck reports %s as "%s"', (_, cause, plant) => {
  const kind = cause.startsWith('unreachable') ? 'leak' : 'corrupt';
  expect(fsck(damagedBy(plant)).damage[0]).toMatchObject({ kind, cause });
});

needing('e2fsprogs')('e2fsck objects to each planted damage too, and not to the disk without it (long)', async () => {
  expect(await e2fsck.check(sound)).toEqual([]);
  for (const [name, , plant] of PLANTED) expect(await e2fsck.check(damagedBy(plant)), name).not.toEqual([]);
});

test('random bytes in the metadata never make fsck throw', () => {
  const random = new Random(1, 'test');
  const metadata = [1, 2, 3, 4, 5, 6, 7, firstBlock('/'), firstBlock('/dir')];
  let damaged = 0;
  for (let round = 0; round < 1000; round++) {
    const image = new LayeredImage(sound);
    for (let flips = 0; flips < 8; flips++)
      image.edit(random.pick(metadata))[random.below(random.pick([128, 1024]))] = random.below(256);
    if (fsck(image, 100).damage.length > 0) damaged++;
  }
  expect(damaged).toBeGreaterThan(900);
});

needing('e2fsprogs')('both fscks accept a fresh disk of any geometry', async () => {
  for (const shape of [
    { freeBlocks: 1, freeInodes: 1, logBlocks: 48 },
    { freeBlocks: 80, freeInodes: 21, logBlocks: 96, firstSequence: 2 ** 32 - 1 },
    { freeBlocks: 64, freeInodes: 21, logBlocks: 72, blocksPerGroup: 1048 },
    { freeBlocks: 2000, freeInodes: 300, logBlocks: 128, blocksPerGroup: 256 },
    { freeBlocks: 20_000, freeInodes: 5000, logBlocks: 2048 },
  ]) {
    expect(fsck(mkfs(shape)).damage).toEqual([]);
    expect(await e2fsck.check(mkfs(shape))).toEqual([]);
  }
});

needing('e2fsprogs')(
  'e2fsck -fn accepts what we recover from a mid-run crash of each of 100 seeds (long)',
  async () => {
    let replays = 0;
    for (let seed = 1; seed <= 100; seed++) {
      const settings = settingsOf({ options: `data=${['ordered', 'journal', 'writeback'][seed % 3]}` });
      const { space } = trialOf(settings, undefined, seed).run();
      const crash = new Explorer(space).stateAt(space.points >>> 1, [], new Random(seed, 'test'));
      const { image, replay } = recover(space.imageOf(crash), logOf(space.trace.base), settings.rules);
      if (replay.bindings.size > 0) replays++;
      expect(await e2fsck.check(image), `seed ${seed}`).toEqual([]);
    }
    expect(replays).toBeGreaterThan(50);
  },
);
