/** Reads one node of an extent tree, and checks all that needs no other node. */
import { type BlockNumber, getLe16, getLe32 } from '../../engine/disk/block.ts';
import {
  EXTENT,
  EXTENT_HEADER,
  EXTENT_INDEX,
  EXTENT_MAGIC,
  extentCapacity,
  type FileBlock,
  MAX_EXTENT_BLOCKS,
  MAX_EXTENT_DEPTH,
  MAX_FILE_BLOCKS,
} from '../../engine/fs/layout.ts';
import type { Extent } from '../tree.ts';

export interface ExtentNode {
  readonly depth: number;
  /** Where its first entry starts. Undefined if it has none. */
  readonly first: FileBlock | undefined;
  /** No entry starts here or later, and no extent reaches past it. */
  readonly end: FileBlock;
  /** A leaf has extents, and any other node has children. */
  readonly written: readonly Extent[];
  readonly unwritten: readonly Extent[];
  readonly children: readonly { readonly index: FileBlock; readonly block: BlockNumber }[];
}

/** e2fsck lets a node keep the room of so many entries for other uses. */
const SPARE_ENTRIES = 2;

/** `bytes` is a block, or the root in an inode. A string says what is wrong instead, to follow "has". */
export function parseExtentNode(bytes: Uint8Array): ExtentNode | string {
  const count = getLe16(bytes, EXTENT_HEADER.entries);
  const capacity = getLe16(bytes, EXTENT_HEADER.capacity);
  const depth = getLe16(bytes, EXTENT_HEADER.depth);
  const room = extentCapacity(bytes.length);
  if (getLe16(bytes, EXTENT_HEADER.magic) !== EXTENT_MAGIC) return 'no header';
  if (capacity > room || capacity < room - SPARE_ENTRIES) return `a capacity of ${capacity} entries instead of ${room}`;
  if (count > capacity || (count === 0 && depth > 0)) return `a count of ${count} entries`;
  if (depth > MAX_EXTENT_DEPTH) return `a depth of ${depth}`;

  const written: Extent[] = [];
  const unwritten: Extent[] = [];
  const children: ExtentNode['children'][number][] = [];
  let end = 0;
  for (let at = EXTENT_HEADER.bytes; at < EXTENT_HEADER.bytes + count * EXTENT.bytes; at += EXTENT.bytes) {
    const index = getLe32(bytes, at + EXTENT.first);
    if (index < end) return `entries that overlap or are out of order at file block ${index}`;
    if (depth > 0) {
      children.push({ index, block: address(bytes, at + EXTENT_INDEX.block, at + EXTENT_INDEX.blockHigh) });
      end = index + 1;
      continue;
    }
    const stored = getLe16(bytes, at + EXTENT.length);
    const length = stored > MAX_EXTENT_BLOCKS ? stored - MAX_EXTENT_BLOCKS : stored;
    end = index + length;
    if (length === 0 || end > MAX_FILE_BLOCKS) return `an extent of ${length} blocks at file block ${index}`;
    const block = address(bytes, at + EXTENT.block, at + EXTENT.blockHigh);
    (length === stored ? written : unwritten).push({ index, block, length });
  }
  const first = count === 0 ? undefined : getLe32(bytes, EXTENT_HEADER.bytes + EXTENT.first);
  return { depth, first, end, written, unwritten, children };
}

function address(bytes: Uint8Array, lowAt: number, highAt: number): BlockNumber {
  const high = getLe16(bytes, highAt);
  return high === 0 ? getLe32(bytes, lowAt) : getLe32(bytes, lowAt) + high * 2 ** 32;
}
