/**
 * What every command's work has in common. Jobs finish in any order but are counted in order, and whatever lies past a
 * stop is dropped. So no report depends on the number of workers or on their speed.
 */

import { InputError } from '../../engine/sim/errors.ts';
import type { AppFailure } from '../../reports/app-report.generated.ts';
import { withTag } from './outputs.ts';
import { Abandoned, Pool, type PoolOptions } from './pool.ts';

export interface Progress {
  readonly done: number;
  /** Undefined if it is not known. */
  readonly total?: number | undefined;
  /** What is counted, such as "seeds". A new noun begins a new count. */
  readonly noun: string;
  readonly detail?: string | false;
  /** How long the count may go on. */
  readonly limitMillis?: number | undefined;
}

/** Whoever runs a campaign: the command line, or a program that uses the library. */
export interface Host {
  /** Stops the campaign, which then reports what it has. */
  readonly signal?: AbortSignal | undefined;
  /** The process is powercut's own, so its main thread may be kept busy, and V8's flags may be set. */
  readonly ownsProcess?: boolean;
  onProgress?(progress: Progress): void;
  onNotice?(message: string): void;
  /** Hears of each finding of a program as soon as its repro file is written, before any remedy is known. */
  onFinding?(failure: AppFailure): void;
  /** Hears of a file that could not be written, after which the campaign goes on. Without this, that ends it. */
  onUnwritten?(error: InputError): void;
}

export interface TurnOptions {
  /** Units in hand for each worker, so that one slow unit does not leave the others idle. */
  readonly ahead?: number;
  readonly limitMillis?: number | undefined;
}

export async function conduct<Result>(
  host: Host,
  options: PoolOptions,
  work: (campaign: Campaign) => Promise<Result>,
): Promise<Result> {
  const pool = new Pool({ tunesV8: host.ownsProcess, ...options });
  let closing: Promise<void> | undefined;
  const close = (): void => {
    closing ??= pool.close();
  };
  host.signal?.addEventListener('abort', close);
  try {
    return await work(new Campaign(host, pool));
  } finally {
    host.signal?.removeEventListener('abort', close);
    close();
    await closing;
  }
}

export class Campaign {
  private readonly startedMillis = performance.now();

  constructor(
    readonly host: Host,
    readonly pool: Pool,
  ) {}

  get isInterrupted(): boolean {
    return this.host.signal?.aborted ?? false;
  }

  get seconds(): number {
    return Math.round(performance.now() - this.startedMillis) / 1000;
  }

  /**
   * Starts the units a few ahead, and gives their results in order. An interrupt or the time limit ends it at once and
   * without an error. When it ends, for whatever reason, the pool's other calls are abandoned.
   */
  async *inOrder<Unit, Result>(
    units: Iterator<Unit> | AsyncIterator<Unit>,
    start: (unit: Unit) => Promise<Result>,
    { ahead = 4, limitMillis }: TurnOptions = {},
  ): AsyncGenerator<[Result, Unit]> {
    const { pool } = this;
    const pending: [Promise<Result>, Unit][] = [];
    let isTimeUp = false;
    const callTime = (): void => {
      isTimeUp = true;
      pool.abandon();
    };
    const timer = limitMillis === undefined ? undefined : setTimeout(callTime, limitMillis);
    const isStopped = (): boolean => isTimeUp || this.isInterrupted;
    try {
      while (!isStopped()) {
        while (pending.length < (pool.isOnOwnThread ? 1 : ahead * pool.jobs)) {
          const next = await units.next();
          if (next.done) break;
          const result = start(next.value);
          // It is awaited in its turn, or never.
          result.catch(() => {});
          pending.push([result, next.value]);
        }
        const first = pending.shift();
        if (first === undefined) return;
        const result = await first[0];
        if (!isStopped()) yield [result, first[1]];
      }
    } catch (error) {
      // Ctrl-C reaches a job's child processes too, so after it any error is to be expected.
      if (!this.isInterrupted && !(isTimeUp && error instanceof Abandoned)) throw error;
    } finally {
      clearTimeout(timer);
      pool.abandon();
    }
  }

  /** Keeps the evidence of a failure, by `write`, which returns the path that it used. */
  keep(path: string, write: (path: string) => string): string {
    try {
      return write(path);
    } catch (error) {
      if (!(error instanceof InputError) || this.host.onUnwritten === undefined) throw error;
      this.host.onUnwritten(error);
      // The name itself may hold another run's failure.
      return withTag(path, 'unwritten');
    }
  }
}

/** Long enough to hide the cost of a message, and short enough to stop promptly. */
const BATCH_MILLIS = 100;

/** The size of the next batch, from the time that the last one took. */
export function nextBatchSize(size: number, done: number, millis: number): number {
  return Math.max(1, Math.min(4 * size, Math.ceil((BATCH_MILLIS * done) / (millis + 1))));
}
