import { setFlagsFromString } from 'node:v8';

/**
 * For commands that run many seeds. The flags apply to the whole process and make each new thread start a little
 * slower, so neither the library nor `app` sets them.
 */
export function tuneV8(): void {
  // V8 would allocate a seed's longer-lived objects as old ones, which then keep the whole dead seed alive.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // Workers start with their whole young generation, so memory is flat from the first second.
  setFlagsFromString('--min-semi-space-size=32');
  // Every core has a worker already.
  setFlagsFromString('--no-parallel-scavenge');
  // The hot code is wide and flat: deep inlining makes it no faster, and each worker slower to warm up.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=200');
}
