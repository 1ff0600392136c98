/** A real folder that holds one state after another. Only what differs is written again. */

import { isUtf8 } from 'node:buffer';
import {
  chmodSync,
  closeSync,
  ftruncateSync,
  lchownSync,
  linkSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  openSync,
  readdirSync,
  type Stats,
  symlinkSync,
  writeSync,
} from 'node:fs';
import { PAGE_BYTES } from '../../../../engine/fs/calls.ts';
import { type Bytes, type Entry, pagesOf, type State } from '../../../explore/program/states.ts';
import { isStandIn, PIPE, SOCKET } from '../../../record/traced/folder.ts';
import { clearXattrs, giveXattrs, makeSocket } from '../../../record/traced/real-files.ts';
import { IS_ROOT, openUp, refuseMounts, removeTree } from '../../../record/traced/removal.ts';
import { makePipe } from '../../../record/traced/strace.ts';

/** Every file's times are set to whole seconds, so a write changes this. A store through a mapping may not. */
function signatureOf({ ino, size, mtimeMs, ctimeMs, mode, nlink }: Stats): string {
  return [ino, size, mtimeMs, ctimeMs, mode, nlink].join();
}

function keyOf({ inode, size, pages }: Entry): string {
  return JSON.stringify([inode, size, pages]);
}

function make(path: string, entry: Entry, bytes: Bytes): void {
  if (entry.target === PIPE) makePipe(path, '600');
  else if (entry.target === SOCKET) makeSocket(path);
  else if (entry.type === 'symlink') symlinkSync(entry.target, path);
  else {
    const fd = openSync(path, 'wx', 0o600);
    try {
      for (const [index, page] of pagesOf(entry, bytes))
        for (let done = 0; done < page.length; )
          done += writeSync(fd, page, done, page.length - done, index * PAGE_BYTES + done);
      ftruncateSync(fd, entry.size);
    } finally {
      closeSync(fd);
    }
  }
}

export class RealCopy {
  /** By path: the files as they were left. */
  private held = new Map<string, string>();

  /** Directories stay from one state to the next, and may have extended attributes that they should not. */
  private mayHaveXattrs = false;
  /** They may also have flags, such as chattr sets. Then those below the root are made anew. */
  private mayHaveFlags = false;

  constructor(
    readonly dir: string,
    /** Something else has used the folder, or may between two states. */
    private readonly isShared: boolean,
  ) {}

  /** Says what a check may have changed in a way that leaves no sign. */
  distrust({ bytes, xattrs, folders }: Record<'bytes' | 'xattrs' | 'folders', boolean>): void {
    if (bytes) this.held.clear();
    this.mayHaveXattrs ||= xattrs;
    this.mayHaveFlags ||= folders;
  }

  become(state: State, bytes: Bytes): void {
    refuseMounts(this.dir);
    const wanted = new Map(state.map((entry) => [entry.path, entry]));
    const kept = new Map<string, string>();
    this.prune('', wanted, kept);
    this.mayHaveFlags = false;
    const made = state.filter(({ path, type }) => type === 'dir' || !kept.has(path));
    const folders = state.filter(({ type }) => type === 'dir');
    for (const { path } of folders) mkdirSync(this.dir + path, { recursive: true });
    // First, since a directory's default ACL would pass to the files that are made in it.
    if (this.mayHaveXattrs || this.isShared) clearXattrs(folders.map(({ path }) => this.dir + path));
    this.mayHaveXattrs = folders.some(({ inode }) => inode.xattrs !== undefined);
    const firstPaths = new Map<number, string>();
    for (const entry of made.filter(({ type }) => type !== 'dir')) {
      const [path, first] = [this.dir + entry.path, firstPaths.get(entry.id)];
      firstPaths.set(entry.id, path);
      if (first === undefined) make(path, entry, bytes);
      else linkSync(first, path);
    }
    // A new owner takes some attributes away, and a mode can forbid setting them. So they come between the two.
    for (const { path, inode } of IS_ROOT ? made : []) lchownSync(this.dir + path, inode.uid, inode.gid);
    giveXattrs(made.flatMap(({ path, inode }) => (inode.xattrs ? [[this.dir + path, inode.xattrs] as const] : [])));
    // From the inside out, since a directory may forbid its owner to go in.
    for (const entry of made.reverse()) {
      const [path, { mode, atime, mtime, links }] = [this.dir + entry.path, entry.inode];
      if (entry.type !== 'symlink' || isStandIn(entry.target)) chmodSync(path, mode);
      lutimesSync(path, new Date(1000 * atime), new Date(1000 * mtime));
      if (entry.type === 'file' && links === 1) kept.set(entry.path, keyOf(entry) + signatureOf(lstatSync(path)));
    }
    this.held = kept;
  }

  /** Removes all but directories that are wanted, and files that are as they should be. */
  private prune(path: string, wanted: ReadonlyMap<string, Entry>, kept: Map<string, string>): void {
    const [real, entry] = [this.dir + path, wanted.get(path)];
    const stats = lstatSync(real, { throwIfNoEntry: false });
    if (stats?.isDirectory() && ((entry?.type === 'dir' && !this.mayHaveFlags) || path === '')) {
      openUp(real);
      for (const name of readdirSync(real, 'buffer')) {
        if (isUtf8(name)) this.prune(`${path}/${name}`, wanted, kept);
        else removeTree(Buffer.concat([Buffer.from(`${real}/`), name]), []);
      }
      return;
    }
    const key = stats?.isFile() && entry?.type === 'file' ? keyOf(entry) + signatureOf(stats) : '';
    if (key === this.held.get(path)) kept.set(path, key);
    else removeTree(real, []);
  }
}
