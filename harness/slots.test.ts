import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Slots } from './slots.ts';

/** Each piece of work runs until the test ends it by name. */
function slotsOf(count) {
  const [slots, running] = [new Slots(count), new Map()];
  const add = (name, request?) =>
    slots.run(
      (slot, wasOverlapped) =>
        new Promise((resolve) => running.set(name, { slot, end: () => resolve(wasOverlapped()) })),
      request,
    );
  const end = async (name) => {
    running.get(name).end();
    running.delete(name);
    await setImmediate();
  };
  return { slots, add, end, running: () => [...running].map(([name, { slot }]) => name + slot).join(' ') };
}

test('work waits for a free slot, in order, and a new slot lets more start', async () => {
  const { slots, add, end, running } = slotsOf(2);
  for (const name of 'abcd') add(name);
  expect(running()).toBe('a0 b1');
  await end('a');
  expect(running()).toBe('b1 c0');
  slots.growTo(3);
  expect(running()).toBe('b1 c0 d2');
});

test('work that has to be alone goes first, and nothing overlaps it', async () => {
  const { add, end, running } = slotsOf(2);
  const [first, , , alone] = [add('a'), add('b'), add('c'), add('x', { isAlone: true })];
  await end('a');
  expect(running()).toBe('b1');
  await end('b');
  expect(running()).toBe('x1');
  await end('x');
  expect([await first, await alone, running()]).toEqual([true, false, 'c1']);
});

test('work that is unwanted or rejected never starts, and work under way goes on', async () => {
  const { slots, add, end, running } = slotsOf(1);
  const [, , started, waiting] = [add('a'), add('b', { isWanted: () => false }), add('c'), add('d')];
  await end('a');
  slots.rejectWaiting(new Error('stopped'));
  await expect(waiting).rejects.toThrow('stopped');
  await end('c');
  expect([await started, running()]).toEqual([false, '']);
});
