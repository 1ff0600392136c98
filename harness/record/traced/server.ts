/** This is powercut's side of serve.pl, which runs one command beside the user's server. */
import { InputError } from '../../../engine/sim/errors.ts';
import { helperCommand, lackOfPerl } from './helpers.ts';
import { describeStatus, statusOf } from './processes.ts';
import type { Scratch, ScratchFile } from './scratch.ts';

/** A server is given by two shell commands. */
export interface Server {
  readonly serve: string;
  readonly ready: string;
}

const LAST_LINES = 5;
const STOPPED =
  'The server exited with 0 while a check or dump ran. That was taken as a shutdown which it had been asked for, and as no finding.';

export function demandServerHelper(): void {
  if (lackOfPerl() !== undefined) throw new InputError(`--serve needs ${lackOfPerl()}.`);
}

function lastLinesOf(log: ScratchFile, whose: string): string[] {
  const { output } = log;
  return output === '' ? [] : [`${whose} said:`, ...output.split('\n').slice(-LAST_LINES)];
}

/** Follows one start of the server. */
export class ServerRun {
  readonly files: readonly [report: ScratchFile, serverLog: ScratchFile, readyLog: ScratchFile];
  private readonly seconds: number;

  /** `readyMillis` is how long the server may take to become ready. */
  constructor(
    private readonly server: Server,
    scratch: Scratch,
    name: string,
    readyMillis: number,
  ) {
    this.files = [scratch.file(`served-${name}`), scratch.file(`server-${name}`), scratch.file(`ready-${name}`)];
    this.seconds = Math.ceil(readyMillis / 1000);
  }

  /** Returns the most that the server adds to the time of a command. */
  get mostMillis(): number {
    return 1000 * this.seconds;
  }

  /** Returns the whole command line. `leftovers` says what becomes of the processes that the command leaves running. */
  around(command: readonly string[], leftovers: 'wait' | 'kill'): string[] {
    const { server, files, seconds } = this;
    demandServerHelper();
    const helper = helperCommand('serve.pl') as string[];
    return [
      ...helper,
      ...files.map(({ path }) => path),
      `${seconds}`,
      leftovers,
      server.serve,
      server.ready,
      ...command,
    ];
  }

  /** Says whether a check took longer than the server may take to become ready. */
  get hasCheckTimedOut(): boolean {
    return this.files[0].output.endsWith('slow');
  }

  /** Returns what a pass has to say about the server. */
  get note(): string | undefined {
    return this.files[0].output === 'stopped' ? STOPPED : undefined;
  }

  /** Says what went wrong with the server, if anything did. Ask this once the command has ended. */
  get trouble(): { message: string; isTimeout: boolean; hint: string | undefined } | undefined {
    const [report, serverLog, readyLog] = this.files;
    const [word, status] = (report.output.split('\n').at(-1) ?? '').split(' ');
    if (!['late', 'early', 'ended'].includes(word)) return undefined;
    const isTimeout = word === 'late';
    const what = isTimeout
      ? `The server was not ready after ${this.seconds} s (see --check-timeout).`
      : `The server ended ${word === 'early' ? 'before it was ready' : 'while it was in use'} (${describeStatus(statusOf(Number(status)))}).`;
    const lines = [
      what,
      ...lastLinesOf(serverLog, 'It'),
      ...(isTimeout ? lastLinesOf(readyLog, '--ready').slice(0, 3) : []),
    ];
    const hint = status === '0' ? '--serve has to keep the server in the foreground.' : undefined;
    return { message: lines.join('\n'), isTimeout, hint };
  }
}
