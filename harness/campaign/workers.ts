/** Worker threads, with a watchdog that knows which seed each is on. */

import { createRequire } from 'node:module';
import type { Piscina } from 'piscina';
import { InputError } from '../../engine/sim/errors.ts';
import { builtFile } from '../package.ts';
import { PULSE, type Reply, type Request } from './job.ts';
import { tuneV8BeforeWorkers } from './tune-v8.ts';

/** A worker died, hung or threw. `seed` is undefined if it had not started one. */
export class WorkerLost extends Error {
  constructor(
    message: string,
    readonly seed: number | undefined,
  ) {
    super(message);
  }
}

/** Large enough that few of a long seed's objects outlive a collection, and small enough to stay under 300 MB a job. */
const YOUNG_GENERATION_MB = 48;
const OLD_GENERATION_MB = 2048;
const WATCH_MILLIS = 200;

export class Workers {
  private readonly piscina: Piscina;

  constructor(
    count: number,
    private readonly timeoutMillis: number,
    tunesV8: boolean,
  ) {
    // Loaded here, since a short campaign starts no worker.
    const { Piscina } = createRequire(import.meta.url)('piscina') as typeof import('piscina');
    if (tunesV8) tuneV8BeforeWorkers(count);
    this.piscina = new Piscina({
      filename: builtFile('worker.cjs'),
      name: 'work',
      workerData: { tunesV8 },
      minThreads: 0,
      maxThreads: count,
      idleTimeout: 60_000,
      recordTiming: false,
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB, maxOldGenerationSizeMb: OLD_GENERATION_MB },
    });
    // The job of a worker that dies is rejected, and that is where it is reported.
    this.piscina.on('error', () => {});
  }

  /**
   * At most `count` at a time: a job in piscina's own queue would wait for ever once every worker has been lost.
   * Aborting `kill` ends the job's worker.
   */
  async run(name: string, input: unknown, kill: AbortController, onGauge?: (gauge: number) => void): Promise<unknown> {
    const pulse = new Uint32Array(new SharedArrayBuffer(PULSE.slots * Uint32Array.BYTES_PER_ELEMENT));
    let beatsSeen = 0;
    let seenAt = performance.now();
    const watch = (): void => {
      const beats = Atomics.load(pulse, PULSE.beats);
      if (beats === 0 || beats !== beatsSeen) [beatsSeen, seenAt] = [beats, performance.now()];
      else if (performance.now() - seenAt >= this.timeoutMillis) kill.abort();
      onGauge?.(Atomics.load(pulse, PULSE.gauge));
    };
    const watchdog = setInterval(watch, Math.min(WATCH_MILLIS, this.timeoutMillis / 2));
    let reply: Reply;
    try {
      reply = await this.piscina.run({ name, input, pulse } satisfies Request, { signal: kill.signal });
    } catch (error) {
      const message = kill.signal.aborted
        ? `its worker hung: no answer in ${this.timeoutMillis / 1000} s (see --seed-timeout)`
        : `its worker died: ${error instanceof Error ? error.message : String(error)}`;
      const hasBegun = Atomics.load(pulse, PULSE.beats) > 0;
      throw new WorkerLost(message, hasBegun ? Atomics.load(pulse, PULSE.seed) : undefined);
    } finally {
      clearInterval(watchdog);
    }
    if ('refusal' in reply) throw new InputError(reply.refusal);
    return reply.output;
  }

  close(): Promise<void> {
    return this.piscina.destroy();
  }
}
