/** Lists the blocks of a file that recovery itself reads, and that has no holes: the journal, or the orphan file. */
import { type BlockNumber, type BlockReader, getLe32 } from '../../disk/block.ts';
import type { Geometry } from '../geometry.ts';
import { DIRECT_POINTERS, POINTERS } from '../layout.ts';
import { depthOf, entriesOf } from './extent-nodes.ts';

export interface FileMap {
  /** Shorter than was asked for if a hole or a bad pointer came first. */
  readonly blocks: Uint32Array;
  /** The indirect or extent blocks that were read. */
  readonly nodes: readonly BlockNumber[];
}

/** `pointers` starts with the inode's. It maps the first `length` blocks. */
export function mapFile(
  image: BlockReader,
  geometry: Geometry,
  pointers: Uint8Array,
  hasExtents: boolean,
  length: number,
): FileMap {
  const blocks = new Uint32Array(length);
  const nodes: BlockNumber[] = [];
  let mapped = 0;
  const isValid = (block: BlockNumber): boolean => block !== 0 && geometry.holdsBlock(block);
  const enter = (block: BlockNumber): Uint8Array => {
    nodes.push(block);
    return image.read(block).bytes;
  };

  // Both say whether to go on.
  const followPointer = (block: BlockNumber, depth: number): boolean => {
    if (!isValid(block)) return false;
    if (depth === 0) {
      blocks[mapped++] = block;
      return mapped < length;
    }
    const children = enter(block);
    if (depth === 1) {
      const end = Math.min(length, mapped + children.length / 4);
      mapped = copyPointers(children, geometry, blocks, mapped, end);
      return mapped === end && mapped < length;
    }
    for (let at = 0; at < children.length; at += 4) if (!followPointer(getLe32(children, at), depth - 1)) return false;
    return true;
  };
  const followNode = (node: Uint8Array, depth: number): boolean => {
    const entries = entriesOf(node, depth) ?? [];
    for (const { first, block, length: count } of entries) {
      if (first !== mapped || !isValid(block)) return false;
      if (depth > 0 && !followNode(enter(block), depth - 1)) return false;
      for (let at = 0; depth === 0 && at < count; at++) if (!followPointer(block + at, 0)) return false;
    }
    return entries.length > 0;
  };

  if (length > 0 && hasExtents) followNode(pointers.subarray(0, 4 * POINTERS), depthOf(pointers));
  for (let slot = 0; !hasExtents && slot < POINTERS && mapped < length; slot++) {
    if (!followPointer(getLe32(pointers, 4 * slot), Math.max(0, slot + 1 - DIRECT_POINTERS))) break;
  }
  return { blocks: mapped === length ? blocks : blocks.subarray(0, mapped), nodes };
}

/** Fills `blocks` from `start` up to `end` out of one indirect block. Returns where a bad pointer stopped it, or `end`. */
function copyPointers(node: Uint8Array, geometry: Geometry, blocks: Uint32Array, start: number, end: number): number {
  const pointers = new DataView(node.buffer, node.byteOffset, node.length);
  for (let index = start; index < end; index++) {
    const block = pointers.getUint32(4 * (index - start), true);
    if (block === 0 || !geometry.holdsBlock(block)) return index;
    blocks[index] = block;
  }
  return end;
}
