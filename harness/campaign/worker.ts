/** The pool's entry point in each worker thread. */
import type { Heartbeat, Job } from './pool.ts';

export default async function work({ module, name, input, pulse }: Job): Promise<unknown> {
  const heartbeat: Heartbeat = (seed) => {
    Atomics.store(pulse, 1, seed);
    Atomics.add(pulse, 0, 1);
  };
  const exports = (await import(module)) as Record<string, (input: unknown, heartbeat: Heartbeat) => unknown>;
  return exports[name](input, heartbeat);
}
