/**
 * Makes up calls that lead from one state to another. When a program runs on a real kernel, only its folder at each
 * mark is known, and these calls stand in for what it did in between. They serve to make those folders again, and are
 * never shown or crashed.
 */
import { posix } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { CallStep } from '../../record/program/program.ts';
import {
  type Bytes,
  byPath,
  differingPages,
  type Entry,
  hasSameContent,
  pageIdsOf,
  type State,
  ZEROS,
} from './states.ts';

export class BridgingCalls {
  private calls: CallStep[] = [];
  private names = 0;

  /** The ids of the entries in all the states are inode numbers of one run. */
  constructor(
    private readonly dir: string,
    private readonly bytes: Bytes,
  ) {}

  /**
   * Returns the calls that turn `before` into `after`. They update the paths in the order in which those `changed`,
   * because the default rule depends on that order.
   */
  between(before: State, after: State, changed: readonly string[]): CallStep[] {
    const [old, wanted] = [byPath(before), byPath(after)];
    const events = changed.map((path, rank): [string, number] => [path, rank]);
    const [firstEvents, lastEvents] = [new Map(events.toReversed()), new Map(events)];
    // A file is begun by the first event at its path, and removed by the last. A file with no event has moved with its
    // directory.
    const eventOf = (path: string, ranks = wanted.has(path) ? firstEvents : lastEvents): number | undefined =>
      path === '' ? undefined : (ranks.get(path) ?? eventOf(parentOf(path), ranks));
    const rankOf = (path: string): number => eventOf(path) ?? changed.length;
    const isKept = (entry: Entry | undefined): boolean => {
      const was = entry && old.get(entry.path);
      if (entry === undefined || was?.type !== entry.type) return false;
      return entry.type === 'dir' || (was.id === entry.id && was.target === entry.target);
    };
    this.calls = [];
    const files = this.holdMovedFiles(
      before,
      after.filter((entry) => !isKept(entry)),
    );
    const [isDone, removed] = [new Set(['']), new Set<string>()];
    const isRemoved = (path: string): boolean => path !== '' && (removed.has(path) || isRemoved(parentOf(path)));
    const bringAbout = (path: string): void => {
      if (isDone.has(path)) return;
      isDone.add(path);
      const [was, entry] = [old.get(path), wanted.get(path)];
      if (entry !== undefined) bringAbout(parentOf(path));
      if (was !== undefined && !isKept(entry) && !isRemoved(path)) {
        this.calls.push({ op: 'rename', from: this.dir + path, to: this.spareName() });
        removed.add(path);
      }
      if (entry === undefined) return;
      // A file that was written anew with the same bytes was at risk all the same.
      const isRewritten = isKept(entry) && eventOf(path) !== undefined;
      const from = isKept(entry) ? was : this.make(entry, files);
      if (from !== undefined && (isRewritten || !hasSameContent(entry, from))) this.update(entry, from);
    };
    for (const path of [...new Set([...old.keys(), ...wanted.keys()])].sort(
      (left, right) => rankOf(left) - rankOf(right),
    ))
      bringAbout(path);
    const hasChanged = this.calls.length + changed.length > 0;
    for (const entry of after) {
      const was = isKept(entry) ? old.get(entry.path) : undefined;
      // Each new name has changed its directory's times.
      if (
        !isDeepStrictEqual(entry.inode, was?.inode) ||
        !hasSameContent(entry, was) ||
        eventOf(entry.path) !== undefined ||
        (hasChanged && entry.type === 'dir')
      )
        this.describe(entry, was);
    }
    return this.calls.map((call) => ({ ...call, isImplied: true }));
  }

  /** Returns an unused path beside the folder under test, where no check looks. */
  private spareName(): string {
    return `${this.dir}.${this.names++}`;
  }

  /**
   * Gives a spare hard link to each old file that is about to get a new name, and returns those links by inode number.
   * Linux can use a number again, so the bytes have to agree too.
   */
  private holdMovedFiles(before: State, arrivals: State): Map<number, { path: string; was: Entry }> {
    const byId = new Map(arrivals.map((entry) => [entry.id, entry]));
    const files = new Map<number, { path: string; was: Entry }>();
    for (const was of before) {
      if (was.type === 'dir' || files.has(was.id) || !hasSameContent(was, byId.get(was.id))) continue;
      const path = this.spareName();
      this.calls.push({ op: 'link', from: this.dir + was.path, to: path });
      files.set(was.id, { path, was });
    }
    return files;
  }

  /** Makes the entry's name, and returns what that name holds so far. */
  private make(entry: Entry, files: Map<number, { path: string; was: Entry }>): Entry {
    const [path, known] = [this.dir + entry.path, files.get(entry.id)];
    if (entry.type === 'dir') this.calls.push({ op: 'mkdir', path });
    else if (known !== undefined) this.calls.push({ op: 'link', from: known.path, to: path });
    else if (entry.type === 'symlink') this.calls.push({ op: 'symlink', target: entry.target, path });
    else this.calls.push({ op: 'open', path, fd: 0, flags: ['O_WRONLY', 'O_CREAT'] }, { op: 'close', fd: 0 });
    if (known === undefined) files.set(entry.id, { path, was: entry });
    return known?.was ?? { ...entry, size: 0, pages: [] };
  }

  private update(entry: Entry, was: Entry): void {
    if (entry.type !== 'file') return;
    const { size } = entry;
    const contents = pageIdsOf(entry);
    this.calls.push(
      { op: 'open', path: this.dir + entry.path, fd: 0, flags: ['O_WRONLY'] },
      { op: 'ftruncate', fd: 0, size },
    );
    for (const index of differingPages(entry, was).filter((each) => each * PAGE_BYTES < size)) {
      const data = Buffer.concat(
        [this.bytes[contents.get(index) ?? ZEROS]],
        Math.min(PAGE_BYTES, size - index * PAGE_BYTES),
      );
      this.calls.push({ op: 'pwrite', fd: 0, offset: index * PAGE_BYTES, data });
    }
    this.calls.push({ op: 'close', fd: 0 });
  }

  private describe(entry: Entry, was: Entry | undefined): void {
    const path = this.dir + entry.path;
    const { mode, uid, gid, atime, mtime, xattrs } = entry.inode;
    for (const name of Object.keys({ ...was?.inode.xattrs, ...xattrs }))
      if (xattrs?.[name] !== was?.inode.xattrs?.[name])
        this.calls.push({ op: 'xattr', path, name, value: xattrs?.[name] });
    this.calls.push({ op: 'setattr', path, follow: false, set: { mode, uid, gid, atime, mtime } });
  }
}

function parentOf(path: string): string {
  return posix.dirname(path).replace(/^[/.]$/, '');
}
