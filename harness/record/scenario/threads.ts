/** Starts the threads that scenarios run in, ahead of need, since that takes longer than most checks. */

import { availableParallelism } from 'node:os';
import { clearTimeout, setTimeout } from 'node:timers';
import { MessageChannel, type MessagePort, Worker } from 'node:worker_threads';
import { builtFile } from '../../package.ts';
import type { Channel } from './protocol.ts';

/** Checks come in bursts, during which this thread only waits and the other cores can start threads. */
const MOST_SPARES = 3;
const KEEP_MILLIS = 2000;

class Thread {
  readonly answered = new Int32Array(new SharedArrayBuffer(4));
  readonly port: MessagePort;
  readonly worker: Worker;
  readonly ended: Promise<Error | undefined>;

  constructor() {
    const { port1, port2 } = new MessageChannel();
    const workerData: Channel = { port: port2, answered: this.answered };
    // Flags are inherited, so that loaders work. This one is only for code given with -e.
    const execArgv = process.execArgv.some((flag) => flag.startsWith('--input-type')) ? [] : undefined;
    this.port = port1;
    this.worker = new Worker(builtFile('sandbox-thread.cjs'), {
      workerData,
      transferList: [port2],
      execArgv,
      stdout: true,
    });
    this.ended = new Promise((resolve) => this.worker.on('error', resolve).on('exit', () => resolve(undefined)));
  }

  stop(): void {
    this.port.close();
    this.worker.unref();
    void this.worker.terminate();
  }
}

/** Unused threads wait briefly for a test file's next scenario. Each has a copy of the environment that it began in. */
let leftOver: { threads: Thread[]; environment: string; timer: NodeJS.Timeout } | undefined;

function takeLeftOver(environment?: string): Thread[] {
  if (leftOver === undefined) return [];
  const { threads, timer } = leftOver;
  const fits = leftOver.environment === environment;
  leftOver = undefined;
  clearTimeout(timer);
  for (const thread of threads) {
    if (fits) thread.worker.ref();
    else thread.stop();
  }
  return fits ? threads : [];
}

export class Threads {
  private readonly environment = JSON.stringify(process.env);
  private readonly spares = takeLeftOver(this.environment);

  private readonly wanted: number;

  constructor(jobs = availableParallelism()) {
    this.wanted = Math.min(MOST_SPARES, jobs);
    while (this.spares.length <= this.wanted) this.spares.push(new Thread());
  }

  /** One that has run nothing. The caller stops it. */
  take(): Thread {
    const thread = this.spares.shift() ?? new Thread();
    if (this.spares.length < this.wanted) this.spares.push(new Thread());
    return thread;
  }

  close(): void {
    takeLeftOver();
    const threads = this.spares.splice(0);
    for (const { worker } of threads) worker.unref();
    leftOver = { threads, environment: this.environment, timer: setTimeout(takeLeftOver, KEEP_MILLIS).unref() };
  }
}
