/** Runs other people's programs, with or without strace, so that none of their processes outlives its time. */
import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import type { Duplex } from 'node:stream';
import { clearTimeout, setTimeout } from 'node:timers';
import { InputError } from '../../../engine/sim/errors.ts';
import { kill, killDescendants, TAG_VARIABLE, tagging } from './descendants.ts';
import { HELPER_ENVIRONMENT } from './helpers.ts';
import type { Trace } from './strace.ts';

/**
 * Starts a command in a session of its own, which keeps Ctrl-C from it, and returns a function that kills its group.
 * `env` has only what is added to this process's environment. `onExit` gets its exit code or its signal, and whether no process that stems from it can be left.
 */
export type Starter = (
  what: Pick<Launch, 'command' | 'cwd' | 'tag'> & { readonly env: NodeJS.ProcessEnv },
  listener: { onExit(status: number | string | undefined, isAllGone: boolean): void; onError(error: Error): void },
) => () => void;

export interface Launch {
  readonly command: readonly string[];
  readonly cwd: string;
  readonly env?: NodeJS.ProcessEnv;
  readonly stdio: readonly (number | 'ignore')[];
  readonly timeoutMillis: number;
  readonly signal: AbortSignal | undefined;
  /** The command's processes are recognised by this tag. See `Scratch.tag`. */
  readonly tag: string;
  readonly trace?: Trace | undefined;
  /** This command runs the rest, strace included. */
  readonly wrapper?: readonly string[] | undefined;
  /** Talks to the wrapper, on its descriptor 3. */
  readonly serve?: ((channel: Duplex) => void) | undefined;
  /** Starts the command in place of Node's own spawn, and decides its descriptors. */
  readonly start?: Starter | undefined;
  /** What the command leaves running is stopped. By default that is left alone, or under strace, waited for. */
  readonly endsWithFirst?: boolean;
  /** This is asked as the trace grows. Once it says yes, the command is stopped as if it had run out of time. */
  readonly shouldStop?: () => boolean;
}

export interface Ending {
  /** This is the first process's exit code or its signal, or undefined if it ran out of time. */
  readonly status: number | string | undefined;
  /** strace saw other processes still running, and they were stopped. */
  readonly leftOthers: boolean;
  /** The trace ends before the command did, and not because powercut stopped it. */
  readonly isCutShort: boolean;
}

/** The other processes get this long to end by themselves, once the first has. */
const GRACE_MILLIS = 100;
const SIGNAL_BITS = 0x7f;

export function environmentWith(added: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return { ...HELPER_ENVIRONMENT, ...process.env, ...added };
}

function starterFor({ stdio, wrapper = [], serve }: Launch): Starter {
  return ({ command, cwd, env, tag }, { onExit, onError }) => {
    const [file, ...args] = [...tagging(tag), ...wrapper, ...command];
    const child = spawn(file, args, {
      cwd,
      env: environmentWith(env),
      stdio: serve ? [...stdio, 'pipe'] : [...stdio],
      detached: true,
    });
    if (child.pid !== undefined) serve?.(child.stdio[3] as Duplex);
    child.on('error', onError).on('exit', (code, killer) => onExit(code ?? killer ?? undefined, false));
    return () => child.pid !== undefined && kill(-child.pid);
  };
}

/** Runs a command to its end. After an interrupt it rejects with the signal's reason, once the processes are gone. */
export function launch(how: Launch): Promise<Ending> {
  const { command, cwd, signal, tag, trace, start = starterFor(how) } = how;
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    const timers: NodeJS.Timeout[] = [];
    let stopped: Ending | undefined;
    const stop = (): void => {
      if (stopped !== undefined) return;
      trace?.catchUp();
      const status = trace?.log.status;
      stopped = { status, leftOthers: killDescendants(tag), isCutShort: false };
      killGroup();
    };
    let isEnding = false;
    trace?.open(() => {
      const { status, alive } = trace.log;
      const shouldStop = how.shouldStop?.() === true;
      if (isEnding || !(shouldStop || (status !== undefined && how.endsWithFirst))) return;
      isEnding = true;
      timers.push(setTimeout(stop, shouldStop ? 0 : alive.size > 0 ? GRACE_MILLIS : 10 * GRACE_MILLIS));
    });
    timers.push(setTimeout(stop, Math.min(how.timeoutMillis, 2 ** 31 - 1)));
    const settle = (action: () => void): void => {
      for (const timer of timers) clearTimeout(timer);
      trace?.close();
      signal?.removeEventListener('abort', stop);
      if (signal?.aborted) reject(signal.reason);
      else action();
    };
    signal?.addEventListener('abort', stop);
    const onError = (error: Error): void =>
      settle(() => reject(new InputError(`Cannot start ${command[0]}: ${error.message}`)));
    const onExit = (status: number | string | undefined, isAllGone: boolean): void =>
      settle(() => {
        const isCutShort = stopped === undefined && trace?.log.isWhole === false;
        if (!isAllGone && (isCutShort || (trace === undefined && how.endsWithFirst))) killDescendants(tag);
        resolve(stopped ?? { status: trace?.log.status ?? status, leftOthers: false, isCutShort });
      });
    const env = { PWD: cwd, [TAG_VARIABLE]: tag, ...how.env };
    const killGroup = start({ command: [...(trace?.command ?? []), ...command], cwd, env, tag }, { onExit, onError });
  });
}

/** Turns a status from wait(2) into an exit code or the name of a signal. */
export function statusOf(status: number): number | string {
  const signal = status & SIGNAL_BITS;
  if (signal === 0) return status >> 8;
  return Object.entries(constants.signals).find(([, number]) => number === signal)?.[0] ?? `signal ${signal}`;
}

export function describeStatus(status: number | string): string {
  return typeof status === 'number' ? `exit code ${status}` : `killed by ${status}`;
}
