/** Runs jobs: on this thread while the work may yet prove short, and from then on in workers. */
import { availableParallelism } from 'node:os';
import { Script } from 'node:vm';
import { Slots } from '../slots.ts';
import type { Job } from './job.ts';
import { Workers } from './workers.ts';

export interface PoolOptions {
  /** Default: all cores. */
  readonly jobs?: number | undefined;
  /** A job that is silent for this long has hung. */
  readonly timeoutMillis?: number | undefined;
  /** How long jobs may run on this thread, in all, before workers start. Such a job must be synchronous. */
  readonly ownThreadMillis?: number;
  /**
   * Whether a job that outlasts that time is stopped, and done again by a worker, so that no hang can block this thread.
   * It is stopped wherever it is, so this thread must not use the engine afterwards.
   */
  readonly cutsOff?: boolean;
  /** Whether to set V8's flags for the workers. They apply to the whole process. */
  readonly tunesV8?: boolean | undefined;
}

/** What a call is rejected with when nobody waits for its result any more. */
export class Abandoned extends Error {}

const DEFAULT_TIMEOUT_MILLIS = 300_000;
/** A worker that has warmed up is worth waiting for this long. */
const GRACE_MILLIS = 500;

export class Pool {
  readonly jobs: number;
  private readonly timeoutMillis: number;
  private ownThreadMillis: number;
  private workers: Workers | undefined = undefined;
  private readonly slots: Slots;
  /** For each call that is under way: what ends its worker, and what rejects its promise. */
  private readonly running = new Map<AbortController, (error: unknown) => void>();
  private isClosed = false;

  constructor(private readonly options: PoolOptions = {}) {
    this.jobs = options.jobs ?? availableParallelism();
    this.timeoutMillis = options.timeoutMillis ?? DEFAULT_TIMEOUT_MILLIS;
    this.ownThreadMillis = options.ownThreadMillis ?? 0;
    this.slots = new Slots(this.isOnOwnThread ? 1 : this.jobs);
  }

  get isOnOwnThread(): boolean {
    return this.ownThreadMillis > 0;
  }

  call<Input, Output>(job: Job<Input, Output>, input: Input, onGauge?: (gauge: number) => void): Promise<Output> {
    return new Promise((resolve, reject) => {
      if (this.isClosed) throw new Abandoned();
      const kill = new AbortController();
      const work = (): Promise<unknown> => {
        this.running.set(kill, reject);
        return this.perform(job, input, kill, onGauge).finally(() => this.running.delete(kill));
      };
      this.slots.run(work).then((output) => resolve(output as Output), reject);
    });
  }

  /** Rejects every call that is waiting or under way. The pool stays open. */
  abandon(): void {
    for (const [kill, reject] of this.running) {
      setTimeout(() => kill.abort(), GRACE_MILLIS).unref();
      reject(new Abandoned());
    }
    this.slots.rejectWaiting(new Abandoned());
  }

  /** The same, for good. */
  async close(): Promise<void> {
    this.isClosed = true;
    this.abandon();
    await this.workers?.close();
  }

  private async perform<Input>(
    job: Job<Input, unknown>,
    input: Input,
    kill: AbortController,
    onGauge: ((gauge: number) => void) | undefined,
  ): Promise<unknown> {
    if (this.isOnOwnThread) {
      // Lets an interrupt and the timers in.
      await new Promise(setImmediate);
      if (this.isClosed) throw new Abandoned();
      const done = this.runHere(() => job.run(input, () => {}));
      if (!this.isOnOwnThread) this.slots.growTo(this.jobs);
      if (done !== undefined) return done.output;
    }
    this.workers ??= new Workers(this.jobs, this.timeoutMillis, this.options.tunesV8 ?? false);
    return this.workers.run(job.name, input, kill, onGauge);
  }

  /** Undefined if a worker has to do it. */
  private runHere(work: () => unknown): { output: unknown } | undefined {
    const started = performance.now();
    try {
      if (!this.options.cutsOff) return { output: work() };
      return { output: withinMillis(Math.min(this.ownThreadMillis, this.timeoutMillis), work) };
    } catch (error) {
      if (!this.options.cutsOff) throw error;
      // If it was no time-out, the worker meets the same error, and is reported as lost.
      this.ownThreadMillis = 0;
      return undefined;
    } finally {
      this.ownThreadMillis -= performance.now() - started;
    }
  }
}

const WORK = Symbol.for('powercut work');

/** Only a script can be given a time limit, and it reaches nothing but globals. */
function withinMillis(millis: number, work: () => unknown): unknown {
  Reflect.set(globalThis, WORK, work);
  return new Script(`globalThis[Symbol.for('${WORK.description}')]()`).runInThisContext({ timeout: Math.ceil(millis) });
}
