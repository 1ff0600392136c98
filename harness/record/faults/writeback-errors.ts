/**
 * Who hears of a failed writeback. Linux notes the error twice: on the file, for fsync and its like, and on the file
 * system, for syncfs. Each note waits for the first call that asks, however late its descriptor was opened. Every other
 * open file description that exists at that moment then gets the error once too, and those opened later never do.
 */
import type { Attempt, Scope } from './attempts.ts';

export type WritebackErrno = 'EIO' | 'ENOSPC';

const DISK = 'disk';

/** Which of the notes a call asks about: that of an inode, or the file system's. */
function subjectOf({ op, file }: Attempt): number | undefined | typeof DISK {
  return op === 'syncfs' ? DISK : file;
}

export function scopeOf({ op }: Attempt): Scope {
  return op === 'syncfs' ? 'disk' : 'file';
}

/** The files that lose pages in a failed syncfs: those with these paths, or all but those. Paths are as in an Entry. */
export interface FileChoice {
  readonly paths: readonly string[];
  readonly isAllBut: boolean;
}

/** The files of a syncfs that can fail alone. Those with no name cannot be found in a recording, so they fail together. */
export function singlesAmong(
  files: readonly (number | undefined)[],
  names: ReadonlyMap<number | undefined, string>,
): { files: (number | undefined)[]; choice: FileChoice }[] {
  const named = files.filter((file) => names.has(file));
  const unnamed = files.filter((file) => !names.has(file));
  const paths = named.map((file) => names.get(file) as string);
  const singles = named.map((file, at) => ({ files: [file], choice: { paths: [paths[at]], isAllBut: false } }));
  return unnamed.length === 0 ? singles : [...singles, { files: unnamed, choice: { paths, isAllBut: true } }];
}

export class WritebackErrors {
  /** Some call has been given the error of a file, as opposed to that of the file system. */
  hasToldOfFile = false;
  /** For each note: the descriptions that have yet to hear of it, or "anyone" until the first has. */
  private readonly waiting = new Map<ReturnType<typeof subjectOf>, Set<string> | 'anyone'>([[DISK, 'anyone']]);

  /** The writeback of these inodes has just failed. */
  constructor(
    private readonly errno: WritebackErrno,
    readonly files: readonly (number | undefined)[],
  ) {
    for (const file of files) this.waiting.set(file, 'anyone');
  }

  /** A file's error ends with the file. */
  forget(file: number | undefined): void {
    this.waiting.delete(file);
  }

  /** The descriptions that `report` has to know about. */
  needs(attempt: Attempt): Scope | undefined {
    const waiting = this.waiting.get(subjectOf(attempt));
    if (waiting === 'anyone') return scopeOf(attempt);
    return waiting?.size ? 'own' : undefined;
  }

  /** For a call that waits for writeback. Gives the error that it returns, if any. */
  report(attempt: Attempt): WritebackErrno | undefined {
    const { own = '', open = [] } = attempt.descriptions ?? {};
    const waiting = this.waiting.get(subjectOf(attempt));
    if (waiting !== 'anyone') return waiting?.delete(own) ? this.errno : undefined;
    this.hasToldOfFile ||= attempt.op !== 'syncfs';
    this.waiting.set(subjectOf(attempt), new Set(open.filter((each) => each !== own)));
    return this.errno;
  }
}
