/**
 * One User Mode Linux process. It has no network device, and sees the host's files read-only. Requests and answers go
 * through two of its disks, and a line on its console says when one is ready.
 */
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, readSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { SECTOR_BYTES } from '../../../engine/disk/block.ts';
import { withFile } from '../../input/file-error.ts';
import { builtFile } from '../../package.ts';
import type { Installation } from './installation.ts';
import { commandFor } from './own-libc.ts';
import { type Command, decodeLog, encodeRequest, type LogEntry } from './protocol.ts';

/** The kernel died, hung or was stopped. It cannot be used again. */
export class KernelLost extends Error {}

/** Both are sparse files, so only what is used counts. */
const MEMORY = '2048M';
const CHANNEL_BYTES = 2 ** 31;
/** What the guest gets to say where it hangs. */
const REPORT_MILLIS = 2000;
const STOP_MILLIS = 500;
const CONSOLE = { keptCharacters: 20_000, shownLines: 6 };

/** For the init process. A page fault is slow in such a guest, so glibc is to keep the memory that Perl frees. */
const KEEP_MEMORY = [`MALLOC_MMAP_THRESHOLD_=${2 ** 25}`, `MALLOC_TRIM_THRESHOLD_=${2 ** 28}`];

/** Stops the kernel and removes its files when its input closes. That happens however this process ends. */
const REAPER = 'read -r group && { read -r _; kill -s KILL -- "-$group"; }; rm -rf -- "$1"';
/** The kernel starts only once the reaper has been told of it. */
const HELD_BACK = 'read -r _ && exec "$@"';

export class Machine {
  readonly folder: string;
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly reaper: ChildProcessWithoutNullStreams;
  private readonly ended: Promise<unknown>;
  private console = '';
  private lost: KernelLost | undefined = undefined;
  private onChange = (): void => {};

  /** `wrapper` comes before the kernel's command. */
  constructor({ kernel, perl }: Installation, wrapper: readonly string[]) {
    const { folder, command } = withFile('write', tmpdir(), () => prepareFolder(kernel));
    this.folder = folder;
    const args = [
      `mem=${MEMORY}`,
      ...['root=/dev/root', 'rootfstype=hostfs', 'ro', 'loglevel=1', 'con=null', 'con0=fd:0,fd:1', 'uml_dir=.'],
      ...KEEP_MEMORY,
      ...['ubd0rd=guest', 'ubd1rd=request', 'ubd2d=answer', `init="${perl}"`, '--', '/dev/ubda'],
    ];
    // In a group of its own, since it signals its whole group as it ends. Its memory is a file in TMPDIR.
    const env = { PATH: process.env.PATH, TMPDIR: this.folder, HOME: this.folder };
    const reaperArgs = ['-c', REAPER, 'reaper', this.folder];
    this.reaper = spawn('/bin/sh', reaperArgs, { env: { PATH: '/usr/bin:/bin' }, detached: true });
    this.child = spawn('/bin/sh', ['-c', HELD_BACK, 'sh', ...wrapper, ...command, ...args], {
      cwd: this.folder,
      env,
      detached: true,
    });
    this.ended = Promise.allSettled([once(this.child, 'exit'), once(this.reaper, 'exit')]);
    for (const { stdin } of [this.child, this.reaper]) stdin.on('error', () => {});
    this.reaper.stdin.write(`${this.child.pid ?? 'none'}\n`, () => this.child.stdin.write('\n'));
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream.setEncoding('utf8').on('data', (text: string) => {
        this.console = (this.console + text).slice(-CONSOLE.keptCharacters);
        this.onChange();
      });
    }
    this.child.on('error', (error) => this.lose(`could not be started (${error.message})`));
    this.child.on('close', (code, signal) => this.lose(`ended with ${signal ?? `exit code ${code}`}`));
    // Its helper processes would keep its output open.
    this.child.on('exit', () => this.reaper.stdin.end());
  }

  /** Resolves when the guest waits for a request. */
  ready(timeoutMillis: number): Promise<void> {
    return new Promise((succeed, reject) => {
      const timer = setTimeout(() => this.lose(`gave no answer in ${timeoutMillis / 1000} s`), timeoutMillis);
      this.onChange = () => {
        const failure = /powercut-failed (.*)\r?\n/.exec(this.console);
        if (failure !== null) this.lost ??= new KernelLost(failure[1].trim().replace(/^(?!did not)/, 'failed: '));
        if (this.lost === undefined && !this.console.includes('powercut-ready')) return;
        clearTimeout(timer);
        this.onChange = () => {};
        this.console = '';
        if (this.lost === undefined) succeed();
        else reject(this.lost);
      };
      this.onChange();
    });
  }

  async exchange(commands: readonly Command[], timeoutMillis: number): Promise<LogEntry[]> {
    if (this.lost !== undefined) throw this.lost;
    const request = join(this.folder, 'request');
    withFile('write', request, () => writeFileSync(request, Buffer.concat(encodeRequest(commands)), { flag: 'r+' }));
    const seconds = Math.ceil(timeoutMillis / 1000);
    this.child.stdin.write(`${seconds}\n`);
    await this.ready(1000 * seconds + REPORT_MILLIS);
    if (this.lost !== undefined) throw this.lost;
    return decodeLog(readAnswer(join(this.folder, 'answer')));
  }

  /** Once it resolves, no process and no file is left. */
  async stop(): Promise<void> {
    this.lose('was stopped');
    // Asked politely, it waits for its own helper processes, which would otherwise linger as zombies.
    this.child.kill('SIGTERM');
    const impatience = setTimeout(() => this.reaper.stdin.end(), this.child.pid === undefined ? 0 : STOP_MILLIS);
    await this.ended;
    clearTimeout(impatience);
    this.child.stdin.destroy();
    for (const stream of [this.child.stdout, this.child.stderr]) stream.destroy();
    rmSync(this.folder, { recursive: true, force: true });
  }

  private lose(how: string): void {
    const lines = this.console.split(/\r?\n/).filter((line) => line.trim() !== '');
    // A panic's first line says why, and a long stack follows it.
    const panic = lines.findIndex((line) => line.includes('Kernel panic'));
    const shown = lines.slice(0, panic < 0 ? undefined : panic + 1).slice(-CONSOLE.shownLines);
    const words = shown.length === 0 ? '' : `. Its last words:\n  ${shown.join('\n  ')}`;
    this.lost ??= new KernelLost(how + words);
    this.onChange();
  }
}

function prepareFolder(kernel: string): { folder: string; command: string[] } {
  const folder = mkdtempSync(resolve(tmpdir(), 'powercut-linux-'));
  try {
    const guest = readFileSync(builtFile('guest.pl'), 'latin1');
    writeFileSync(join(folder, 'guest'), guest.padEnd(Math.ceil(guest.length / SECTOR_BYTES) * SECTOR_BYTES, '\n'));
    for (const name of ['request', 'answer']) {
      writeFileSync(join(folder, name), '');
      truncateSync(join(folder, name), CHANNEL_BYTES);
    }
    return { folder, command: commandFor(kernel, folder) };
  } catch (error) {
    rmSync(folder, { recursive: true, force: true });
    throw error;
  }
}

function readAnswer(path: string): Buffer {
  const fd = openSync(path, 'r');
  const read = (length: number): Buffer => {
    const bytes = Buffer.allocUnsafe(length);
    for (let done = 0; done < length; ) done += readSync(fd, bytes, done, length - done, null);
    return bytes;
  };
  try {
    return read(read(4).readUInt32BE());
  } finally {
    closeSync(fd);
  }
}
