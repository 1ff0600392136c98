import { expect, test } from 'vitest';
import { Block, setBe32 } from '../disk/block.ts';
import { blankImage, LayeredImage } from '../disk/image.ts';
import { JOURNAL_MAGIC, JOURNAL_SUPERBLOCK } from './layout.ts';
import { beginsWithMagic, escapeCopy } from './log-format.ts';
import { Replay } from './replay.ts';
import { Rules } from './rules.ts';
import { initJournalSuperblock, parseJournalSuperblock, withFeatures, withTail } from './superblock.ts';

const LOG = Array.from({ length: 20 }, (_, position) => 10 + position);
const filled = (byte) => new Block(new Uint8Array(1024).fill(byte));

/** A log written by hand. Blocks 0 to 9 are the homes. */
class Log {
  image = new LayeredImage(blankImage(1024, 30));

  constructor({ start = 1, sequence = 1, checksum = 'none', isAsync = false } = {}) {
    const fresh = Block.zeroed(1024);
    initJournalSuperblock(fresh.bytes, LOG.length, 1, new Uint8Array(16));
    const superblock = withTail(withFeatures(fresh, checksum, isAsync), start, sequence);
    this.image.write(LOG[0], superblock);
    Object.assign(this, { position: start, id: sequence, format: parseJournalSuperblock(superblock.bytes).format });
  }

  /** `copies` maps homes to a block, or to the byte that fills it. */
  add(copies, { revokes = [], commits = true, id = this.id } = {}) {
    const tagged = Object.entries(copies).map(([home, content]) => {
      const block = typeof content === 'number' ? filled(content) : content;
      const escaped = beginsWithMagic(block);
      return { home: Number(home), escaped, data: escaped ? escapeCopy(block) : block };
    });
    const summed =
      tagged.length === 0 ? [] : [this.format.descriptorBlock(id, tagged), ...tagged.map(({ data }) => data)];
    const revoke = revokes.length === 0 ? [] : [this.format.revokeBlock(id, revokes)];
    for (const block of [...revoke, ...summed, ...(commits ? [this.format.commitBlock(id, summed, 100, 0)] : [])]) {
      this.image.write(LOG[this.position], block);
      this.position = (this.position % (LOG.length - 1)) + 1;
    }
    this.id = (id + 1) >>> 0;
    return this;
  }

  spoil(position, at = 1000) {
    const block = this.image.read(LOG[position]).copy();
    block.bytes[at] ^= 1;
    this.image.write(LOG[position], block);
    return this;
  }

  get replay() {
    return new Replay(this.image, LOG, Rules.INTACT, () => true);
  }

  /** What fills homes 1, 2 and 3 after the replay, and whether it failed. */
  get result() {
    const { replay } = this;
    return [1, 2, 3].map((home) => replay.read(home).bytes[9]).join('') + (replay.scan.problem ? ' failed' : '');
  }
}

test('committed transactions are replayed in order, and one without a commit block is not', () => {
  expect(new Log().add({ 1: 1, 2: 1 }).add({ 2: 2 }).add({ 3: 3 }, { commits: false }).result).toBe('120');
});

test("the replay stops at an older lap's transaction", () => {
  expect(new Log({ sequence: 7 }).add({ 1: 1 }).add({ 2: 2 }, { id: 3 }).result).toBe('100');
});

test('a revoke stops earlier copies and those of its own transaction, but no later one', () => {
  expect(
    new Log()
      .add({ 1: 1, 3: 1 })
      .add({ 2: 2 }, { revokes: [1, 2, 3] })
      .add({ 3: 3 }).result,
  ).toBe('003');
});

test('the last revoke of a block counts, and one that did not commit does not', () => {
  expect(
    new Log()
      .add({}, { revokes: [1] })
      .add({ 1: 1 })
      .add({}, { revokes: [1] }).result,
  ).toBe('000');
  expect(new Log().add({ 1: 1 }).add({}, { revokes: [1], commits: false }).result).toBe('100');
});

