/** A real folder that holds one state after another. Only what differs is written again. */

import { isUtf8 } from 'node:buffer';
import { execFileSync } from 'node:child_process';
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
import { PIPE } from '../../../record/traced/folder.ts';
import { removeTree } from '../../../record/traced/scratch.ts';

const IS_ROOT = process.getuid?.() === 0;

/** Every file's times are set to whole seconds, so a write changes this. A store through a mapping may not. */
function signatureOf({ ino, size, mtimeMs, ctimeMs, mode, nlink }: Stats): string {
  return [ino, size, mtimeMs, ctimeMs, mode, nlink].join();
}

function keyOf({ inode, size, pages }: Entry): string {
  return JSON.stringify([inode, size, pages]);
}

export class RealCopy {
  /** By path: the files as they were left. */
  private held = new Map<string, string>();

  constructor(readonly dir: string) {}

  /** Says that a check may have changed files in a way that leaves no sign. */
  distrust(): void {
    this.held.clear();
  }

  become(state: State, bytes: Bytes): void {
    const wanted = new Map(state.map((entry) => [entry.path, entry]));
    const kept = new Map<string, string>();
    this.prune('', wanted, kept);
    const firstPaths = new Map<number, string>();
    const made = state.filter(({ path, type }) => type === 'dir' || !kept.has(path));
    for (const entry of made) {
      const [path, first] = [this.dir + entry.path, firstPaths.get(entry.id)];
      firstPaths.set(entry.id, path);
      if (first !== undefined) linkSync(first, path);
      else if (entry.type === 'dir') mkdirSync(path, { recursive: true });
      else if (entry.target === PIPE) execFileSync('mkfifo', [path]);
      else if (entry.type === 'symlink') symlinkSync(entry.target, path);
      else {
        const fd = openSync(path, 'wx', 0o600);
        for (const [index, page] of pagesOf(entry, bytes))
          for (let done = 0; done < page.length; )
            done += writeSync(fd, page, done, page.length - done, index * PAGE_BYTES + done);
        ftruncateSync(fd, entry.size);
        closeSync(fd);
      }
    }
    // From the inside out, since a directory may forbid its owner to go in.
    for (const entry of made.reverse()) {
      const [path, { mode, uid, gid, atime, mtime, links }] = [this.dir + entry.path, entry.inode];
      if (IS_ROOT && (uid !== 0 || gid !== 0)) lchownSync(path, uid, gid);
      if (entry.type !== 'symlink' || entry.target === PIPE) chmodSync(path, mode);
      lutimesSync(path, new Date(1000 * atime), new Date(1000 * mtime));
      if (entry.type === 'file' && links === 1) kept.set(entry.path, keyOf(entry) + signatureOf(lstatSync(path)));
    }
    this.held = kept;
  }

  /** Removes all but directories that are wanted, and files that are as they should be. */
  private prune(path: string, wanted: ReadonlyMap<string, Entry>, kept: Map<string, string>): void {
    const [real, entry] = [this.dir + path, wanted.get(path)];
    const stats = lstatSync(real, { throwIfNoEntry: false });
    if (stats?.isDirectory() && (entry?.type === 'dir' || path === '')) {
      chmodSync(real, 0o700);
      for (const name of readdirSync(real, 'buffer')) {
        if (isUtf8(name)) this.prune(`${path}/${name}`, wanted, kept);
        else removeTree(Buffer.concat([Buffer.from(`${real}/`), name]));
      }
      return;
    }
    const key = stats?.isFile() && entry?.type === 'file' ? keyOf(entry) + signatureOf(stats) : '';
    if (key === this.held.get(path)) kept.set(path, key);
    else removeTree(real);
  }
}
