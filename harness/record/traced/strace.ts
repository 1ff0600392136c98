/** Starts strace, and reads its log through a named pipe, which a full disk cannot cut short. */
import { execFileSync, spawnSync } from 'node:child_process';
import { closeSync, constants, lstatSync, openSync, readSync, rmSync } from 'node:fs';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { InputError } from '../../../engine/sim/errors.ts';
import { findProgram } from '../../../oracles/e2fsck/programs.ts';
import { StraceLog } from './strace-log.ts';
import { callsWhere } from './system-calls.ts';

export interface TraceOptions {
  /** strace does not show these calls. It shows every other, whether powercut knows it or not. */
  readonly hidden: readonly string[];
  readonly options: readonly string[];
  /** A gate is to hold the program's own calls. Its filter wins over strace's, so strace must stop at every call. */
  readonly stopsAtAll?: boolean;
  /** Other runs can use the core while this one waits for its log to be read, so that is never done in a busy loop. */
  readonly isPatient?: boolean;
}

const PIPE_BYTES = 1 << 16;
const READ_EVERY_MILLIS = 2;
const PATIENT_MILLIS = 5;
/** After the pipe was found full, it is read without a pause for this long. */
const HURRY_MILLIS = 5;

/** strace passes over a name with "?" that it does not know. */
export function callSet(names: readonly string[], suffix = ''): string {
  return names.map((name) => `?${name}${suffix}`).join();
}

/** Without `log`, strace writes to standard error. */
export function straceCommand(strace: string, { hidden, options, stopsAtAll }: TraceOptions, log?: string): string[] {
  const refusals = (['ENOSYS', 'EINVAL'] as const).flatMap((errno) => [
    '-e',
    `inject=${callSet(callsWhere((call) => call.errno === errno))}:error=${errno}`,
  ]);
  return [
    strace,
    ...['-f', '-q', '-y', '-xx', '-i'],
    ...(stopsAtAll ? [] : ['--seccomp-bpf']),
    ...(log === undefined ? [] : ['-o', log]),
    ...['-e', `trace=!${callSet(hidden, '@64')}`],
    ...refusals,
    ...options,
    '--',
  ];
}

/** Returns the path of an strace that can trace, or why there is none. */
export function findStrace(): string | InputError {
  if (process.platform !== 'linux')
    return new InputError(
      'Recording a program needs Linux and strace. Run it in a Linux container or virtual machine.',
    );
  const strace = findProgram('strace');
  if (strace === undefined)
    return new InputError(
      'Recording a program needs strace, which is not on the PATH. Install it: sudo apt-get install strace',
    );
  const [file, ...args] = straceCommand(strace, { hidden: ['brk'], options: [] });
  const { status, stderr } = spawnSync(file, [...args, '/bin/sh', '-c', ':'], { encoding: 'utf8', timeout: 10_000 });
  if (status === 0 && stderr.includes('execve(')) return strace;
  const advice = /ptrace|PTRACE|not permitted/.test(stderr)
    ? 'Here ptrace is forbidden. In Docker, add --cap-add=SYS_PTRACE. Elsewhere, see that kernel.yama.ptrace_scope is 0 or 1, and that powercut is not itself being traced.'
    : 'It has to be version 5.3 or later.';
  return new InputError(`${strace} cannot trace a program: ${stderr?.trim().split('\n').at(-1)}\n${advice}`);
}

const translators = new Map<string, string[]>();

/** Returns the option with which strace 5.9 and later give their own number for a child in a PID namespace. */
export function translatingPids(strace: string): string[] {
  const option = '--pidns-translation';
  const known = translators.get(strace) ?? (spawnSync(strace, [option, '-V']).status === 0 ? [option] : []);
  translators.set(strace, known);
  return known;
}

/** Reads the log of one run of strace. */
export class Trace {
  private fd: number | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private readonly buffer = Buffer.allocUnsafe(PIPE_BYTES);

  constructor(
    private readonly strace: string,
    /** The pipe is made at this scratch path. */
    private readonly pipe: string,
    private readonly options: TraceOptions,
    readonly log = new StraceLog(),
  ) {}

  get command(): string[] {
    return straceCommand(this.strace, this.options, this.pipe);
  }

  /** Call this before strace starts. `onRead` is called each time that the log may have grown. */
  open(onRead: () => void): void {
    const { pipe } = this;
    if (!lstatSync(pipe, { throwIfNoEntry: false })?.isFIFO()) {
      rmSync(pipe, { force: true });
      makePipe(pipe, '600');
    }
    this.fd = openSync(pipe, constants.O_RDONLY | constants.O_NONBLOCK);
    let hurryUntil = 0;
    // strace writes twice for each call. To be woken for each write would cost more than all the tracing.
    const poll = (): void => {
      if (this.fd === undefined) return;
      const { isPatient } = this.options;
      const isFilling = this.read() > PIPE_BYTES / 2;
      if (isFilling && !isPatient) hurryUntil = performance.now() + HURRY_MILLIS;
      onRead();
      if (isFilling || performance.now() < hurryUntil) setImmediate(poll);
      else this.timer = setTimeout(poll, isPatient ? PATIENT_MILLIS : READ_EVERY_MILLIS);
    };
    poll();
  }

  /** Brings the log up to date, as long as strace is held or has ended. */
  catchUp(): void {
    while (this.read() === PIPE_BYTES);
  }

  close(): void {
    if (this.fd === undefined) return;
    this.catchUp();
    clearTimeout(this.timer);
    closeSync(this.fd);
    this.fd = undefined;
  }

  private read(): number {
    let count = 0;
    try {
      if (this.fd !== undefined) count = readSync(this.fd, this.buffer);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
    }
    if (count > 0) this.log.take(this.buffer.toString('latin1', 0, count));
    return count;
  }
}

export function makePipe(path: string, mode: string): void {
  try {
    execFileSync('mkfifo', ['-m', mode, path], { stdio: ['ignore', 'ignore', 'pipe'] });
  } catch (error) {
    const { stderr, message } = error as Error & { stderr?: Buffer };
    throw new InputError(`Cannot make the named pipe ${path}: ${String(stderr ?? message).trim()}`);
  }
}