test.each(['none', 'v1', 'v3'])('an escaped block gets its magic back: checksum %s', (checksum) => {
  const block = filled(5);
  setBe32(block.bytes, 0, JOURNAL_MAGIC);
  const log = new Log({ checksum }).add({ 1: block });
  expect(beginsWithMagic(log.image.read(LOG[2]))).toBe(false);
  expect(log.replay.read(1).bytes).toEqual(block.bytes);
});

test.each(['none', 'v1', 'v3'])('a transaction may wrap at any of its blocks: checksum %s', (checksum) => {
  for (let start = 12; start < LOG.length; start++) {
    expect(new Log({ start, checksum }).add({ 1: 1, 2: 1 }).add({ 3: 2 }, { revokes: [2] }).result).toBe('102');
  }
});

test('transaction numbers wrap through 0, for revokes too', () => {
  const log = new Log({ sequence: 2 ** 32 - 1 })
    .add({ 1: 1, 2: 1 })
    .add({}, { revokes: [1, 3] })
    .add({ 3: 3 });
  expect(log.result).toBe('013');
});

test('the emptied log skips the number that an unfinished transaction may have used', () => {
  const { replay } = new Log({ sequence: 2 ** 32 - 1 }).add({ 1: 1 }).add({ 2: 2 }, { commits: false });
  expect(parseJournalSuperblock(replay.emptiedSuperblock().bytes)).toMatchObject({ start: 0, sequence: 1 });
});

/** Positions: 1 descriptor, 2 copy, 3 commit; 4 descriptor, 5 and 6 copies, 7 commit. */
const twoTransactions = (options) => new Log(options).add({ 1: 1 }).add({ 2: 2, 3: 2 });

test('checksum v1 drops a damaged transaction whole, which is a failure unless it is the last asynchronous one', () => {
  expect(twoTransactions({ checksum: 'v1' }).spoil(5).result).toBe('100 failed');
  expect(twoTransactions({ checksum: 'v1', isAsync: true }).spoil(5).result).toBe('100');
  expect(twoTransactions({ checksum: 'v1', isAsync: true }).spoil(2).result).toBe('000 failed');
});

test('checksum v3 skips a bad copy alone, replays nothing past a bad descriptor, and forgives a torn commit block', () => {
  expect(twoTransactions({ checksum: 'v3' }).spoil(5).result).toBe('102 failed');
  expect(twoTransactions({ checksum: 'v3' }).spoil(4).result).toBe('000 failed');
  expect(twoTransactions({ checksum: 'v3' }).spoil(7).result).toBe('122');
  expect(twoTransactions({ checksum: 'v3' }).spoil(7, 20).result).toBe('100 failed');
});

test('checksum v3 replays nothing if a revoke block is damaged', () => {
  expect(
    new Log({ checksum: 'v3' })
      .add({ 1: 1 })
      .add({ 2: 2 }, { revokes: [3] })
      .spoil(4).result,
  ).toBe('000 failed');
});

test('an unknown incompatible feature is named by its own bit', () => {
  const { bytes } = new Log().image.read(LOG[0]).copy();
  bytes[JOURNAL_SUPERBLOCK.incompat + 3] |= 0x40;
  expect(parseJournalSuperblock(bytes).problem).toBe('the journal feature 0x40 is not supported');
});

test('with v3 and asynchronous commits, a bad commit block ends the log, even if a good one follows', () => {
  expect(twoTransactions({ checksum: 'v3', isAsync: true }).spoil(3, 20).result).toBe('000');
  expect(twoTransactions({ checksum: 'v3', isAsync: true }).add({ 1: 3 }).spoil(7, 20).result).toBe('100');
});

test('a log that the file system does not need is wiped, and its numbers are not used again', () => {
  const replay = new Replay(twoTransactions({ sequence: 5 }).image, LOG, Rules.INTACT, () => false);
  expect(replay.read(1).bytes[9]).toBe(0);
  expect(replay.wiped.map(({ id }) => id)).toEqual([5, 6]);
  expect(parseJournalSuperblock(replay.emptiedSuperblock().bytes)).toMatchObject({ start: 0, sequence: 8 });
});
