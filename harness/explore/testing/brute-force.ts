// The reference for the lazy explorer: every crash state of every crash point, one by one. It reads the fault model
// straight off the trace's events, and shares no code with durability.ts, Timeline or CrashSpace.
import { Block } from '../../../engine/disk/block.ts';

const SECTOR = 512;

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
  return [...versions].map(([block, whole]) => {
    const contents = [];
    for (const data of faults.torn ? mixtures(whole) : whole) {
      const same = contents.find((other) => Buffer.compare(other.data.bytes, data.bytes) === 0);
      if (same === undefined) contents.push({ data, ways: 1n });
      else same.ways++;
    }
    return { block, contents };
  });
}

/** The simulated disk's blocks have two sectors. */
function mixtures(versions) {
  const mix = (head, tail) => new Block(Buffer.concat([head.bytes.subarray(0, SECTOR), tail.bytes.subarray(SECTOR)]));
  return versions.flatMap((head) => versions.map((tail) => (head === tail ? head : mix(head, tail))));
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
