/** Path lookup on a volume. A call locks what it found, looks again, and starts over if the answer has changed. */
import type { Task } from '../sim/scheduler.ts';
import type { Errno } from './calls.ts';
import { childrenOf } from './directory.ts';
import type { Inode } from './inode.ts';
import { type Place as AnyPlace, Lookup, type Names } from './names.ts';
import type { Volume } from './volume.ts';

export type Place = AnyPlace<Inode>;

export class VolumeNames implements Names<Inode> {
  readonly root: Inode;

  constructor(private readonly volume: Volume) {
    this.root = volume.root;
  }

  childOf(directory: Inode, name: string): Inode | undefined {
    return childrenOf(this.volume, directory).get(name);
  }

  isEmpty(directory: Inode): boolean {
    return childrenOf(this.volume, directory).size === 0;
  }
}

export function inodeAt(volume: Volume, path: string, follow: boolean): Inode | Errno {
  return new Lookup(new VolumeNames(volume)).inode(path, follow);
}

/** Returns a path's inode, locked. The path leads there at the moment of the return. */
export function* lockPath(volume: Volume, path: string, follow: boolean): Task<Inode | Errno> {
  for (;;) {
    const inode = inodeAt(volume, path, follow);
    if (typeof inode === 'string') return inode;
    yield inode.lock.acquire();
    if (inodeAt(volume, path, follow) === inode) return inode;
    inode.lock.release();
  }
}
