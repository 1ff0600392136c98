import { expect, test } from 'vitest';
import { setLe16, setLe32 } from '../disk/block.ts';
import { parseSuperblock, readGeometry } from './geometry.ts';
import { SUPERBLOCK } from './layout.ts';
import { mkfs } from './mkfs.ts';

const SMALL = mkfs({ freeBlocks: 32, freeInodes: 13, logBlocks: 48 });

function parsedWith(fields) {
  const { bytes } = SMALL.read(1).copy();
  for (const [name, value] of Object.entries(fields))
    (name === 'inodeSize' ? setLe16 : setLe32)(bytes, SUPERBLOCK[name], value);
  return parseSuperblock(bytes);
}

test('backups of the superblock lie in group 1 and in the powers of 3, 5 and 7', () => {
  const image = mkfs({ freeBlocks: 12_000, freeInodes: 13, logBlocks: 48, blocksPerGroup: 256 });
  const geometry = readGeometry(image);
  const groups = Array.from({ length: 50 }, (_, group) => group);
  const hasMagic = (group) => image.read(geometry.groupStart(group)).bytes[SUPERBLOCK.magic + 1] === 0xef;
  expect(groups.filter((group) => geometry.headerBlocks(group) > 0)).toEqual([0, 1, 3, 5, 7, 9, 25, 27, 49]);
  expect(groups.filter(hasMagic)).toEqual([0, 1, 3, 5, 7, 9, 25, 27, 49]);
});

test.each([
  [{ logBlockSize: 7 }, 'block size'],
  [{ firstDataBlock: 0 }, 'first data block'],
  [{ blocksPerGroup: 248 }, 'group size'],
  [{ blocksPerGroup: 8200 }, 'group size'],
  [{ blocksPerGroup: 8191 }, 'group size'],
  [{ inodeSize: 64 }, 'inode size'],
  [{ inodeSize: 192 }, 'inode size'],
  [{ inodeSize: 2048 }, 'inode size'],
  [{ inodesPerGroup: 0 }, 'number of inodes per group'],
  [{ inodesPerGroup: 8200 }, 'number of inodes per group'],
  [{ blockCount: 1 }, 'block count'],
  [{ blockCount: 6 }, 'block count'],
  [{ incompat: 0x80 }, 'descriptor size'],
  [{ incompat: 0x10, firstMetaGroup: 2 }, 'first meta group'],
  [{ inodeCount: 25 }, 'inode count'],
  [{ firstInode: 10 }, 'first inode'],
  [{ firstInode: 25 }, 'first inode'],
  [{ journalInode: 25 }, 'journal inode'],
])('a superblock with %j is damaged', (fields, what) => {
  expect(parsedWith(fields)).toEqual({ problem: `the superblock has a bad ${what}` });
});

test('blocks of 32 KiB are read, and those of 64 KiB are refused', () => {
  expect(parsedWith({ logBlockSize: 5, firstDataBlock: 0 }).blockSize).toBe(32_768);
  expect(parsedWith({ logBlockSize: 6 })).toEqual({ problem: 'unsupported feature: 64 KiB blocks', unsupported: true });
});

test.each([
  [{ roCompat: 0x608 }, ': bigalloc'],
  [{ roCompat: 0xa130 }, 's: quota, project, verity'],
  [{ incompat: 0x3e500 }, 's: mmp, ea_inode, large_dir, encrypt, casefold'],
  [{ incompat: 0x1000, roCompat: 0x5800 }, 's: dirdata, replica, read-only, shared_blocks'],
  [{ compat: 0x1604 }, ': sparse_super2'],
  [{ incompat: 2 ** 31 }, ': incompat bit 31'],
])('the features of %j are refused by name', (fields, names) => {
  expect(parsedWith(fields)).toEqual({ problem: `unsupported feature${names}`, unsupported: true });
});
