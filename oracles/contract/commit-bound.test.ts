import { expect, test } from 'vitest';
import { duePoints } from './commit-bound.ts';

const eventsOf = (text) =>
  text.split(', ').map((event) => ({ kind: event.split(' ')[0], atMicros: Number(event.split(' ')[1]) }));

/** Of a call that returned at 0, with a commit interval of 1,000 and pauses that come to 64. */
const dueIn = (text) => duePoints(eventsOf(text), [{ returnedMicros: 0 }], 1000, 1)[0];

test('a commit is overdue once the interval and the pauses have passed on an idle disk', () => {
  expect(dueIn('note 0, note 999, note 1064, note 1065, note 2000')).toBe(4);
});

test('time in which the disk is busy does not count, however long', () => {
  expect(dueIn('note 0, submit 1010, flush 5000, complete 6000, flushed 90000, note 90054, note 90055')).toBe(7);
  expect(dueIn('note 0, submit 500, complete 3000, note 3064, note 3065')).toBe(5);
});

test('idle time before the timer fires does not count', () => {
  expect(dueIn('note 0, submit 1030, complete 1100, note 1134, note 1135')).toBe(5);
});

test('nothing is overdue in a trace that ends first', () => {
  expect(dueIn('note 0, note 900')).toBe(Number.POSITIVE_INFINITY);
  expect(dueIn('note 0, note 1050')).toBe(Number.POSITIVE_INFINITY);
});
