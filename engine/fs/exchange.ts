/** renameat2 with RENAME_EXCHANGE. Only recorded programs make this call. */
import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import type { Result } from './calls.ts';
import { touchDirectory } from './create.ts';
import { changeEntry, childrenOf } from './directory.ts';
import type { Inode } from './inode.ts';
import { type Found, findToExchange } from './names.ts';
import { VolumeNames } from './paths.ts';
import { update } from './update.ts';
import type { Context, Volume } from './volume.ts';

/** On each side: the directory's block and inode, the moved inode, and its "..". */
const CREDITS = 8;

export function exchange(context: Context, from: string, to: string): Task<Result> {
  const { volume } = context;
  return update(context, () => {
    const sides = findToExchange(new VolumeNames(volume), from, to);
    if (typeof sides === 'string') return sides;
    return {
      inodes: sides.flatMap(({ place, inode }) => [place.directory, inode]),
      needs: () => ({ credits: CREDITS }),
      apply: (handle) => swap(volume, handle, sides),
    };
  });
}

function* swap(volume: Volume, handle: Handle, [left, right]: readonly Found<Inode>[]): Task {
  const moves = [
    { inode: left.inode, from: left.place.directory, ...right.place },
    { inode: right.inode, from: right.place.directory, ...left.place },
  ];
  for (const { inode, directory, name } of moves) {
    childrenOf(volume, directory).set(name, inode);
    inode.parent = directory;
  }
  for (const { inode, from, directory, name } of moves) {
    yield changeEntry(volume, handle, directory, name, inode);
    if (inode.type === 'dir') {
      yield changeEntry(volume, handle, inode, '..', directory);
      from.links--;
      directory.links++;
    }
    inode.ctime = volume.journal.nowSeconds;
    volume.store(handle, inode, 'attributes');
  }
  for (const { directory } of moves) touchDirectory(volume, handle, directory);
}
