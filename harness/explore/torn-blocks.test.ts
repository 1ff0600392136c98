import { expect, test } from 'vitest';
import { Block, setLe32 } from '../../engine/disk/block.ts';
import { LayeredImage } from '../../engine/disk/image.ts';
import { RO_COMPAT, SUPERBLOCK, SUPERBLOCK_START } from '../../engine/fs/layout.ts';
import { Replay } from '../../engine/journal/replay.ts';
import { Rules } from '../../engine/journal/rules.ts';
import { Random } from '../../engine/sim/random.ts';
import { unpacked } from '../judge/real-disks/testing/logs.ts';
import { CrashSpace } from './crash-space.ts';
import { Explorer } from './explorer.ts';
import { blindState } from './sampling.ts';
import { choicesAt } from './testing/brute-force.ts';
import { filled, journalBase, LOG, traceOf, transactionBlocks } from './testing/torn-logs.ts';

const TORN = { disk: 'honest', cacheBlocks: Number.POSITIVE_INFINITY, torn: true };

test.each(['v1', 'v3'])('a %s log with five versions of each block takes few leaves', (checksum) => {
  const { base, format } = journalBase(checksum, true);
  for (const at of [1, 2, 3, 4, 5]) base.write(LOG[at], filled(0x44));
  const laps = [0x11, 0x22, 0x33].flatMap((byte) => [1, 2, 3, 4, 5].map((at) => [LOG[at], filled(byte)]));
  const blocks = transactionBlocks(format, 1, [filled(1), filled(2), filled(3)]);
  const trace = traceOf(base, [...laps, ...blocks.map((data, at) => [LOG[1 + at], data])]);
  const explorer = new Explorer(new CrashSpace(trace, TORN));
  let covered = 0n;
  const { end } = explorer.explore(30, () => {
    new Replay(explorer, LOG, Rules.INTACT, () => true);
    covered += explorer.countLeaf();
  });
  expect([end, covered]).toEqual(['exhausted', explorer.space.countStates()]);
  expect(covered).toBeGreaterThan(5n ** 40n);
});

test('a block with more mixtures than can be listed can still be read, and listing it ends the walk as a budget', () => {
  const { base } = journalBase('none', false);
  const space = new CrashSpace(
    traceOf(
      base,
      [1, 2, 3].map((byte) => [5, filled(byte)]),
    ),
    TORN,
  );
  const walk = (use) => {
    const explorer = new Explorer(space);
    return explorer.explore(100, () => void use(explorer));
  };
  expect(walk((explorer) => explorer.read(5))).toEqual({ leaves: 100, end: 'budget' });
  expect(walk((explorer) => explorer.optionsOf(5))).toEqual({ leaves: 0, end: 'budget' });
});

/** One cached write of the superblock's block, and one of the next. */
function superblockTrace(hasChecksums) {
  const bytes = unpacked('linux-traces/base.img.gz');
  const field = SUPERBLOCK_START + SUPERBLOCK.roCompat;
  if (hasChecksums) setLe32(bytes, field, bytes.readUInt32LE(field) | RO_COMPAT.metadataChecksums);
  const read = (block) => new Block(bytes.subarray(block * 1024, (block + 1) * 1024));
  const base = new LayeredImage({ blockSize: 1024, blockCount: bytes.length / 1024, read });
  return traceOf(
    base,
    [1, 2].map((block) => [block, new Block(new Uint8Array(1024).fill(7))]),
  );
}

test.each([
  ['--torn', TORN, undefined],
  ['piecemeal writes', { ...TORN, torn: false }, new Set([1, 2])],
])('with metadata_csum, and only then, the superblock is written whole under %s', (_, faults, piecemeal) => {
  for (const hasChecksums of [false, true]) {
    const trace = superblockTrace(hasChecksums);
    const space = new CrashSpace(trace, faults, piecemeal);
    const ways = hasChecksums ? 2n : 4n;
    expect(space.countStates()).toBe(1n + ways + 3n * ways * 4n);
    expect(choicesAt(trace, TORN, 1)[0].contents).toHaveLength(Number(ways));
    const tearing = (write) => space.allows({ point: 2, lost: [{ write, sectors: [1] }] });
    expect([tearing(0), tearing(1)]).toEqual([!hasChecksums, true]);
    const random = new Random(1, 'test');
    const losses = Array.from({ length: 50 }, () => blindState(space, random).lost).flat();
    expect(losses.some(({ write, sectors }) => write === 0 && sectors !== undefined)).toBe(!hasChecksums);
  }
});
