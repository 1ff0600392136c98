/**
 * A file's extent tree: a B-tree whose root, of four entries, lies in the inode. A full node splits, a full root moves
 * down into a block of its own, an empty node is freed, and a lone child that fits moves back up into the root.
 * Nothing here yields. New nodes come out of the allocator's reserve, since nobody can foresee them all.
 */
import { type BlockNumber, SECTOR_BYTES } from '../disk/block.ts';
import type { CachedBlock } from '../journal/cache.ts';
import type { Handle } from '../journal/handles.ts';
import { type BlockStore, releaseBlock } from './block-map.ts';
import {
  countOf,
  depthOf,
  type Entry,
  entriesOf,
  entryAt,
  indexEntry,
  merged,
  resized,
  slotFor,
  spliceNode,
  writeNode,
} from './extent-node.ts';
import type { Inode } from './inode.ts';
import { extentCapacity, type FileBlock } from './layout.ts';

/** A node on the way from the root to a file block, and the entry that leads on. In a leaf that can be -1. */
interface TreeLevel {
  /** Undefined for the root. */
  readonly cached: CachedBlock | undefined;
  readonly slot: number;
}

export class ExtentTree {
  constructor(
    private readonly volume: BlockStore,
    private readonly inode: Inode,
  ) {}

  get depth(): number {
    return depthOf(this.inode.root);
  }

  /** The last extent that starts at or before `index`. */
  before(index: FileBlock): Entry | undefined {
    for (let node = this.inode.root; ; ) {
      const slot = slotFor(node, index);
      if (slot < 0) return undefined;
      const entry = entryAt(node, slot);
      if (depthOf(node) === 0) return entry;
      node = this.load(entry.block).bytes;
    }
  }

  holding(index: FileBlock): Entry | undefined {
    const extent = this.before(index);
    return extent !== undefined && index < extent.first + extent.length ? extent : undefined;
  }

  /** The blocks of the tree that a change to `index` starts from. */
  nodesAbove(index: FileBlock): CachedBlock[] {
    const nodes: CachedBlock[] = [];
    for (const { cached } of this.pathTo(index)) if (cached !== undefined) nodes.push(cached);
    return nodes;
  }

  /** Maps a run that lies within one extent or one hole anew. With `block` 0, it becomes a hole. */
  put(handle: Handle, run: Entry): void {
    const path = this.pathTo(run.first);
    const { cached, slot } = path[path.length - 1];
    const leaf = cached?.bytes ?? this.inode.root;
    const from = Math.max(0, slot - 1);
    const until = Math.min(countOf(leaf), slot + 2);
    const extents = merged(overlaid(entriesOf(leaf, from, until), run));
    if (run.block !== 0 && extents.length < until - from) this.volume.journal.counters.extentMerges++;
    this.splice(handle, path, from, until, extents);
  }

  /** Moves the root's only child up for as long as it fits. */
  shrink(handle: Handle): void {
    const { volume, inode } = this;
    while (this.depth > 0 && countOf(inode.root) === 1) {
      const { home, bytes } = this.load(entryAt(inode.root, 0).block);
      if (countOf(bytes) > extentCapacity(inode.root.length)) return;
      writeNode(inode.root, depthOf(bytes), entriesOf(bytes));
      releaseBlock(volume, handle, inode, home, true);
      volume.journal.counters.shallowerExtentTrees++;
    }
  }

  private load(block: BlockNumber): CachedBlock {
    return this.volume.cache.get(block, this.inode.mapLabel);
  }

  private pathTo(index: FileBlock): TreeLevel[] {
    const path: TreeLevel[] = [];
    for (let cached: CachedBlock | undefined; ; ) {
      const node = cached?.bytes ?? this.inode.root;
      const slot = slotFor(node, index);
      if (depthOf(node) === 0) return [...path, { cached, slot }];
      // What lies before every entry belongs in the first child.
      path.push({ cached, slot: Math.max(0, slot) });
      cached = this.load(entryAt(node, Math.max(0, slot)).block);
    }
  }

  /** Changes entries of the path's last node, and then mends the index above it. */
  private splice(handle: Handle, path: readonly TreeLevel[], from: number, until: number, entries: Entry[]): void {
    const { volume, inode } = this;
    const { cached } = path[path.length - 1];
    if (cached === undefined) {
      this.spliceRoot(handle, from, until, entries);
      return;
    }
    const oldFirst = entryAt(cached.bytes, 0).first;
    const oldCount = countOf(cached.bytes);
    const count = oldCount - (until - from) + entries.length;
    const capacity = extentCapacity(volume.blockSize);
    const above = path.slice(0, -1);
    const { slot } = above[above.length - 1];
    if (count === 0) {
      releaseBlock(volume, handle, inode, cached.home, true);
      this.splice(handle, above, slot, slot + 1, []);
      return;
    }
    const node = handle.modify(cached);
    const siblings: Entry[] = [];
    if (count <= capacity) spliceNode(node, from, until, entries);
    else {
      // A file that grows at its end leaves full nodes behind. Anywhere else, both halves get room.
      const isAtEnd = until === oldCount && above.every((step) => this.isLast(step));
      const all = entriesOf(node).toSpliced(from, until - from, ...entries);
      siblings.push(this.addNode(handle, depthOf(node), all.splice(isAtEnd ? capacity : count >>> 1)));
      writeNode(node, depthOf(node), all);
      volume.journal.counters.extentSplits++;
    }
    volume.checksums.sealExtentBlock(node, inode);
    const { first } = entryAt(node, 0);
    if (first !== oldFirst || siblings.length > 0)
      this.splice(handle, above, slot, slot + 1, [indexEntry(first, cached.home), ...siblings]);
  }

  private spliceRoot(handle: Handle, from: number, until: number, entries: Entry[]): void {
    const { root } = this.inode;
    const { counters } = this.volume.journal;
    const { depth } = this;
    const all = entriesOf(root).toSpliced(from, until - from, ...entries);
    if (all.length > extentCapacity(root.length)) {
      writeNode(root, depth + 1, [this.addNode(handle, depth, all)]);
      counters.deeperExtentTrees++;
      if (depth > 0) counters.twoLevelExtentTrees++;
    } else writeNode(root, all.length === 0 ? 0 : depth, all);
    if (this.depth < depth) counters.shallowerExtentTrees++;
  }

  private isLast({ cached, slot }: TreeLevel): boolean {
    return slot === countOf(cached?.bytes ?? this.inode.root) - 1;
  }

  /** Returns the entry that leads to it. */
  private addNode(handle: Handle, depth: number, entries: readonly Entry[]): Entry {
    const { volume, inode } = this;
    const home = volume.allocator.allocateReserved(handle);
    inode.sectors += volume.blockSize / SECTOR_BYTES;
    const node = handle.modify(volume.cache.create(home, inode.mapLabel));
    writeNode(node, depth, entries);
    volume.checksums.sealExtentBlock(node, inode);
    return indexEntry(entries[0].first, home);
  }
}

/** What is left of some extents on either side of a run, with the run in between unless it is a hole. */
function overlaid(extents: readonly Entry[], run: Entry): Entry[] {
  const pieces: Entry[] = [];
  for (const old of extents)
    if (old.first < run.first) pieces.push(resized(old, 0, Math.min(old.length, run.first - old.first)));
  if (run.block !== 0) pieces.push(run);
  for (const old of extents) {
    const skipped = Math.max(0, run.first + run.length - old.first);
    if (skipped < old.length) pieces.push(resized(old, skipped, old.length - skipped));
  }
  return pieces;
}
