import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { conclude } from './compare-conclusion.ts';
import { KINDS } from './compare-figures.ts';
import { renderComparisonText } from './compare-text.ts';

const fixture = (name) =>
  JSON.parse(readFileSync(new URL(`../harness/campaign/compare/fixtures/${name}`, import.meta.url), 'utf8'));
const frozen = fixture('comparison-v1.json');
const withExt4 = fixture('comparison-v1-ext4.json');
const changed = (id, change, { cells } = frozen) =>
  cells.map((cell) => (cell.id === id ? { ...cell, ...change(cell) } : cell));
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

test("garbage that passes ext4's checksum is told, and takes nothing from the checksums on ext3", () => {
  expect(text(withExt4.cells)).not.toContain('gets past');
  expect(text(changed('lying-ext4-journal', () => ({ garbageSeeds: 1 }), withExt4))).toMatch(
    /on ext3 a checksum stops garbage replay.* gets past the checksum of ext4 with data=journal \(1 seed\)/,
  );
});

test('the cost sentences follow the figures, and are left out where a run got stuck', () => {
  const ext3 = frozen.cells.find(({ id }) => id === 'barriers-ext3-journal').cost;
  const cheap = changed('barriers-xv6-journal', () => ({ cost: { ...ext3, blocksWritten: ext3.blocksWritten / 2 } }));
  expect(text(cheap)).toContain('writes 100% more blocks and takes about as long');
  expect(text(changed('barriers-xv6-journal', () => ({ costSeeds: 0 })))).not.toContain('xv6 style');
});

test('v1 with async commit is recommended over a default ext4 only as far as the figures go', () => {
  const after = (id, change) => text(changed(id, () => change, withExt4));
  expect(text(withExt4.cells)).toMatch(
    /data=journal is safe and fast, but cannot be had on a default ext4: .* v3, which fails in 3 of 3 seeds\. .*"mke2fs -t ext3 -b 1024"/,
  );
  for (const verdict of ['fail', 'incomplete'])
    expect(after('overtake-v1-journal', { verdict })).not.toContain('default ext4');
  expect(after('overtake-ext4-journal', { verdict: 'pass' })).toContain('the same mount options give v3. It takes');
  const { cost } = withExt4.cells.find(({ id }) => id === 'barriers-v1-journal');
  expect(after('overtake-v1-journal', { cost })).toContain('is safe, but cannot be had');
  // A row that Linux will not mount is no advice, even if these seeds passed.
  expect(after('overtake-v1-ordered', { verdict: 'pass' }).match(/default ext4/g)).toHaveLength(1);
});

test('real ext4 is judged apart from v3 on ext3', () => {
  const failing = { verdict: 'fail', failingSeeds: 1, kinds: [{ kind: 'leak', seeds: 1 }] };
  expect(text(changed('barriers-ext4-journal', () => failing, withExt4))).toContain(
    'only ext3, v1, v3, ext4 with data=ordered and xv6 are safe on 3 seeds. ext4 with data=journal leaks space',
  );
  expect(text(withExt4.cells.filter(({ config }) => config.fs === 'ext4'))).not.toMatch(/v1|v3|ext3/);
});

test('the costs of your own sets are set against the first set that made the same calls', () => {
  const own = (workloads) =>
    ['ext3-ordered', 'ext4-ordered', 'ext4-journal'].map((name, index) => {
      const { condition, design, data, ...cell } = withExt4.cells.find(({ id }) => id === `barriers-${name}`);
      return { ...cell, id: 'ABC'[index], config: { ...cell.config, workloads } };
    });
  expect(conclude(own([]))[1]).toMatch(/^Against B, C writes [^.]*\.$/);
  // A file's calls are the same everywhere, but a block is not.
  expect(conclude(own([{ name: 'w', digest: '0' }]))[1]).toMatch(/^Against A, B takes .* Against A, C takes /);
});

test('every kind, and counts in the millions, still fit 100 columns', () => {
  const kinds = KINDS.map((kind) => ({ kind, seeds: 1_234_567 }));
  const cells = frozen.cells.map((cell) => ({ ...cell, kinds, failure: undefined }));
  const lines = renderComparisonText({ ...frozen, cells }).split('\n');
  expect(lines.filter((line) => line.length > 100)).toEqual([]);
  expect(lines.join().match(/1,234,567/g)).toHaveLength(KINDS.length * cells.length);
});
