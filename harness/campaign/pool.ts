/** Worker threads, with a watchdog that knows which seed each is on. */
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { pathToFileURL } from 'node:url';
import { Piscina } from 'piscina';

/** A job calls this as it starts each seed. */
export type Heartbeat = (seed: number) => void;

export interface Job {
  readonly module: string;
  readonly name: string;
  readonly input: unknown;
  /** Shared: the heartbeats so far, and the latest seed. */
  readonly pulse: Uint32Array;
}

/** A worker died, hung or threw. `seed` is undefined if it had not started one. */
export class WorkerLost extends Error {
  constructor(
    message: string,
    readonly seed: number | undefined,
  ) {
    super(message);
  }
}

export const DEFAULT_SEED_TIMEOUT_MILLIS = 300_000;
/** Large enough that few of a long seed's objects outlive a collection, and small enough to stay under 300 MB a job. */
const YOUNG_GENERATION_MB = 96;
const OLD_GENERATION_MB = 2048;

/** Workers run built JavaScript, even when a test has loaded this file as TypeScript. */
export function builtModule(path: string): string {
  return new URL(`dist/${path}`, pathToFileURL(createRequire(import.meta.url).resolve('powercut/package.json'))).href;
}

export class Pool {
  readonly jobs: number;
  isClosed = false;
  private readonly piscina: Piscina;
  /** Calls wait here for a worker. Those in piscina's own queue would wait for ever once every worker has been lost. */
  private readonly waiting: (() => void)[] = [];
  private busy = 0;

  constructor(
    jobs: number | undefined,
    private readonly timeoutMillis = DEFAULT_SEED_TIMEOUT_MILLIS,
  ) {
    this.jobs = jobs ?? availableParallelism();
    this.piscina = new Piscina({
      filename: builtModule('harness/campaign/worker.js'),
      minThreads: 0,
      maxThreads: this.jobs,
      idleTimeout: 60_000,
      recordTiming: false,
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB, maxOldGenerationSizeMb: OLD_GENERATION_MB },
    });
    // The job of a worker that dies is rejected, and that is where it is reported.
    this.piscina.on('error', () => {});
  }

  /** Calls the function that `module` (see `builtModule`) exports as `name`, with the input and a Heartbeat. */
  async call<Work extends (input: never, heartbeat: Heartbeat) => unknown>(
    module: string,
    name: string,
    input: Parameters<Work>[0],
  ): Promise<Awaited<ReturnType<Work>>> {
    if (this.busy < this.jobs) this.busy++;
    else await new Promise<void>((start) => this.waiting.push(start));
    const pulse = new Uint32Array(new SharedArrayBuffer(8));
    const hung = new AbortController();
    let beatsSeen = 0;
    let seenAt = performance.now();
    const watchdog = setInterval(
      () => {
        const beats = Atomics.load(pulse, 0);
        if (beats === 0 || beats !== beatsSeen) [beatsSeen, seenAt] = [beats, performance.now()];
        else if (performance.now() - seenAt >= this.timeoutMillis) hung.abort();
      },
      Math.min(1000, this.timeoutMillis / 2),
    );
    try {
      if (this.isClosed) throw new Error('the pool was closed');
      return await this.piscina.run({ module, name, input, pulse } satisfies Job, { signal: hung.signal });
    } catch (error) {
      const message = hung.signal.aborted
        ? `its worker hung: no answer in ${this.timeoutMillis / 1000} s (see --seed-timeout)`
        : `its worker died: ${error instanceof Error ? error.message : String(error)}`;
      throw new WorkerLost(message, Atomics.load(pulse, 0) === 0 ? undefined : Atomics.load(pulse, 1));
    } finally {
      clearInterval(watchdog);
      const next = this.waiting.shift();
      if (next === undefined) this.busy--;
      else next();
    }
  }

  /** Stops the workers, and rejects the calls that are still under way. */
  close(): Promise<void> {
    this.isClosed = true;
    return this.piscina.destroy();
  }
}
