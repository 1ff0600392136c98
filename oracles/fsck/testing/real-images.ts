// Images that Linux and e2fsprogs made, and the places in them where tests plant damage.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { Block, isZero } from '../../../engine/disk/block.ts';
import { LayeredImage } from '../../../engine/disk/image.ts';
import { readGeometry, superblockHome, superblockOffset } from '../../../engine/fs/geometry.ts';
import { GROUP, SUPERBLOCK, SUPERBLOCK_START } from '../../../engine/fs/layout.ts';
import { recoverImage } from '../../../harness/judge/real-disks/recover-image.ts';
import { e2fsprogs, unpacked } from '../../../harness/judge/real-disks/testing/logs.ts';
import { scratch } from '../../../harness/testing/cli.ts';
import { FOUND } from '../../../harness/testing/needs.ts';
import { E2fsck } from '../../e2fsck/e2fsck.ts';
import { findNode } from '../../tree.ts';
import { fsck } from '../fsck.ts';

export const e2fsck = new E2fsck(FOUND.e2fsprogs);

function imageOf(bytes) {
  const blockSize = 1024 << bytes.readUInt32LE(SUPERBLOCK_START + SUPERBLOCK.logBlockSize);
  const blocks = [];
  const zero = Block.zeroed(blockSize);
  const read = (block) => {
    const piece = bytes.subarray(block * blockSize, (block + 1) * blockSize);
    blocks[block] ??= isZero(piece) ? zero : new Block(new Uint8Array(piece));
    return blocks[block];
  };
  return { blockSize, blockCount: bytes.length / blockSize, read };
}

export const recoveredFixture = (name) => recoverImage(name, imageOf(unpacked(`linux-images/${name}.img.gz`))).image;
export const crashedExt4 = (name) => imageOf(unpacked(`ext4-images/${name}.img.gz`));
export const recoveredExt4 = (name) => recoverImage(name, crashedExt4(name)).image;

/** Formats a disk, runs debugfs's `commands` on it, indexes its directories, and then gives its path to `finish`. */
export function madeImage(options, size, commands = [], finish = (_path) => {}) {
  const path = join(scratch(), 'disk.img');
  expect(e2fsprogs('mke2fs', ['-q', '-F', '-t', 'ext3', ...options.split(' '), path, size]).status).toBe(0);
  e2fsprogs('debugfs', ['-w', '-f', '-', path], `${commands.join('\n')}\n`);
  expect(e2fsprogs('e2fsck', ['-fyD', path]).status).toBeLessThan(2);
  finish(path);
  return imageOf(readFileSync(path));
}

/** Returns a function that applies `plant` to a copy of `sound`. Its editors give the bytes from a structure's start. */
export function planter(sound) {
  const geometry = readGeometry(sound);
  const { root } = fsck(sound).tree;
  return (plant) => {
    const image = new LayeredImage(sound);
    const inode = (which) => {
      const number = typeof which === 'number' ? which : findNode(root, which).inode;
      const table = geometry.groupPointer(sound, geometry.groupOfInode(number), GROUP.inodeTable);
      return image.edit(geometry.inodeHome(table, number)).subarray(geometry.inodeOffset(number));
    };
    const fileBlock = (path, index) => {
      const extent = findNode(root, path).extents.findLast((each) => each.index <= index);
      return image.edit(extent.block + index - extent.index);
    };
    const superblock = image.edit(superblockHome(image.blockSize)).subarray(superblockOffset(image.blockSize));
    plant({ image, geometry, superblock, inode, fileBlock, root });
    return image;
  };
}
