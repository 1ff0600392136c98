/** The bytes of one node of an extent tree, on a disk of fewer than 2^32 blocks. */
import { type BlockNumber, getLe16, getLe32, setLe16, setLe32 } from '../disk/block.ts';
import {
  EXTENT,
  EXTENT_HEADER,
  EXTENT_INDEX,
  EXTENT_MAGIC,
  extentCapacity,
  type FileBlock,
  MAX_EXTENT_BLOCKS,
} from './layout.ts';

/** In a leaf, a run of file blocks. Above it, `block` is the node that maps from `first` on, and the rest is unused. */
export interface Entry {
  readonly first: FileBlock;
  readonly block: BlockNumber;
  readonly length: number;
  readonly isUnwritten: boolean;
}

export function indexEntry(first: FileBlock, block: BlockNumber): Entry {
  return { first, block, length: 0, isUnwritten: false };
}

/** A piece of an extent, or the extent made longer. A spread would give V8 a new shape to deal with at each use. */
export function resized({ first, block, isUnwritten }: Entry, skipped: number, length: number): Entry {
  return { first: first + skipped, block: block + skipped, length, isUnwritten };
}

export const depthOf = (node: Uint8Array): number => getLe16(node, EXTENT_HEADER.depth);
export const countOf = (node: Uint8Array): number => getLe16(node, EXTENT_HEADER.entries);
const offsetOf = (slot: number): number => EXTENT_HEADER.bytes + slot * EXTENT.bytes;

export function entryAt(node: Uint8Array, slot: number): Entry {
  const at = offsetOf(slot);
  const first = getLe32(node, at + EXTENT.first);
  if (depthOf(node) > 0) return indexEntry(first, getLe32(node, at + EXTENT_INDEX.block));
  const stored = getLe16(node, at + EXTENT.length);
  const isUnwritten = stored > MAX_EXTENT_BLOCKS;
  const length = isUnwritten ? stored - MAX_EXTENT_BLOCKS : stored;
  return { first, block: getLe32(node, at + EXTENT.block), length, isUnwritten };
}

/** The last entry that starts at or before `index`, or -1. */
export function slotFor(node: Uint8Array, index: FileBlock): number {
  let low = 0;
  for (let high = countOf(node); low < high; ) {
    const middle = (low + high) >>> 1;
    if (getLe32(node, offsetOf(middle) + EXTENT.first) > index) high = middle;
    else low = middle + 1;
  }
  return low - 1;
}

export function entriesOf(node: Uint8Array, from = 0, until = countOf(node)): Entry[] {
  const entries: Entry[] = [];
  for (let slot = from; slot < until; slot++) entries.push(entryAt(node, slot));
  return entries;
}

/** Makes it a node with just these entries. */
export function writeNode(node: Uint8Array, depth: number, entries: readonly Entry[]): void {
  setLe16(node, EXTENT_HEADER.magic, EXTENT_MAGIC);
  setLe16(node, EXTENT_HEADER.capacity, extentCapacity(node.length));
  setLe16(node, EXTENT_HEADER.depth, depth);
  spliceNode(node, 0, countOf(node), entries);
}

/** Puts `entries` in the place of those from `from` up to `until`. They must fit. */
export function spliceNode(node: Uint8Array, from: number, until: number, entries: readonly Entry[]): void {
  const count = countOf(node);
  node.copyWithin(offsetOf(from + entries.length), offsetOf(until), offsetOf(count));
  setLe16(node, EXTENT_HEADER.entries, count + entries.length - (until - from));
  for (let nth = 0; nth < entries.length; nth++) {
    const { first, block, length, isUnwritten } = entries[nth];
    const at = offsetOf(from + nth);
    node.fill(0, at, at + EXTENT.bytes);
    setLe32(node, at + EXTENT.first, first);
    if (depthOf(node) > 0) setLe32(node, at + EXTENT_INDEX.block, block);
    else {
      setLe16(node, at + EXTENT.length, isUnwritten ? length + MAX_EXTENT_BLOCKS : length);
      setLe32(node, at + EXTENT.block, block);
    }
  }
}

/** Joins the extents that continue each other, in the file and on the disk. */
export function merged(extents: readonly Entry[]): Entry[] {
  const joined: Entry[] = [];
  for (const next of extents) {
    const last = joined.at(-1);
    const continues =
      last?.isUnwritten === next.isUnwritten &&
      last.first + last.length === next.first &&
      last.block + last.length === next.block &&
      last.length + next.length < MAX_EXTENT_BLOCKS;
    if (continues) joined[joined.length - 1] = resized(last, 0, last.length + next.length);
    else joined.push(next);
  }
  return joined;
}
