/** The calls that take a name away: unlink, rmdir and rename. */
import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import { type Errno, OK, type Result } from './calls.ts';
import { entryNeeds, touchDirectory } from './create.ts';
import { addEntry, changeEntry, childrenOf } from './directory.ts';
import type { Inode } from './inode.ts';
import { addOrphan } from './orphans.ts';
import { isOrdinary, Lookup, type Place } from './paths.ts';
import { type Plan, update } from './update.ts';
import type { Context, Volume } from './volume.ts';
import { flushDelayed } from './writeback.ts';

/** The directory's block and inode, the victim's inode, and the superblock for the orphan list. */
const REMOVAL_CREDITS = 4;

export function unlink(context: Context, path: string): Task<Result> {
  return update(context, () => {
    const lookup = new Lookup(context.volume);
    const place = lookup.place(path);
    if (typeof place === 'string') return place;
    const inode = lookup.child(place) ?? 'ENOENT';
    if (typeof inode === 'string') return inode;
    if (inode.type === 'dir') return 'EISDIR';
    return place.trailingSlash ? 'ENOTDIR' : planRemoval(context.volume, place, inode);
  });
}

export function rmdir(context: Context, path: string): Task<Result> {
  return update(context, () => {
    const lookup = new Lookup(context.volume);
    const place = lookup.place(path);
    if (typeof place === 'string') return place;
    if (!isOrdinary(place)) return place.name === '' ? 'EBUSY' : place.name === '.' ? 'EINVAL' : 'ENOTEMPTY';
    const inode = lookup.child(place) ?? 'ENOENT';
    if (typeof inode === 'string') return inode;
    if (inode.type !== 'dir') return 'ENOTDIR';
    return childrenOf(context.volume, inode).size > 0 ? 'ENOTEMPTY' : planRemoval(context.volume, place, inode);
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
    const source = new Lookup(volume).place(from);
    if (typeof source === 'string') return source;
    const lookup = new Lookup(volume);
    const target = lookup.place(to);
    if (typeof target === 'string') return target;
    if (!isOrdinary(source) || !isOrdinary(target)) return 'EBUSY';
    const moved = lookup.child(source) ?? 'ENOENT';
    if (typeof moved === 'string') return moved;
    const replaced = lookup.child(target);
    if (typeof replaced === 'string') return replaced;
    const refusal = refuseRename(volume, source, target, moved, replaced);
    return refusal ?? (moved === replaced ? OK : planRename(context, source, target, moved, replaced));
  });
  volume.journal.counters.endRename(context);
  return result;
}

function refuseRename(volume: Volume, source: Place, target: Place, moved: Inode, replaced?: Inode): Errno | undefined {
  if (moved.type !== 'dir' && (source.trailingSlash || target.trailingSlash)) return 'ENOTDIR';
  if (isWithin(target.directory, moved)) return 'EINVAL';
  if (replaced === undefined || replaced === moved) return undefined;
  if (isWithin(source.directory, replaced)) return 'ENOTEMPTY';
  if (replaced.type !== 'dir') return moved.type === 'dir' ? 'ENOTDIR' : undefined;
  if (moved.type !== 'dir') return 'EISDIR';
  return childrenOf(volume, replaced).size > 0 ? 'ENOTEMPTY' : undefined;
}

function isWithin(directory: Inode, ancestor: Inode): boolean {
  for (let at = directory; at !== ancestor; at = at.parent) if (at.parent === at) return false;
  return true;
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
