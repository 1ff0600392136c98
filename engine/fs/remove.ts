/** The calls that take a name away: unlink, rmdir and rename. */
import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import { OK, type Result } from './calls.ts';
import { entryNeeds, touchDirectory } from './create.ts';
import { addEntry, changeEntry, childrenOf } from './directory.ts';
import type { Inode } from './inode.ts';
import { findToRemove, findToRename } from './names.ts';
import { addOrphan } from './orphans.ts';
import { type Place, VolumeNames } from './paths.ts';
import { type Plan, update } from './update.ts';
import type { Context, Volume } from './volume.ts';
import { flushDelayed } from './writeback.ts';

/** The directory's block and inode, the victim's inode, and the superblock for the orphan list. */
const REMOVAL_CREDITS = 4;

export function remove(context: Context, op: 'unlink' | 'rmdir', path: string): Task<Result> {
  return update(context, () => {
    const found = findToRemove(new VolumeNames(context.volume), op, path);
    return typeof found === 'string' ? found : planRemoval(context.volume, found.place, found.inode);
  });
}

function planRemoval(volume: Volume, place: Place, inode: Inode): Plan {
  return {
    inodes: [place.directory, inode],
    needs: () => ({ credits: REMOVAL_CREDITS }),
    apply: (handle) => removeName(volume, handle, place, inode),
  };
}

function* removeName(volume: Volume, handle: Handle, { directory, name }: Place, inode: Inode): Task {
  childrenOf(volume, directory).delete(name);
  yield changeEntry(volume, handle, directory, name);
  yield;
  dropLink(volume, handle, directory, inode);
  yield;
  touchDirectory(volume, handle, directory);
}

/** The caller stores the directory. */
function dropLink(volume: Volume, handle: Handle, directory: Inode, inode: Inode): void {
  if (inode.type === 'dir') directory.links--;
  inode.links = inode.type === 'dir' ? 0 : inode.links - 1;
  inode.ctime = volume.journal.nowSeconds;
  // No name leads to it now, and it is freed only at the last close. After a crash, the list is the only way to it.
  const isRecorded = inode.openCount === 0 || volume.options.rules.holds('orphan-list');
  if (inode.links === 0 && isRecorded) addOrphan(volume, handle, inode);
  volume.store(handle, inode, 'attributes');
}

export function* rename(context: Context, from: string, to: string): Task<Result> {
  const { volume } = context;
  const result = yield* update(context, () => {
    const found = findToRename(new VolumeNames(volume), from, to);
    if (typeof found === 'string') return found;
    const { source, target, moved, replaced } = found;
    return moved === replaced ? OK : planRename(context, source, target, moved, replaced);
  });
  volume.journal.counters.endRename(context);
  return result;
}

function changesParent(source: Place, target: Place, moved: Inode): boolean {
  return moved.type === 'dir' && source.directory !== target.directory;
}

function planRename(context: Context, source: Place, target: Place, moved: Inode, replaced?: Inode): Plan {
  const { volume } = context;
  const { delalloc, autoDaAlloc } = volume.options;
  volume.journal.counters.beginRename(context, source.directory, target.directory);
  return {
    inodes: [source.directory, target.directory, moved, ...(replaced === undefined ? [] : [replaced])],
    // auto_da_alloc: programs that replace a file without fsync expect its data to come first.
    prepare: replaced !== undefined && delalloc && autoDaAlloc ? () => flushDelayed(context, moved) : undefined,
    needs() {
      const { credits, blocks } = replaced ? { credits: REMOVAL_CREDITS, blocks: 0 } : entryNeeds(volume, target);
      // The old entry's block, its directory's inode, the moved inode, and its "..".
      return { credits: credits + 3 + (changesParent(source, target, moved) ? 1 : 0), blocks };
    },
    apply: (handle) => move(volume, handle, source, target, moved, replaced),
  };
}

function* move(volume: Volume, handle: Handle, source: Place, target: Place, moved: Inode, replaced?: Inode): Task {
  childrenOf(volume, source.directory).delete(source.name);
  childrenOf(volume, target.directory).set(target.name, moved);
  moved.parent = target.directory;

  if (replaced === undefined) yield addEntry(volume, handle, target.directory, target.name, moved);
  else yield changeEntry(volume, handle, target.directory, target.name, moved);
  yield changeEntry(volume, handle, source.directory, source.name);
  if (changesParent(source, target, moved)) {
    yield changeEntry(volume, handle, moved, '..', target.directory);
    source.directory.links--;
    target.directory.links++;
  }
  yield;
  if (replaced !== undefined) dropLink(volume, handle, target.directory, replaced);
  moved.ctime = volume.journal.nowSeconds;
  volume.store(handle, moved, moved.type === 'dir' ? 'layout' : 'attributes');
  yield;
  touchDirectory(volume, handle, source.directory);
  touchDirectory(volume, handle, target.directory);
}
