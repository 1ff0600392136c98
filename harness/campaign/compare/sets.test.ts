import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { formatOf } from '../../input/settings.ts';
import { matrixSets, ownSets } from './sets.ts';

const formatsOf = (sets) => [...new Set(sets.map(({ config }) => Object.values(formatOf(config)).join(' ')))];

test('--fs ext3 keeps the rows of the first release, under their names', () => {
  const { cells } = JSON.parse(readFileSync(new URL('fixtures/comparison-v1.json', import.meta.url), 'utf8'));
  const names = ({ id, condition, design, data }) => [id, condition, design, data];
  expect(matrixSets({ fs: 'ext3' }).map(names)).toEqual(cells.map(names));
});

test.each([
  [{}, 26, ['ext3 1024', 'ext4 4096']],
  [{ fs: 'ext4' }, 6, ['ext4 4096']],
  [{ blockSize: 1024 }, 26, ['ext3 1024', 'ext4 1024']],
  [{ fs: 'ext3', blockSize: 4096 }, 20, ['ext3 4096']],
])('with %j, the matrix has %i rows, on %j', (shared, rows, formats) => {
  expect(matrixSets(shared)).toHaveLength(rows);
  expect(formatsOf(matrixSets(shared))).toEqual(formats);
});

test("a set's file system and block size override the flags, and decide which options it may have", () => {
  const sets = ownSets(['dioread_nolock', 'block-size=1k', 'fs=ext3,journal_checksum=v1'], { fs: 'ext4' });
  expect(formatsOf(sets)).toEqual(['ext4 4096', 'ext4 1024', 'ext3 1024']);
});

test.each([
  ['fs=xfs', '"xfs" has no simulated disk'],
  ['block-size=2048', 'must be 1024 or 4096'],
  ['fs=ext4,journal_checksum=v1', /In the set "fs=ext4,journal_checksum=v1": .*Linux uses v3/],
  ['fs=ext4,data=journal,delalloc', 'cannot be combined with data=journal, as on Linux'],
  ['dioread_nolock', /needs extents.*fs=TYPE/s],
])('the set %s is refused', (set, message) => {
  expect(() => ownSets([set], {})).toThrow(message);
});
