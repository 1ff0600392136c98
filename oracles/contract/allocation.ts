/** Unwritten blocks read as zeros, like holes, so content alone cannot show that one was lost or left behind. */
import type { DataOptions } from '../../engine/fs/calls.ts';
import { covers, rangesOf } from '../model/ranges.ts';
import type { File } from '../model/state.ts';
import type { TreeNode } from '../tree.ts';

/** Whether a recovered file has all that fallocate gave the model's, and no unwritten block without a reason. */
export function isAllocatedAs(
  { extents, unwritten }: TreeNode,
  { preallocated, content }: File,
  { dioreadNolock }: DataOptions,
): boolean {
  for (const { index, length } of unwritten) {
    if (covers(preallocated, index, index + length)) continue;
    for (let at = index; at < index + length; at++)
      if (!(dioreadNolock && content.at(at) !== undefined) && !covers(preallocated, at)) return false;
  }
  if (preallocated.length === 0) return true;
  const allocated = rangesOf([...extents, ...unwritten]);
  return preallocated.every(([from, until]) => covers(allocated, from, until));
}
