/**
 * Path lookup. A lookup takes no locks and does not yield, so it sees one moment. A call then locks what it found,
 * looks again, and starts over if the answer has changed.
 */
import type { Task } from '../sim/scheduler.ts';
import { type Errno, MAX_NAME_BYTES, MAX_PATH_BYTES, MAX_SYMLINKS_FOLLOWED } from './calls.ts';
import { childrenOf } from './directory.ts';
import type { Inode } from './inode.ts';
import type { Volume } from './volume.ts';

/** Where a path leads, before its last component is looked up. */
export interface Place {
  readonly directory: Inode;
  /** Empty for the root. */
  readonly name: string;
  readonly trailingSlash: boolean;
}

/** Neither ".", ".." nor the root. */
export function isOrdinary({ name }: Place): boolean {
  return name !== '' && name !== '.' && name !== '..';
}

export function exceedsBytes(text: string, limit: number): boolean {
  return text.length * 3 > limit && Buffer.byteLength(text) > limit;
}

/** The lookup of one path, which may follow only so many symlinks. */
export class Lookup {
  private followed = 0;

  constructor(private readonly volume: Volume) {}

  place(path: string, from = this.volume.root): Place | Errno {
    if (path === '') return 'ENOENT';
    if (exceedsBytes(path, MAX_PATH_BYTES)) return 'ENAMETOOLONG';
    let directory = path[0] === '/' ? this.volume.root : from;
    let name = '';
    for (let start = 0; start < path.length; ) {
      const slash = path.indexOf('/', start);
      const end = slash < 0 ? path.length : slash;
      if (end > start) {
        if (name !== '') {
          const next = this.inodeAt({ directory, name, trailingSlash: true }, true);
          if (typeof next === 'string') return next;
          directory = next;
        }
        name = path.slice(start, end);
      }
      start = end + 1;
    }
    return { directory, name, trailingSlash: path.endsWith('/') };
  }

  /** What is there, without following it. */
  child({ directory, name }: Place): Inode | undefined | Errno {
    if (name === '' || name === '.') return directory;
    if (name === '..') return directory.parent;
    return exceedsBytes(name, MAX_NAME_BYTES) ? 'ENAMETOOLONG' : childrenOf(this.volume, directory).get(name);
  }

  /** Where the symlink at a place leads. */
  through(place: Place, link: Inode): Place | Errno {
    if (++this.followed > MAX_SYMLINKS_FOLLOWED) return 'ELOOP';
    const next = this.place(link.target, place.directory);
    return typeof next === 'string' || !place.trailingSlash ? next : { ...next, trailingSlash: true };
  }

  inode(path: string, follow: boolean): Inode | Errno {
    const place = this.place(path);
    return typeof place === 'string' ? place : this.inodeAt(place, follow);
  }

  private inodeAt(place: Place, follow: boolean): Inode | Errno {
    const inode = this.child(place) ?? 'ENOENT';
    if (typeof inode === 'string') return inode;
    if (inode.type === 'symlink' && (follow || place.trailingSlash)) {
      const next = this.through(place, inode);
      return typeof next === 'string' ? next : this.inodeAt(next, true);
    }
    return place.trailingSlash && inode.type !== 'dir' ? 'ENOTDIR' : inode;
  }
}

/** Returns a path's inode, locked. The path leads there at the moment of the return. */
export function* lockPath(volume: Volume, path: string, follow: boolean): Task<Inode | Errno> {
  for (;;) {
    const inode = new Lookup(volume).inode(path, follow);
    if (typeof inode === 'string') return inode;
    yield inode.lock.acquire();
    if (new Lookup(volume).inode(path, follow) === inode) return inode;
    inode.lock.release();
  }
}
