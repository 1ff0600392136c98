import { setFlagsFromString } from 'node:v8';

const FLAGS = [
  // V8 would allocate a seed's longer-lived objects as old ones, which then keep the whole dead seed alive.
  '--no-allocation-site-pretenuring',
  // Every core has a worker already.
  '--no-parallel-scavenge',
  // By default the heap may grow to four times what is alive.
  '--heap-growing-percent=30',
  // The hot code is wide and flat. These make it hardly any faster, and each worker slower to warm up.
  '--max-inlined-bytecode-size-cumulative=80',
  '--no-turbo-inline-array-builtins',
  '--no-turbo-loop-peeling',
];

/**
 * For a worker that runs many seeds, once it has started: with other flags than its own, Node compiles its built-in
 * modules anew. They apply to the whole process, so neither the library nor `app` sets them.
 */
export function tuneV8(): void {
  for (const flag of FLAGS) setFlagsFromString(flag);
}
