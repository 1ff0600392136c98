/** V8's flags, for workers that run many seeds and for tests of programs. They apply to the whole process, so the library sets none. */
import { availableParallelism } from 'node:os';
import { setFlagsFromString } from 'node:v8';

/** By default the heap may grow to four times what is alive. */
const SMALL_HEAP = '--heap-growing-percent=30';

/** Every core has a worker or a check already. */
const ONE_COLLECTOR = '--no-parallel-scavenge';

const WORKER_FLAGS = [
  // V8 would allocate a seed's longer-lived objects as old ones, which then keep the whole dead seed alive.
  '--no-allocation-site-pretenuring',
  ONE_COLLECTOR,
  SMALL_HEAP,
  // Nearly all that runs once runs again.
  '--always-sparkplug',
  // The hot code is wide and flat. Deep inlining and peeled loops make it no faster, and a worker slower to warm up.
  '--max-inlined-bytecode-size-cumulative=200',
  '--no-turbo-loop-peeling',
];

/** With no core to spare, a compiler thread only falls behind, while its worker goes on in slow code. */
export function tuneV8BeforeWorkers(count: number): void {
  if (count >= availableParallelism()) setFlagsFromString('--no-concurrent-recompilation');
}

/** Only once the worker has started: under other flags than its own, Node compiles its built-in modules anew. */
export function tuneV8(): void {
  for (const flag of WORKER_FLAGS) setFlagsFromString(flag);
}

let isNurseryHeld = false;

/** Before a program whose check is a process is recorded. V8's space for new objects never shrinks, so it is kept small for now. */
export function tuneV8BeforeRecording(): void {
  setFlagsFromString(ONE_COLLECTOR);
  setFlagsFromString('--semi-space-growth-factor=1');
  isNurseryHeld = true;
}

/** Memory matters more for a large program, and speed for a small one. */
export function tuneV8ForProgram(isLarge: boolean): void {
  if (isLarge) setFlagsFromString(SMALL_HEAP);
  else if (isNurseryHeld) setFlagsFromString('--semi-space-growth-factor=2');
  isNurseryHeld = false;
}
