import { expect, test } from 'vitest';
import { Random } from '../sim/random.ts';
import { Scheduler } from '../sim/scheduler.ts';
import { Block } from './block.ts';
import { Device } from './device.ts';
import { durablePoints } from './durability.ts';
import { blankImage } from './image.ts';
import { Trace } from './trace.ts';

const ROLE = { kind: 'data', of: 'a test' };

/** "a" submits a write and "a!" a FUA write, "A" completes it, and "[" and "]" start and end a flush. */
function durableAfter(script, disk, cacheBlocks = Number.POSITIVE_INFINITY) {
  const trace = new Trace(blankImage(1024, 256));
  const writes = new Map();
  for (const [word] of script.matchAll(/\S!?/g)) {
    if (word === '[') trace.startFlush(0);
    else if (word === ']') trace.endFlush(0, trace.flushCount - 1);
    else if (word < 'a') trace.complete(0, writes.get(word.toLowerCase()));
    else writes.set(word[0], trace.submit(0, word.charCodeAt(0), Block.zeroed(1024), ROLE, word.endsWith('!')));
  }
  const points = durablePoints(trace, { disk, cacheBlocks, torn: false });
  return [...writes.keys()].filter((_, id) => points[id] <= trace.point).join('');
}

test('a flush covers the writes that had completed when it was submitted, once it completes', () => {
  expect(durableAfter('a A b [ B', 'honest')).toBe('');
  expect(durableAfter('a A b [ B ]', 'honest')).toBe('a');
});

test('a FUA write is durable when it completes, and takes no other with it', () => {
  expect(durableAfter('a A b!', 'honest')).toBe('');
  expect(durableAfter('a A b! B', 'honest')).toBe('b');
});

test('a lying disk ignores flushes and FUA', () => {
  expect(durableAfter('a A b! B [ ]', 'lying')).toBe('');
});

test('a write-through disk needs neither, but a write in flight is not durable', () => {
  expect(durableAfter('a b B', 'write-through')).toBe('b');
});

test('a full cache forces out the write that completed first', () => {
  expect(durableAfter('a b c B A', 'lying', 2)).toBe('');
  expect(durableAfter('a b c B A C', 'lying', 2)).toBe('b');
  expect(durableAfter('a A [ ] b c B C', 'honest', 2)).toBe('a');
});

test('the device completes writes out of order, but keeps the order of those to one block', () => {
  const scheduler = new Scheduler(new Random(1, 'schedule'), { preemptChance: 0 });
  const device = new Device(scheduler, new Random(1, 'disk'), blankImage(1024, 4), 'honest');
  const writes = Array.from({ length: 40 }, (_, id) => device.submit(id % 4, Block.zeroed(1024), ROLE, id % 3 === 0));
  scheduler.run(device.wait(writes));
  const completed = device.trace.events.filter(({ kind }) => kind === 'complete').map(({ write }) => write.id);
  expect(completed).not.toEqual([...writes.keys()]);
  expect(completed.filter((id) => id % 4 === 1)).toEqual([...writes.keys()].filter((id) => id % 4 === 1));
  expect(device.read(3)).toBe(writes[39].data);
});
