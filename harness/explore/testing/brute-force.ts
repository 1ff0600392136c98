// The reference for the lazy explorer: every crash state of every crash point, one by one. It reads the fault model
// straight off the trace's events, and shares no code with durability.ts, Timeline or CrashSpace.
import { Block } from '../../../engine/disk/block.ts';

const SECTOR = 512;

/** The block of a superblock that has metadata_csum, which is never torn. */
function untearableIn(base) {
  const block = base.blockSize === 1024 ? 1 : 0;
  const superblock = Buffer.from(base.read(block).bytes).subarray(1024 % base.blockSize);
  return superblock.readUInt16LE(0x38) === 0xef53 && superblock.readUInt32LE(0x64) & 0x400 ? block : undefined;
}

function durableAfter(events, { disk, cacheBlocks }) {
  const durable = new Set();
  const cachedAtFlush = new Map();
  let cache = [];
  for (const event of events) {
    if (event.kind === 'complete') {
      if (disk === 'write-through' || (disk === 'honest' && event.write.fua)) durable.add(event.write);
      else cache.push(event.write);
      if (cache.length > cacheBlocks) durable.add(cache[0]);
    }
    if (event.kind === 'flush') cachedAtFlush.set(event.flush, [...cache]);
    if (event.kind === 'flushed' && disk === 'honest')
      for (const write of cachedAtFlush.get(event.flush)) durable.add(write);
    cache = cache.filter((write) => !durable.has(write));
  }
  return durable;
}

/** For each written block, what it can hold at a crash point, and in how many ways it can come to hold that. */
export function choicesAt(trace, faults, point) {
  const events = trace.events.slice(0, point);
  const durable = durableAfter(events, faults);
  const versions = new Map();
  for (const { kind, write } of events) {
    if (kind !== 'submit') continue;
    const earlier = durable.has(write) ? [] : (versions.get(write.block) ?? [trace.base.read(write.block)]);
    versions.set(write.block, [...earlier, write.data]);
  }
  const untearable = untearableIn(trace.base);
  return [...versions].map(([block, whole]) => {
    const size = faults.torn && block !== untearable ? SECTOR : trace.base.blockSize;
    return { block, contents: whole.length === 1 ? [{ data: whole[0], ways: 1n }] : mixtures(whole, size) };
  });
}

/** Each piece of `size` bytes comes from any of the versions. */
function mixtures(versions, size) {
  let partial = [{ pieces: [], ways: 1n }];
  for (let at = 0; at < versions[0].bytes.length; at += size) {
    const distinct = [];
    for (const { bytes } of versions) {
      const piece = bytes.subarray(at, at + size);
      const same = distinct.find((other) => Buffer.compare(other.piece, piece) === 0);
      if (same === undefined) distinct.push({ piece, count: 1n });
      else same.count++;
    }
    partial = partial.flatMap(({ pieces, ways }) =>
      distinct.map(({ piece, count }) => ({ pieces: [...pieces, piece], ways: ways * count })),
    );
  }
  return partial.map(({ pieces, ways }) => {
    const bytes = Buffer.concat(pieces);
    return { data: versions.find((whole) => bytes.equals(whole.bytes)) ?? new Block(bytes), ways };
  });
}

export function countImages(choices) {
  return choices.reduce((product, { contents }) => product * contents.length, 1);
}

/** Calls `visit(image, states)` for each different image. */
export function forEachImage(base, choices, visit) {
  const held = new Map();
  const image = {
    blockSize: base.blockSize,
    blockCount: base.blockCount,
    read: (block) => held.get(block) ?? base.read(block),
  };
  const choose = (index, states) => {
    if (index === choices.length) return visit(image, states);
    for (const { data, ways } of choices[index].contents) {
      held.set(choices[index].block, data);
      choose(index + 1, states * ways);
    }
  };
  choose(0, 1n);
}
