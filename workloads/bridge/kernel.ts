/** What the bridge needs from the simulated system, and the state that a process has. There is one for each thread. */
import type { Call, Result } from '../../engine/fs/calls.ts';

export interface Kernel {
  /** The simulated folder. It has the same path on the simulated disk, so absolute symlinks need no translation. */
  readonly dir: string;
  /** Whether calls should say which line made them. */
  readonly wantsSources: boolean;
  /** Whether an asynchronous fsync waits for all else that the program can do meanwhile. */
  readonly hasSlowSyncs: boolean;
  /** Whether there may be symlinks already. */
  readonly hasSymlinks: boolean;
  call(call: Call, source?: Source): Result;
  /** An integer in [0, count). With 0 every time, asynchronous calls run in the order in which they were made. */
  pick(count: number): number;
  /** Told even if the program catches the error, since the verdict would then be about some other program. */
  unsupported(name: string, source: Source | undefined): void;
  /** A file outside dir that `call` answers for, in place of the real disk. */
  readonly standIn?: string | undefined;
  /** Told of an absolute path on the real disk that is about to change. */
  changesOutside?(path: string): void;
}

/** Each is FILE:LINE. */
export interface Source {
  /** The nearest line outside node_modules. */
  readonly own?: string;
  /** The line in a package that made the call. */
  readonly library?: string;
}

/** A native function of node:fs, as the system calls that it makes. One text serves the sync, callback and promise forms. */
export type Steps<Value = void> = Generator<Call, Value, Result>;

/** Far above any real descriptor, so one that is not open, or that leaks to the real system, gives EBADF. */
export const FIRST_DESCRIPTOR = 2 ** 30;

export const state = {
  kernel: undefined as unknown as Kernel,
  nextDescriptor: FIRST_DESCRIPTOR,
  hasSymlinks: false,
  umask: 0o022,
  /** Set once the program has changed directory. */
  cwd: undefined as string | undefined,
  /** The source of the asynchronous call whose callback or promise is being served. */
  completing: undefined as Source | undefined,
  /** Set while the bridge itself uses the real disk. */
  isProbing: false,
  /** The names that mkdtemp has tried. */
  temporaries: 0,
  /** By inode. The disk keeps whole seconds. As on a newer one, the rest of a time that was set shows until the crash. */
  exactTimes: new Map<number, { atime: number; mtime: number }>(),
};

/** Open or closed: no number is used twice. */
export function isSimulatedDescriptor(fd: unknown): fd is number {
  return Number.isInteger(fd) && (fd as number) >= FIRST_DESCRIPTOR && (fd as number) < state.nextDescriptor;
}
