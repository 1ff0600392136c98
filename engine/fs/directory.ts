/** A directory's entries on disk. Whoever changes them holds its lock, and has already updated its `children`. */
import type { CachedBlock } from '../journal/cache.ts';
import type { Handle } from '../journal/handles.ts';
import { invariant } from '../sim/errors.ts';
import type { Task } from '../sim/scheduler.ts';
import {
  deleteEntry,
  encodeText,
  findEntry,
  findRoom,
  initEmptyBlock,
  insertEntry,
  listEntries,
  pointEntry,
} from './directory-block.ts';
import type { Inode } from './inode.ts';
import type { Volume } from './volume.ts';

function blocksOf(volume: Volume, directory: Inode): CachedBlock[] {
  const blocks: CachedBlock[] = [];
  for (let index = 0; index * volume.blockSize < directory.size; index++) {
    blocks.push(volume.cache.get(volume.map.find(directory, index), directory.blockLabel));
  }
  return blocks;
}

export function childPath(directory: Inode, name: string): string {
  return directory.path === '/' ? `/${name}` : `${directory.path}/${name}`;
}

export function childrenOf(volume: Volume, directory: Inode): Map<string, Inode> {
  if (directory.children === undefined) {
    directory.children = new Map();
    for (const { name, inode } of blocksOf(volume, directory).flatMap(({ bytes }) => listEntries(bytes))) {
      const child = volume.loadInode(inode, childPath(directory, name));
      child.parent = directory;
      directory.children.set(name, child);
    }
  }
  return directory.children;
}

export function readNames(volume: Volume, directory: Inode): string[] {
  return blocksOf(volume, directory).flatMap(({ bytes }) => listEntries(bytes).map(({ name }) => name));
}

/** The blocks that `addEntry` would allocate. */
export function blocksToAdd(volume: Volume, directory: Inode, name: string): number {
  const encoded = encodeText(name);
  if (blocksOf(volume, directory).some(({ bytes }) => findRoom(bytes, encoded) >= 0)) return 0;
  const missing = new Set<number>();
  volume.map.addMissing(directory, directory.size / volume.blockSize, missing);
  return missing.size;
}

export function* addEntry(volume: Volume, handle: Handle, directory: Inode, name: string, inode: Inode): Task {
  const encoded = encodeText(name);
  let block = blocksOf(volume, directory).find(({ bytes }) => findRoom(bytes, encoded) >= 0);
  if (block === undefined) {
    const home = yield* volume.map.map(handle, directory, directory.size / volume.blockSize);
    block = volume.cache.create(home, directory.blockLabel);
    initEmptyBlock(handle.modify(block), volume.checksums.directoryTailBytes);
    directory.size += volume.blockSize;
    directory.diskSize = directory.size;
    if (directory.size === 2 * volume.blockSize) volume.journal.counters.multiBlockDirectories++;
  }
  yield;
  const bytes = handle.modify(block);
  insertEntry(bytes, encoded, inode.number, inode.type);
  volume.checksums.sealDirectoryBlock(bytes, directory);
}

/** Points an entry at another inode, or without one, removes it. */
export function* changeEntry(volume: Volume, handle: Handle, directory: Inode, name: string, inode?: Inode): Task {
  yield;
  const encoded = encodeText(name);
  for (const block of blocksOf(volume, directory)) {
    const at = findEntry(block.bytes, encoded);
    if (at < 0) continue;
    const bytes = handle.modify(block);
    if (inode === undefined) deleteEntry(bytes, at);
    else pointEntry(bytes, at, inode.number, inode.type);
    volume.checksums.sealDirectoryBlock(bytes, directory);
    return;
  }
  invariant(false, 'a name is in memory but not in its directory');
}
