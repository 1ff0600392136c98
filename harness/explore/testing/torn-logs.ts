// Traces of a bare journal with 4 KiB blocks, small enough for brute force to try every mixture of sectors.
import { createHash } from 'node:crypto';
import { Block } from '../../../engine/disk/block.ts';
import { blankImage, LayeredImage } from '../../../engine/disk/image.ts';
import { Trace } from '../../../engine/disk/trace.ts';
import {
  initJournalSuperblock,
  parseJournalSuperblock,
  withFeatures,
  withTail,
} from '../../../engine/journal/superblock.ts';

export const BLOCK_BYTES = 4096;
const SECTOR = 512;
const HOMES = 400;
export const LOG = Array.from({ length: 600 }, (_, position) => HOMES + position);
const ROLE = { kind: 'data', of: 'a test' };
/** Each doubles the images that brute force has to try. */
const MOST_TORN_SECTORS = 7;

/** An empty journal whose first transaction will be T1. */
export function journalBase(checksum, isAsync) {
  const base = new LayeredImage(blankImage(BLOCK_BYTES, HOMES + LOG.length));
  const fresh = Block.zeroed(BLOCK_BYTES);
  initJournalSuperblock(fresh.bytes, LOG.length, 1, new Uint8Array(16));
  base.write(LOG[0], withTail(withFeatures(fresh, checksum, isAsync), 1, 1));
  return { base, format: parseJournalSuperblock(base.read(LOG[0]).bytes).format };
}

export const filled = (byte) => new Block(new Uint8Array(BLOCK_BYTES).fill(byte));

/** The log blocks of one transaction, in order. */
export function transactionBlocks(format, id, contents, revokes = []) {
  const copies = contents.map((data, home) => ({ home, escaped: false, data }));
  const summed = [format.descriptorBlock(id, copies), ...contents];
  const revoke = revokes.length === 0 ? [] : [format.revokeBlock(id, revokes)];
  return [...revoke, ...summed, format.commitBlock(id, summed, 100, 0)];
}

/** Submits and completes each `[block, data]`, with no flush. */
export function traceOf(base, writes) {
  const trace = new Trace(base);
  for (const write of writes.map(([block, data]) => trace.submit(0, block, data, ROLE, false)))
    trace.complete(0, write);
  return trace;
}

/**
 * One transaction, whose tags and revokes may span sectors. Most of it is on the disk already. Its control blocks and
 * one copy are still cached, over older contents that differ from them in a few sectors, and one may be written twice.
 */
export function logTrace(random, checksum, isAsync) {
  const { base, format } = journalBase(checksum, isAsync);
  const copies = random.pick([2, 2, checksum === 'v3' ? 34 : 66]);
  const revokes = Array.from({ length: random.pick([0, 1, 130]) }, (_, at) => HOMES - 1 - at);
  const contents = Array.from({ length: copies }, (_, at) => filled(1 + at));
  const blocks = transactionBlocks(format, 1, contents, revokes);
  for (const [at, block] of blocks.entries()) base.write(LOG[1 + at], block);

  const descriptor = blocks.length - copies - 2;
  const cached = [...new Set([descriptor, blocks.length - 1, descriptor + 1 + random.below(copies), 0])];
  const older = cached.map((at) => blocks[at].copy());
  const spoil = (block) => {
    const sector = random.pick([0, 0, 1, 1, 2, 7]);
    block.bytes.fill(random.pick([0, 0xee, 0x02]), sector * SECTOR, (sector + 1) * SECTOR);
    return block;
  };
  for (let count = 0; count < MOST_TORN_SECTORS - 1; count++) spoil(older[count % older.length]);
  for (const [index, at] of cached.entries()) base.write(LOG[1 + at], older[index]);
  const writes = cached.map((at) => [LOG[1 + at], blocks[at]]);
  // Another sealed descriptor with the same number, as after a remount. A long one has the same first sector too.
  const rival = transactionBlocks(format, 1, contents.with(-1, filled(0xaa)))[0];
  const [block, data] = random.pick(writes);
  const extra = random.pick([
    [block, spoil(data.copy())],
    [LOG[1 + descriptor], rival],
  ]);
  writes.splice(random.below(writes.length + 1), 0, extra);
  return traceOf(base, writes);
}

const digestOf = (bytes) => createHash('md5').update(bytes).digest('hex');

/** All that the scan found, and if the replay is sound, the bytes that it puts home. */
export function replayOutcome(replay) {
  const { committed, unfinished, rejected, problem } = replay.scan;
  const brief = ({ id, descriptors, copies, revoked, commit }) => {
    const sum = (numbers) => numbers.reduce((total, number) => (total * 31 + number) % 1_000_003, 0);
    const homes = sum(copies.map(({ tag }) => tag.home));
    return { id, descriptors, copies: copies.length, homes, revoked: sum(revoked), commit };
  };
  const homes = problem === undefined ? [...replay.bindings.keys()] : [];
  const contents = homes.map((home) => replay.read(home).parse(digestOf).slice(0, 6)).join('');
  const transactions = [committed.map(brief), unfinished && brief(unfinished)];
  return JSON.stringify({ transactions, rejected, problem, contents });
}
