import { expect, test } from 'vitest';
import { Random } from '../../engine/sim/random.ts';
import { ReadMemo } from './read-memo.ts';

const BLOCKS = 6;
const VERSIONS = Array.from({ length: BLOCKS }, () => [0, 1, 2].map((value) => ({ value })));

test.each([1, 500, 300_000])(
  'with trees of %i extents, the memo reads and answers as the check itself does',
  (length) => {
    const check = (image) => {
      let seen = '';
      for (let block = 0; block < BLOCKS; block += seen.endsWith('2') ? 2 : 1) seen += image.read(block).value;
      return { seen, tree: { root: { extents: { length }, unwritten: [] } } };
    };
    let runs = 0;
    const memo = new ReadMemo((image) => ++runs && check(image));
    const random = new Random(length, 'memo');
    for (let state = 0; state < 3000; state++) {
      const versions = VERSIONS.map((each) => random.pick(each));
      // The explorer ends some visits by throwing from a read.
      const fatal = random.below(10 * BLOCKS);
      const outcomeOf = (get) => {
        const reads = new Set();
        const read = (block) => {
          if (reads.add(block) && block === fatal) throw new Error('no states');
          return versions[block];
        };
        try {
          return `${get({ read }).seen} ${[...reads]}`;
        } catch ({ message }) {
          return `${message} ${[...reads]}`;
        }
      };
      expect(outcomeOf((image) => memo.get(image))).toBe(outcomeOf(check));
    }
    expect(runs).toBeLessThan(length < 1000 ? 1000 : 3000);
  },
);
