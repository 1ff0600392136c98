import { expect, test } from 'vitest';
import { paced } from './pacing.ts';

test('work that never ends is abandoned at an interrupt, and gets to clean up', async () => {
  let isClosed = false;
  function* endless() {
    try {
      for (;;) yield;
    } finally {
      isClosed = true;
    }
  }
  const controller = new AbortController();
  setImmediate(() => controller.abort('stop'));
  await expect(paced(endless(), controller.signal)).rejects.toBe('stop');
  expect(isClosed).toBe(true);
});

test('work that ends within its first slice is finished even after an interrupt', async () => {
  function* short() {
    yield;
    return 7;
  }
  expect(await paced(short(), AbortSignal.abort(), 60_000)).toBe(7);
});
