import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { conclude } from './compare-conclusion.ts';
import { KINDS } from './compare-figures.ts';
import { renderComparisonText } from './compare-text.ts';

const frozen = JSON.parse(
  readFileSync(new URL('../harness/compare/fixtures/comparison-v1.json', import.meta.url), 'utf8'),
);
const changed = (id, change) => frozen.cells.map((cell) => (cell.id === id ? { ...cell, ...change(cell) } : cell));
const text = (cells) => conclude(cells).join(' ');

test('a design is no longer called safe once it fails, or once a seed is not covered', () => {
  expect(text(frozen.cells)).toMatch(/every design is safe.* only v1 with data=journal is safe/);
  const failing = { verdict: 'fail', failingSeeds: 1, kinds: [{ kind: 'leak', seeds: 1 }] };
  const leaky = text(changed('barriers-v3-journal', () => failing));
  expect(leaky).toContain('v3 with data=journal leaks space (1 seed)');
  expect(leaky).not.toContain('every design is safe');
  expect(text(changed('overtake-v1-journal', () => ({ verdict: 'incomplete' })))).toContain(
    'no design is shown to be safe',
  );
});

test('a checksum is credited with stopping garbage only if none was replayed', () => {
  expect(text(frozen.cells)).toContain('stops garbage replay');
  expect(text(changed('lying-v1-journal', () => ({ garbageSeeds: 1 })))).not.toContain('stops garbage replay');
});

test('the cost sentences follow the figures, and are left out where a run got stuck', () => {
  const ext3 = frozen.cells.find(({ id }) => id === 'barriers-ext3-journal').cost;
  const cheap = changed('barriers-xv6-journal', () => ({ cost: { ...ext3, blocksWritten: ext3.blocksWritten / 2 } }));
  expect(text(cheap)).toContain('writes 100% more blocks and takes about as long');
  expect(text(changed('barriers-xv6-journal', () => ({ costSeeds: 0 })))).not.toContain('xv6 style');
});

test('every kind, and counts in the millions, still fit 100 columns', () => {
  const kinds = KINDS.map((kind) => ({ kind, seeds: 1_234_567 }));
  const cells = frozen.cells.map((cell) => ({ ...cell, kinds, failure: undefined }));
  const lines = renderComparisonText({ ...frozen, cells }).split('\n');
  expect(lines.filter((line) => line.length > 100)).toEqual([]);
  expect(lines.join().match(/1,234,567/g)).toHaveLength(KINDS.length * cells.length);
});
