/**
 * In the POSIX model a tree is made of parts that persist each by itself: a name in a directory, a file's size, one of its
 * pages, its mode, its owner and times, one of its extended attributes. After a crash each has any value that it had since it was last synced.
 */
import type { Identity, Inode } from '../../record/program/effects.ts';
import type { EpochEnd } from '../program/epochs.ts';
import { type Change, indexAt, NEVER } from '../program/file-history.ts';

export interface Version<Value> extends Change {
  readonly value: Value;
  readonly index: number;
  /** No earlier one was still possible when this one came. */
  readonly oldest: number;
  /** The step whose return rules it out. */
  syncedAt: number;
  /** For a name: the other name that the same rename changed, if that is in the same directory, and its version. */
  twin?: { readonly name: string; readonly index: number };
  /**
   * The rest is for a model with a log, which has stored all updates up to some cut. The part can have this value at the
   * cuts from `from` up to, but not including, `until`.
   */
  from: number;
  until: number;
  /** Once this update has been made, an fsync may have stored it ahead of any cut. */
  looseAt?: number;
  /** A version of another part. Either both parts are at least that new, or neither is. */
  tie?: { readonly part: Part<unknown>; readonly index: number };
  /** For a name that a file arrives at: the tied part has to follow only while this very version holds, or not even then. */
  binds?: 'while it holds' | 'never' | undefined;
  /** For a size: its last page is then at least at this version. */
  needs?: number | undefined;
}

export class Part<Value> {
  readonly versions: Version<Value>[] = [];
  /** Some version has a tie. */
  isTied = false;
  private oldest = 0;

  constructor(first: Value) {
    this.set(first, 0);
  }

  get newest(): Version<Value> {
    return this.versions[this.versions.length - 1];
  }

  get value(): Value {
    return this.newest.value;
  }

  /** Set-up is update 0, and leaves only its last value. */
  set(value: Value, at: number): void {
    if (at === 0) this.versions.length = 0;
    this.versions.push({
      value,
      at,
      index: this.versions.length,
      oldest: this.oldest,
      syncedAt: NEVER,
      from: 0,
      until: NEVER,
    });
  }

  /** Has the log store the newest version: it is there from this cut on, and no older one is from `until` on. */
  log(from: number, until = from): void {
    const { versions, newest } = this;
    newest.from = from;
    for (let older = newest.index - 1; older >= 0 && versions[older].until === NEVER; older--)
      versions[older].until = until;
  }

  /** For a sync that begins now. The result takes the step at which it returns. By default it leaves only the present value. */
  sync(rulesOut: (version: Version<Value>) => boolean = () => true): (step: number) => void {
    const { versions } = this;
    const past = versions.slice(this.oldest, -1).filter(rulesOut);
    return (step) => {
      for (const version of past) version.syncedAt = Math.min(version.syncedAt, step);
      while (versions[this.oldest].syncedAt !== NEVER) this.oldest++;
    };
  }

  /** Newest first. */
  possibleAt({ step, updates }: Omit<EpochEnd, 'marks'>): Version<Value>[] {
    const { versions } = this;
    const newest = versions[indexAt(versions, updates)];
    const possible = [newest];
    for (let at = newest.index - 1; at >= newest.oldest; at--)
      if (versions[at].syncedAt >= step) possible.push(versions[at]);
    return possible;
  }
}

/** A file, a directory or a symlink. */
export class Node {
  readonly mode: Part<number>;
  /** Only its owner and times count. */
  readonly stat: Part<Inode>;
  /** By name, in base64. */
  readonly xattrs = new Map<string, Part<string | undefined>>();
  readonly size = new Part(0);
  /** The version of `size` that the last truncate made. */
  truncation = 0;
  readonly pages = new Map<number, Part<Uint8Array>>();
  readonly names = new Map<string, Part<Node | undefined>>();
  /** The pages or names that have changed since they were synced. */
  readonly dirty = new Set<Part<Uint8Array> | Part<Node | undefined>>();
  /** Every name that it ever had, the latest last. */
  readonly links: { readonly directory: Node; readonly name: string }[] = [];

  constructor(
    readonly identity: Identity,
    inode: Inode,
  ) {
    for (const [name, value] of Object.entries(inode.xattrs ?? {}))
      this.xattrs.set(name, new Part<string | undefined>(value));
    this.mode = new Part(inode.mode);
    this.stat = new Part(inode);
  }

  /** All its parts but names, size and pages. */
  get attributes(): Part<unknown>[] {
    return [this.mode, this.stat, ...this.xattrs.values()];
  }

  /** By its latest name. */
  get path(): string {
    return pathOf(this, []);
  }
}

function pathOf(node: Node, seen: readonly Node[]): string {
  const link = node.links.at(-1);
  return link === undefined || seen.includes(node) ? '' : `${pathOf(link.directory, [...seen, node])}/${link.name}`;
}
