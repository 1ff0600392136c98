/** Reads the nodes of an extent tree that may be damaged. A node is a block's bytes, or the root's 60 in an inode. */
import { type BlockNumber, getLe16, getLe32 } from '../../disk/block.ts';
import {
  EXTENT,
  EXTENT_HEADER,
  EXTENT_INDEX,
  EXTENT_MAGIC,
  extentCapacity,
  type FileBlock,
  MAX_EXTENT_BLOCKS,
  MAX_EXTENT_DEPTH,
} from '../layout.ts';

export interface NodeEntry {
  /** Where it lies in its node. */
  readonly at: number;
  readonly first: FileBlock;
  /** The extent's first block, or the child. */
  readonly block: BlockNumber;
  /** 1 for a child. */
  readonly length: number;
}

export function depthOf(node: Uint8Array): number {
  return getLe16(node, EXTENT_HEADER.depth);
}

/** Undefined unless it is a well-formed node of that depth. Each level is one less deep, so no walk goes on for ever. */
export function entriesOf(node: Uint8Array, depth: number): NodeEntry[] | undefined {
  const count = getLe16(node, EXTENT_HEADER.entries);
  const capacity = getLe16(node, EXTENT_HEADER.capacity);
  if (getLe16(node, EXTENT_HEADER.magic) !== EXTENT_MAGIC || depthOf(node) !== depth || depth > MAX_EXTENT_DEPTH)
    return undefined;
  if (count > capacity || capacity > extentCapacity(node.length) || (count === 0 && depth > 0)) return undefined;
  const { block: low, blockHigh: high } = depth > 0 ? EXTENT_INDEX : EXTENT;
  const entries: NodeEntry[] = [];
  let end = 0;
  for (let at = EXTENT_HEADER.bytes; entries.length < count; at += EXTENT.bytes) {
    const first = getLe32(node, at + EXTENT.first);
    const stored = depth > 0 ? 1 : getLe16(node, at + EXTENT.length);
    if (stored === 0 || first < end) return undefined;
    const length = stored > MAX_EXTENT_BLOCKS ? stored - MAX_EXTENT_BLOCKS : stored;
    entries.push({ at, first, block: getLe32(node, at + low) + getLe16(node, at + high) * 2 ** 32, length });
    end = first + length;
  }
  return entries;
}
