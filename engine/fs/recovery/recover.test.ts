import { expect, test } from 'vitest';
import { setLe16, setLe32 } from '../../disk/block.ts';
import { Rules } from '../../journal/rules.ts';
import { readGeometry } from '../geometry.ts';
import { GROUP, INODE, JOURNAL_INODE, SUPERBLOCK } from '../layout.ts';
import { mkfs } from '../mkfs.ts';
import { locateJournal } from './locate-journal.ts';
import { cleanOrphans } from './orphan-cleanup.ts';
import { recover } from './recover.ts';

const fresh = (more = {}) => mkfs({ freeBlocks: 32, freeInodes: 13, logBlocks: 48, ...more });

function inodeBytes(image, inode) {
  const geometry = readGeometry(fresh());
  const table = geometry.groupPointer(image, 0, GROUP.inodeTable);
  return image.edit(geometry.inodeHome(table, inode)).subarray(geometry.inodeOffset(inode));
}

test('the first transaction has the number that was asked for', () => {
  const sequenceOf = (image) => recover(image, locateJournal(image).log, Rules.INTACT).replay.superblock.sequence;
  expect([fresh(), fresh({ firstSequence: 77 })].map(sequenceOf)).toEqual([1, 77]);
});

test.each([1024, 2 ** 30])('an inode of %i bytes is no journal', (size) => {
  const image = fresh();
  setLe32(inodeBytes(image, JOURNAL_INODE), INODE.size, size);
  expect(locateJournal(image)).toEqual({ problem: 'inode 8 is not a journal' });
});

test('a file system without a journal has no log, on the evidence of its superblock', () => {
  const image = fresh();
  setLe32(image.edit(1), SUPERBLOCK.compat, 0);
  const { log, evidence } = locateJournal(image);
  expect(log).toBeUndefined();
  expect(new Set(evidence.map(({ block }) => block))).toEqual(new Set([1]));
});

test('orphan cleanup leaves a disk with a damaged superblock alone', () => {
  const image = fresh();
  setLe32(image.edit(1), SUPERBLOCK.lastOrphan, 12);
  setLe32(image.edit(1), SUPERBLOCK.inodeCount, 0);
  expect(cleanOrphans(image)).toEqual({ image, orphans: [] });
});

test('an orphan whose indirect block points at itself is refused, by that block', () => {
  const image = fresh();
  const block = image.blockCount - 1;
  setLe32(image.edit(1), SUPERBLOCK.lastOrphan, 12);
  setLe16(inodeBytes(image, 12), INODE.mode, 0o100644);
  setLe32(inodeBytes(image, 12), INODE.pointers + 4 * 13, block);
  setLe32(image.edit(block), 0, block);
  expect(cleanOrphans(image).problem).toBe(`the orphan list names inode 12, but it uses block ${block} twice`);
});
