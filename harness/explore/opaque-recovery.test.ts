import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Block } from '../../engine/disk/block.ts';
import { blankImage } from '../../engine/disk/image.ts';
import { Trace } from '../../engine/disk/trace.ts';
import { Random } from '../../engine/sim/random.ts';
import { UNNAMED } from '../record/block-log.ts';
import { CrashSpace } from './crash-space.ts';
import { movedTo, sampleStates } from './opaque-recovery.ts';
import { choicesAt, forEachImage } from './testing/brute-force.ts';

const BLOCKS = 5;
const FAULTS = { disk: 'honest', torn: false, cacheBlocks: Number.POSITIVE_INFINITY };

const requests = fc.array(
  fc.oneof(
    { weight: 4, arbitrary: fc.tuple(fc.nat(BLOCKS - 1), fc.constantFrom(false, false, true)) },
    fc.constant('flush'),
  ),
  { minLength: 3, maxLength: 10 },
);

function traceOf(given) {
  const trace = new Trace(blankImage(1024, BLOCKS));
  for (const [at, request] of given.entries()) {
    if (request === 'flush') trace.endFlush(0, trace.startFlush(0));
    else
      trace.complete(0, trace.submit(0, request[0], new Block(new Uint8Array(1024).fill(at + 1)), UNNAMED, request[1]));
  }
  return trace;
}

/** A recovery that follows pointers: what it finds in one block decides which it reads next. */
function recover(image) {
  const [reads, found] = [[], []];
  for (let block = 0; reads.length < 3; block = (block + 1 + found.at(-1)) % BLOCKS) {
    reads.push(block);
    found.push(image.read(block).bytes[0]);
  }
  return { reads, outcome: found.join() };
}

const sample = (space, seed, limits) =>
  sampleStates(space, new Random(seed, 'sample'), limits, async (crash) => recover(space.imageOf(crash)));

test('a search is called exhaustive only if it has every outcome at every crash point, and never has another', async () => {
  const coverages = new Set();
  const property = fc.asyncProperty(requests, fc.constantFrom(0, 2, 500), fc.nat(), async (given, samples, seed) => {
    const trace = traceOf(given);
    const space = new CrashSpace(trace, FAULTS);
    const { leaves, coverage } = await sample(space, seed, { samples, most: 1e6 });
    coverages.add(coverage);
    for (let point = 0; point < space.points; point++) {
      const all = new Set();
      forEachImage(trace.base, choicesAt(trace, FAULTS, point), (image) => all.add(recover(image).outcome));
      const here = leaves.filter(({ from, until }) => from <= point && point < until);
      const found = new Set(here.map(({ recovered }) => recovered.outcome));
      for (const { crash, recovered } of here) {
        expect(all).toContain(recovered.outcome);
        expect(recover(space.imageOf(movedTo(space, crash, point))).outcome).toBe(recovered.outcome);
      }
      if (coverage === 'exhaustive') expect(found).toEqual(all);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
  expect(coverages).toEqual(new Set(['exhaustive', 'sample']));
});

test('a search that reaches its bound says so', async () => {
  const space = new CrashSpace(traceOf([[0, false], [1, false], 'flush', [0, false]]), FAULTS);
  expect(await sample(space, 1, { samples: 9, most: 2 })).toMatchObject({ coverage: 'cut short', leaves: [{}, {}] });
});
