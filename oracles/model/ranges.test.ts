import fc from 'fast-check';
import { expect, test } from 'vitest';
import { covers, NO_RANGES, rangesOf, sizeOf, without, withRange } from './ranges.ts';

const span = fc.record({ from: fc.nat(40), length: fc.integer({ min: 1, max: 8 }) });
const blocksOf = ({ from, length }) => Array.from({ length }, (_, at) => from + at);

test('ranges hold the same blocks as a plain set, sorted and apart', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.boolean(), span), { maxLength: 20 }), span, (changes, asked) => {
      const blocks = new Set();
      let ranges = NO_RANGES;
      for (const [adds, change] of changes) {
        ranges = (adds ? withRange : without)(ranges, change.from, change.from + change.length);
        for (const block of blocksOf(change)) blocks[adds ? 'add' : 'delete'](block);
      }
      expect(ranges).toEqual(rangesOf([...blocks].map((index) => ({ index, length: 1 }))));
      expect(sizeOf(ranges)).toBe(blocks.size);
      const isCovered = blocksOf(asked).every((block) => blocks.has(block));
      expect(covers(ranges, asked.from, asked.from + asked.length)).toBe(isCovered);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test('taking away an empty or a backward range changes nothing', () => {
  expect(without([[0, 9]], 4, 4)).toEqual([[0, 9]]);
  expect(without([[0, 9]], 5, 4)).toEqual([[0, 9]]);
});
