/** A thread that a scenario's code runs in, seen from outside. */
import { clearInterval, setInterval } from 'node:timers';
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { builtFile } from '../../package.ts';
import {
  type Channel,
  type Escape,
  HANGS,
  type Message,
  PHASES,
  type Phase,
  type ThreadRequest,
  type Thrown,
} from './protocol.ts';
import { type Scenario, timedOut } from './scenario.ts';

const WATCH_MILLIS = 50;

export interface Outcome<Result> {
  readonly phase: Phase | undefined;
  readonly thrown: Thrown | undefined;
  /** Undefined if the thread could not say how it ended. It is then stopped. */
  readonly result: Result | undefined;
  readonly escapes: readonly Escape[];
}

/** Node's flags are passed on, so that loaders work. These are only for the code that this process was given. */
export function flagsForScenario(): string[] {
  const isOwn = (flag = ''): boolean => /^(-e|-p|--eval|--print|--input-type)$/.test(flag);
  return process.execArgv.filter(
    (flag, at, all) => !isOwn(flag.split('=')[0]) && !isOwn(all[at - 1]) && !/^--(test|inspect|watch)/.test(flag),
  );
}

export class Thread {
  private readonly port: MessagePort;
  private readonly worker: Worker;
  private onMessage: ((message: Message) => void) | undefined = undefined;
  private readonly progress = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  private lastWords: Message | undefined = undefined;

  constructor(bundle: 'record-thread.cjs' | 'check-thread.cjs') {
    const { port1, port2 } = new MessageChannel();
    this.port = port1.on('message', (message) => this.onMessage?.(message));
    this.worker = new Worker(builtFile(bundle), {
      workerData: { port: port2, progress: this.progress } satisfies Channel,
      transferList: [port2],
      // A worker refuses some flags if it is given them, but not if it inherits them.
      execArgv: process.execArgv.some((flag) => flag.startsWith('--input-type')) ? [] : undefined,
      // A test runner's process.env may be a copy.
      env: { ...process.env },
      stdout: true,
    });
    const end = (message: string): void => {
      for (let left = receiveMessageOnPort(port1); left !== undefined; left = receiveMessageOnPort(port1))
        this.onMessage?.(left.message);
      this.lastWords ??= { kind: 'end', thrown: { message } };
      this.onMessage?.(this.lastWords);
    };
    this.worker.on('error', ({ message }) => end(message));
    this.worker.on('exit', () => end(HANGS));
  }

  /** One errand at a time. It rejects after an interrupt, and for what cannot be simulated. */
  perform<Result>(
    scenario: Scenario,
    request: ThreadRequest,
    signal: AbortSignal | undefined,
  ): Promise<Outcome<Result>> {
    return new Promise((resolve, reject) => {
      const escapes: Escape[] = [];
      const phaseNow = (): Phase | undefined => PHASES[Atomics.load(this.progress, 0)];
      let since = { phase: undefined as Phase | undefined, millis: 0 };
      const timer = setInterval(() => {
        const [phase, now] = [phaseNow(), performance.now()];
        if (phase !== since.phase) since = { phase, millis: now };
        else if (phase !== undefined && now - since.millis >= scenario.millisFor(phase))
          end(timedOut(scenario.millisFor(phase)));
      }, WATCH_MILLIS);
      const settle = (outcome: Outcome<Result> | { error: unknown }): void => {
        clearInterval(timer);
        this.onMessage = undefined;
        signal?.removeEventListener('abort', abort);
        if ('error' in outcome || outcome.result === undefined) this.stop();
        if ('error' in outcome) reject(outcome.error);
        else resolve(outcome);
      };
      const abort = (): void => settle({ error: signal?.reason });
      const end = (thrown: Thrown | undefined, result?: Result): void => {
        const phase = phaseNow();
        if (thrown?.message.startsWith(`Cannot find module '${scenario.dir}/`))
          settle({ error: scenario.unsupported(phase, 'import() of a file') });
        else settle({ phase, thrown, result, escapes });
      };
      this.onMessage = (message) => {
        if (message.kind === 'output') void (request.mayFail || process.stderr.write(message.chunk));
        else if (message.kind === 'escape') escapes.push(message.escape);
        else if (message.kind === 'unsupported')
          settle({ error: scenario.unsupported(phaseNow(), message.name, message.source) });
        else if (message.kind === 'end') end(message.thrown, message.result as Result);
      };
      signal?.addEventListener('abort', abort);
      Atomics.store(this.progress, 0, -1);
      if (signal?.aborted) abort();
      else if (this.lastWords !== undefined) this.onMessage(this.lastWords);
      else this.port.postMessage(request);
    });
  }

  stop(): void {
    this.port.close();
    this.worker.unref();
    void this.worker.terminate();
  }
}
