import { expect, test } from 'vitest';
import { GROUP } from '../../../engine/fs/layout.ts';
import { attributeHome, interiorHome, leafHome, orphanFileHome } from '../../../oracles/fsck/testing/ext4-places.ts';
import { planter, recoveredExt4 } from '../../../oracles/fsck/testing/real-images.ts';
import { findNode } from '../../../oracles/tree.ts';
import { ownerName, tableName } from './block-names.ts';

function diskOf(name) {
  let disk;
  planter(recoveredExt4(name))((opened) => {
    disk = opened;
  });
  const { image, geometry, root } = disk;
  const nameOf = (block) => tableName(image, geometry, block) ?? ownerName(image, geometry, root, block)?.of;
  return { ...disk, nameOf };
}

const disk = diskOf('default-1k');

test("with flex_bg, a group's bitmaps and inode table are named in whichever group they lie", () => {
  const { image, geometry, nameOf } = disk;
  const homes = [GROUP.blockBitmap, GROUP.inodeBitmap, GROUP.inodeTable].map((field) =>
    geometry.groupPointer(image, 2, field),
  );
  expect(homes.map((home) => geometry.groupOfBlock(home))).toEqual([0, 0, 0]);
  expect(homes.map(nameOf)).toEqual([
    'block bitmap of group 2',
    'inode bitmap of group 2',
    'inode table (inodes 3329-3332)',
  ]);
});

test('extent blocks at any depth, unwritten data and attributes are named after their file', () => {
  const [unwritten] = findNode(disk.root, '/unwritten').unwritten;
  expect([interiorHome(disk), leafHome(disk), unwritten.block, attributeHome(disk)].map(disk.nameOf)).toEqual([
    'extent block of /striped',
    'extent block of /striped',
    'data of /unwritten',
    'attributes of /unwritten',
  ]);
});

test("the orphan file's blocks are named, though no directory leads to it", () => {
  const other = diskOf('orphan-file');
  expect(other.nameOf(orphanFileHome(other))).toBe('orphan file');
});

test('with meta_bg, the descriptors in a later group are told from their backups', () => {
  const { geometry, nameOf } = diskOf('meta-bg');
  const groups = [1, geometry.descriptorsPerBlock, geometry.descriptorsPerBlock + 1];
  expect(groups.map((group) => nameOf(geometry.groupStart(group)))).toEqual([
    'backup superblock',
    'group descriptors',
    'backup group descriptors',
  ]);
});
