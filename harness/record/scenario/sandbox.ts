/** Runs a scenario's code, each time in a new thread, and answers its calls from this one. */
import { dirname, relative } from 'node:path';
import { clearTimeout, setTimeout } from 'node:timers';
import { pathToFileURL } from 'node:url';
import { receiveMessageOnPort } from 'node:worker_threads';
import type { Call, Result } from '../../../engine/fs/calls.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Source } from '../../../workloads/bridge/kernel.ts';
import type { Errand, Message, Phase, Thrown } from './protocol.ts';
import { Threads } from './threads.ts';

/** The import, setup and run happen once, so they may take this many times as long as a check. */
const PATIENCE = 6;
const LEAST_IMPORT_MILLIS = 5000;

export interface Responder {
  call(call: Call, source: Source | undefined): Result;
  pick?(count: number): number;
  mark?(name: string, source: Source | undefined): void;
  begin?(phase: Phase): void;
  leftTimers?(): void;
}

/** Node gives the place of an ES module's syntax error only when it prints the error itself. */
function hintFor({ message, source }: Thrown): string {
  if (message.includes('Unknown file extension'))
    return '. This Node loads only JavaScript: import the built code from a .mjs or .cjs file.';
  return message.startsWith('SyntaxError') && source === undefined ? '. Run it with node to see where.' : '';
}

export class Sandbox {
  private readonly threads: Threads;

  constructor(
    /** An absolute path. */
    readonly scenario: string,
    readonly dir: string,
    private readonly timeoutMillis: number,
    private readonly signal?: AbortSignal,
    jobs?: number,
  ) {
    this.threads = new Threads(jobs);
  }

  /** FILE:LINE as a report shows it. */
  shorten(line: string): string {
    const packages = line.lastIndexOf('/node_modules/');
    return packages < 0 ? relative(dirname(this.scenario), line) : line.slice(packages + '/node_modules/'.length);
  }

  lineOf(source: Source | undefined): string | undefined {
    const line = source?.own ?? source?.library;
    return line && this.shorten(line);
  }

  /** Resolves with what a check threw, if anything. Any other trouble leaves no verdict, and is an InputError. */
  perform(errand: Omit<Errand, 'scenario' | 'dir'>, responder: Responder): Promise<Thrown | undefined> {
    this.signal?.throwIfAborted();
    const thread = this.threads.take();
    return new Promise((resolve, reject) => {
      let phase: Phase | undefined;
      let timer: NodeJS.Timeout | undefined;
      let isOver = false;
      const settle = (action: () => void): void => {
        if (isOver) return;
        isOver = true;
        clearTimeout(timer);
        this.signal?.removeEventListener('abort', abort);
        thread.stop();
        action();
      };
      const abort = (): void => settle(() => reject(this.signal?.reason));
      const refuse = (problem: string, source?: Source): void => {
        const line = this.lineOf(source);
        settle(() => reject(new InputError(`${this.scenario}: ${problem}${line ? ` (at ${line})` : ''}`)));
      };
      const end = (thrown?: Thrown): void => {
        if (thrown === undefined) settle(() => resolve(undefined));
        else if (phase === undefined) settle(() => reject(new Error(`a thread did not start: ${thrown.message}`)));
        else if (thrown.message.startsWith(`Cannot find module '${this.dir}/`)) unsupported('import() of a file');
        else if (phase === 'check') settle(() => resolve(thrown));
        else if (phase === 'import') refuse(`cannot be loaded: ${thrown.message}${hintFor(thrown)}`, thrown.source);
        else refuse(`${phase} failed, with no crash: ${thrown.message}`, thrown.source);
      };
      const unsupported = (name: string, source?: Source): void =>
        refuse(`${phase} used ${name} under dir, which powercut cannot simulate`, source);
      const answer = (value: unknown): void => {
        thread.port.postMessage(value);
        Atomics.store(thread.answered, 0, 1);
        Atomics.notify(thread.answered, 0);
      };
      const begin = (next: Phase): void => {
        phase = next;
        responder.begin?.(next);
        const allowed = next === 'check' ? this.timeoutMillis : PATIENCE * this.timeoutMillis;
        const millis = Math.min(2 ** 31 - 1, next === 'import' ? Math.max(LEAST_IMPORT_MILLIS, allowed) : allowed);
        const message = `timed out: it did not finish in ${millis / 1000} s (see --check-timeout)`;
        clearTimeout(timer);
        timer = setTimeout(() => end({ message, isTimeout: true }), millis);
      };
      const receive = (message: Message): void => {
        if (isOver) return;
        try {
          if (message.kind === 'call') answer(responder.call(message.call, message.source));
          else if (message.kind === 'pick') answer(responder.pick?.(message.count) ?? 0);
          else if (message.kind === 'mark') responder.mark?.(message.name, message.source);
          else if (message.kind === 'phase') begin(message.phase);
          else if (message.kind === 'timers') responder.leftTimers?.();
          else if (message.kind === 'output') process.stderr.write(message.chunk);
          else if (message.kind === 'unsupported') unsupported(message.name, message.source);
          else end(message.thrown);
        } catch (error) {
          settle(() => reject(error));
        }
      };
      this.signal?.addEventListener('abort', abort);
      thread.port.on('message', receive);
      void thread.ended.then((error) => {
        for (let left = receiveMessageOnPort(thread.port); left !== undefined; left = receiveMessageOnPort(thread.port))
          receive(left.message);
        end({ message: error?.message ?? 'it hangs: it waits for a promise that nothing is left to settle' });
      });
      thread.port.postMessage({
        ...errand,
        scenario: pathToFileURL(this.scenario).href,
        dir: this.dir,
      } satisfies Errand);
    });
  }

  close(): void {
    this.threads.close();
  }
}
