import type { Finding } from '../finding.ts';

export type DamageCause =
  | 'superblock'
  | 'checksum'
  | 'group descriptor'
  | 'inode'
  | 'attributes'
  | 'resize inode'
  | 'block pointer'
  | 'extent tree'
  | 'block used twice'
  | 'size'
  | 'block count'
  | 'directory structure'
  | 'directory index'
  | 'dangling entry'
  | 'link count'
  | 'block bitmap'
  | 'inode bitmap'
  | 'group count'
  | 'orphan list'
  | 'unreachable inode'
  | 'unreachable block';

/** Thrown to end a check early. It is no Error, since a stack trace would cost more than the whole check. */
export const ENOUGH = Symbol('enough damage');

/** What one check has found. Once it is full, reading on would only multiply the states to explore. */
export class Damage {
  readonly corruptions: Finding[] = [];
  readonly leaks: Finding[] = [];

  constructor(private readonly limit: number) {}

  corrupt(cause: DamageCause, message: string): void {
    if (this.corruptions.push({ kind: 'corrupt', cause, message }) >= this.limit) throw ENOUGH;
  }

  /** Damage that nothing can be checked past. */
  fatal(cause: DamageCause, message: string): never {
    this.corruptions.push({ kind: 'corrupt', cause, message });
    throw ENOUGH;
  }

  leak(cause: DamageCause, message: string): void {
    if (this.leaks.length < this.limit) this.leaks.push({ kind: 'leak', cause, message });
  }
}
