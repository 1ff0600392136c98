/** Owns the real folders and the processes of one test. They are removed when it ends, however it ends. */

import {
  chmodSync,
  closeSync,
  fstatSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readSync,
  realpathSync,
  statfsSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import { withFile } from '../../input/file-error.ts';
import { atOnce, paced, type Work } from '../../pacing.ts';
import {
  clearAway,
  identityOf,
  type Janitor,
  OWN_FOLDER_PREFIX,
  reclaimAbandoned,
  startJanitor,
  writeRegister,
} from './leftovers.ts';
import { deviceOf, pathsIn } from './paths.ts';
import { Ports } from './ports.ts';
import { IS_ROOT, removeTree } from './removal.ts';
import { SharedMemory } from './shared-memory.ts';
import type { Syscall } from './strace-log.ts';

const LONGEST_OUTPUT = 2000;
/** With less than this free, a disk may have refused a write. */
const LEAST_FREE_BYTES = 64 * 1024;
/** After an interrupt, the janitor removes whatever takes longer than this. */
const LONGEST_REMOVAL_MILLIS = 400;

/**
 * A command reads or writes this file. It is made anew, and used through its descriptor alone, since an earlier command
 * may have left a symlink at its path, or a process that still writes to it.
 */
export class ScratchFile {
  readonly fd: number;

  constructor(
    readonly path: string,
    text = '',
  ) {
    this.fd = withFile('write', path, () => {
      removeTree(path, []);
      return openSync(path, 'ax+', 0o600);
    });
    withFile('write', path, () => writeFileSync(this.fd, text));
  }

  /** Returns the file's last `most` bytes, or all of it if it is shorter. */
  read(most = Number.POSITIVE_INFINITY): Buffer {
    const { size } = fstatSync(this.fd);
    const bytes = Buffer.alloc(Math.min(size, most));
    return bytes.subarray(0, readSync(this.fd, bytes, 0, bytes.length, size - bytes.length));
  }

  /** Returns the end of what a program printed into the file. */
  get output(): string {
    const text = String(this.read(4 * LONGEST_OUTPUT)).trim();
    return text.length > LONGEST_OUTPUT ? `…${text.slice(-LONGEST_OUTPUT)}` : text;
  }

  close(): void {
    closeSync(this.fd);
  }
}

/** Each of a user's commands gets its own values for these variables. */
export type Variables = Record<'POWERCUT_TMP' | 'POWERCUT_PORT', string>;

export class Scratch {
  /** The setup left a process running, which can read and write the folders without being seen. */
  hasSetupProcesses = false;
  /** Maps each folder that the test has made beside its own to that folder's identity. */
  private readonly held: Record<string, string> = {};
  /** Maps each name to the latest file of that name. */
  private readonly files = new Map<string, ScratchFile>();
  private readonly ports = new Ports();
  private own: string | undefined = undefined;
  private janitor: Janitor | undefined = undefined;
  private shared: SharedMemory | undefined = undefined;
  private readonly onExit = (): void => this.close();

  /** Returns the test's own folder, which is made on first use. */
  get folder(): string {
    if (this.own !== undefined) return this.own;
    const own = withFile('write', tmpdir(), () => {
      reclaimAbandoned(realpathSync(tmpdir()));
      return realpathSync(mkdtempSync(join(tmpdir(), OWN_FOLDER_PREFIX)));
    });
    this.own = own;
    process.once('exit', this.onExit);
    // A check may drop its privileges, and has to reach its copy of a state all the same.
    if (IS_ROOT) chmodSync(own, 0o711);
    this.register();
    this.janitor = startJanitor(own);
    return own;
  }

  get sharedMemory(): SharedMemory {
    this.shared ??= new SharedMemory(this.folder);
    return this.shared;
  }

  /** Returns a path in the test's own folder. */
  path(name: string): string {
    return join(this.folder, name);
  }

  /** Makes a file, which replaces the last one of that name. */
  file(name: string, text?: string): ScratchFile {
    this.files.get(name)?.close();
    this.files.delete(name);
    const file = new ScratchFile(this.path(name), text);
    this.files.set(name, file);
    return file;
  }

  /** Returns a free port and an empty folder, which replaces the last one of that name. */
  async variablesFor(name: string): Promise<Variables> {
    const path = this.path(`tmp-${name}`);
    withFile('write', path, () => {
      removeTree(path, []);
      mkdirSync(path, 0o700);
      // A server may drop its privileges.
      if (IS_ROOT) chmodSync(path, 0o1777);
    });
    return { POWERCUT_TMP: path, POWERCUT_PORT: String(await this.ports.take()) };
  }

  /** Returns the tag by which the processes of one command are known. See descendants.ts. */
  tag(name: string): string {
    return this.path(name);
  }

  /** Makes this very folder, unless it is somebody else's. Says whether the test now has it. */
  reserve(path: string): boolean {
    if (path in this.held) return true;
    try {
      mkdirSync(path, 0o700);
    } catch {
      return false;
    }
    this.hold(path);
    return true;
  }

  /**
   * Returns the folder to record in. Its path is the same each time if it can be, since a program may write it into its
   * files.
   */
  disk(): string {
    const first = join(dirname(this.folder), 'powercut-disk');
    for (let number = 1; number < 1000; number++) {
      const path = number === 1 ? first : `${first}-${number}`;
      if (this.reserve(path)) return path;
    }
    withFile('write', this.folder, () => mkdirSync(this.path('disk')));
    return this.path('disk');
  }

  /** Returns a new folder on the same file system as another. */
  beside(path: string): string {
    const made = withFile('write', path, () => mkdtempSync(`${path}-run-`));
    this.hold(made);
    return made;
  }

  /** Returns the error for a command that found no room. Its failure is then no verdict, and nor is its success. */
  fullDisk(): InputError {
    return new InputError(
      `The disk that holds ${dirname(this.folder)} is full, so there is no verdict. Make room, or point TMPDIR at a larger one.`,
    );
  }

  /**
   * Throws if the disk is too full to trust a command that failed, or whose calls were not seen. `wantedBytes` is the
   * room that it is known to have wanted.
   */
  demandRoom(wantedBytes = 0): void {
    const { blocks, bavail, bfree, bsize, files, ffree } = statfsSync(this.folder);
    const isFull = blocks > 0 && (IS_ROOT ? bfree : bavail) * bsize < Math.max(LEAST_FREE_BYTES, wantedBytes);
    if (isFull || (files > 0 && ffree === 0)) throw this.fullDisk();
  }

  close(): void {
    atOnce(this.closing());
  }

  /** Closes the test too, but after an interrupt it does not wait for large folders to be removed. */
  async closeUnless(signal: AbortSignal | undefined): Promise<void> {
    try {
      await paced(this.closing(), signal, LONGEST_REMOVAL_MILLIS);
    } catch (error) {
      this.janitor?.summon();
      if (!signal?.aborted) throw error;
    }
  }

  private *closing(): Work {
    const { own } = this;
    process.off('exit', this.onExit);
    this.shared?.close();
    this.ports.close();
    for (const file of this.files.values()) file.close();
    this.files.clear();
    [this.own, this.shared] = [undefined, undefined];
    if (own !== undefined) yield* clearAway(own, Object.keys(this.held));
    this.janitor?.dismiss();
  }

  private hold(path: string): void {
    this.held[path] = identityOf(path);
    this.register();
  }

  private register(): void {
    const { folder } = this;
    withFile('write', folder, () => writeRegister(folder, this.held));
  }
}

/**
 * Counts the calls that found the disk of the scratch folders full. An extended attribute does not count, since it can
 * be too large for any disk.
 */
export function refusalsOfSpace(calls: readonly Syscall[], { folder }: Scratch): number {
  const refused = calls.filter(
    ({ name, errno }) => (errno === 'ENOSPC' || errno === 'EDQUOT') && !name.includes('xattr'),
  );
  const subjects = refused.map((call) => pathsIn(call, folder).paths.at(-1) ?? call.args[0].path ?? folder);
  return subjects.filter((path) => deviceOf(path) === deviceOf(folder)).length;
}
