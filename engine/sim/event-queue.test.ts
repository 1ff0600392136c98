import { expect, test } from 'vitest';
import { EventQueue } from './event-queue.ts';
import { Random } from './random.ts';

test('thousands of events come out by time, and equal times in their order of arrival', () => {
  const [queue, random, waiting] = [new EventQueue(), new Random(1, 'queue'), []];
  for (let round = 0; round < 4; round++) {
    for (let count = 0; count < 1500; count++) {
      const event = { atMicros: (count >>> 2) + random.below(round * 100 + 1), action: () => {} };
      waiting.push(event);
      queue.push(event);
    }
    waiting.sort((left, right) => left.atMicros - right.atMicros);
    const due = waiting.splice(0, round < 3 ? 1000 : waiting.length);
    expect(due.every((event) => queue.nextMicros === event.atMicros && queue.pop() === event)).toBe(true);
  }
  expect(queue.pop()).toBeUndefined();
});
