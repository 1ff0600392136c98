/** The calls that add a name: mkdir, symlink, link, and the creating half of open. */
import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import { MAX_PATH_BYTES, type NodeType, type Result } from './calls.ts';
import { addEntry, blocksToAdd, childPath, childrenOf } from './directory.ts';
import { encodeText, initDirectoryBlock } from './directory-block.ts';
import type { Inode } from './inode.ts';
import { INLINE_TARGET_BYTES, MODE_BIT, MODE_PERMISSION_MASK } from './layout.ts';
import { exceedsBytes, findVacancy } from './names.ts';
import { inodeAt, type Place, VolumeNames } from './paths.ts';
import { type Plan, update } from './update.ts';
import type { Context, Volume } from './volume.ts';

/** The inode bitmap and its group's descriptor. */
const INODE_ALLOCATION_CREDITS = 2;

/** What adding a name takes: the directory's inode, one of its blocks, and room to grow. */
export function entryNeeds(volume: Volume, { directory, name }: Place): { credits: number; blocks: number } {
  const blocks = blocksToAdd(volume, directory, name);
  const next = volume.blockIndex(directory.size);
  return { credits: 2 + (blocks > 0 ? volume.map.credits(directory, next, next) : 0), blocks };
}

export function touchDirectory(volume: Volume, handle: Handle, directory: Inode): void {
  directory.ctime = directory.mtime = volume.journal.nowSeconds;
  volume.store(handle, directory, 'layout');
}

export interface NewNode {
  readonly type: NodeType;
  readonly mode: number;
  readonly target?: string;
  /** Called at the moment when it appears. */
  readonly onCreate?: (inode: Inode) => void;
}

function hasOwnBlock({ type, target = '' }: NewNode): boolean {
  return type === 'dir' || Buffer.byteLength(target) >= INLINE_TARGET_BYTES;
}

export function planCreation(volume: Volume, place: Place, node: NewNode): Plan {
  const { directory, name } = place;
  return {
    inodes: [directory],
    name,
    needs() {
      const { credits, blocks } = entryNeeds(volume, place);
      const ownBlocks = hasOwnBlock(node) ? 1 : 0;
      return { credits: credits + 1 + ownBlocks + INODE_ALLOCATION_CREDITS, blocks: blocks + ownBlocks, inodes: 1 };
    },
    apply: (handle) => createNode(volume, handle, place, node),
  };
}

function* createNode(volume: Volume, handle: Handle, { directory, name }: Place, node: NewNode): Task {
  const { type, mode, target = '', onCreate } = node;
  const inode = volume.newInode(type, childPath(directory, name), mode & MODE_PERMISSION_MASK);
  if (directory.mode & MODE_BIT.setGid) {
    inode.gid = directory.gid;
    if (type === 'dir') inode.mode |= MODE_BIT.setGid;
  }
  inode.links = type === 'dir' ? 2 : 1;
  inode.size = inode.diskSize = type === 'dir' ? volume.blockSize : Buffer.byteLength(target);
  inode.target = target;
  if (!inode.hasInlineTarget) volume.map.init(inode);
  inode.parent = directory;
  if (type === 'dir') inode.children = new Map();
  childrenOf(volume, directory).set(name, inode);
  onCreate?.(inode);

  inode.number = yield* volume.allocator.allocateInode(handle, type === 'dir');
  if (hasOwnBlock(node)) {
    const home = yield* volume.map.map(handle, inode, 0);
    const bytes = handle.modify(volume.cache.create(home, inode.blockLabel));
    if (type === 'dir') {
      initDirectoryBlock(bytes, volume.checksums.directoryTailBytes, inode.number, directory.number);
      volume.checksums.sealDirectoryBlock(bytes, inode);
    } else bytes.set(encodeText(target));
  }
  yield;
  volume.store(handle, inode, 'layout');
  yield addEntry(volume, handle, directory, name, inode);
  yield;
  if (type === 'dir') directory.links++;
  touchDirectory(volume, handle, directory);
  inode.lock.release();
}

export function mkdir(context: Context, path: string, wanted = 0o755): Task<Result> {
  const mode = wanted & ~(MODE_BIT.setUid | MODE_BIT.setGid);
  return update(context, () => {
    const place = findVacancy(new VolumeNames(context.volume), path, true);
    return typeof place === 'string' ? place : planCreation(context.volume, place, { type: 'dir', mode });
  });
}

export function symlink(context: Context, target: string, path: string): Task<Result> {
  return update(context, () => {
    if (target === '') return 'ENOENT';
    if (exceedsBytes(target, MAX_PATH_BYTES)) return 'ENAMETOOLONG';
    const place = findVacancy(new VolumeNames(context.volume), path, false);
    if (typeof place === 'string') return place;
    if (exceedsBytes(target, context.volume.blockSize - 1)) return 'ENAMETOOLONG';
    return planCreation(context.volume, place, { type: 'symlink', mode: 0o777, target });
  });
}

export function link(context: Context, from: string, to: string): Task<Result> {
  const { volume } = context;
  return update(context, () => {
    const inode = inodeAt(volume, from, false);
    if (typeof inode === 'string') return inode;
    const place = findVacancy(new VolumeNames(volume), to, false);
    if (typeof place === 'string') return place;
    if (inode.type === 'dir') return 'EPERM';
    return {
      inodes: [place.directory, inode],
      needs() {
        const { credits, blocks } = entryNeeds(volume, place);
        return { credits: credits + 1, blocks };
      },
      apply: (handle) => addLink(volume, handle, place, inode),
    };
  });
}

function* addLink(volume: Volume, handle: Handle, place: Place, inode: Inode): Task {
  childrenOf(volume, place.directory).set(place.name, inode);
  yield addEntry(volume, handle, place.directory, place.name, inode);
  touchDirectory(volume, handle, place.directory);
  yield;
  inode.links++;
  inode.ctime = volume.journal.nowSeconds;
  volume.store(handle, inode, 'attributes');
}
