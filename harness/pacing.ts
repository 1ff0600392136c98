/**
 * Long computations that can be interrupted. Node.js delivers a signal only while its event loop runs, so such a computation
 * is a generator that yields between its steps. `paced` runs one and lets the event loop in, and `atOnce` just runs it.
 */
import { setImmediate } from 'node:timers/promises';

/** No step between two yields should take more than a few milliseconds. */
export type Work<Result = void> = Generator<void, Result, void>;

const SLICE_MILLIS = 50;

/** For a worker thread, a test, or work that is known to be short. */
export function atOnce<Result>(work: Work<Result>): Result {
  for (;;) {
    const next = work.next();
    if (next.done) return next.value;
  }
}

/**
 * After an interrupt it abandons the work and throws the signal's reason. Work that ends within `firstSliceMillis` is never
 * abandoned.
 */
export async function paced<Result>(
  work: Work<Result>,
  signal: AbortSignal | undefined,
  firstSliceMillis = SLICE_MILLIS,
): Promise<Result> {
  try {
    for (let until = performance.now() + firstSliceMillis; ; ) {
      const next = work.next();
      if (next.done) return next.value;
      if (performance.now() < until) continue;
      await setImmediate();
      signal?.throwIfAborted();
      until = performance.now() + SLICE_MILLIS;
    }
  } finally {
    // This runs the `finally` blocks of abandoned work, which close its files.
    work.return(undefined as Result);
  }
}
