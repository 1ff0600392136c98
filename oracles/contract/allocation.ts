/** Unwritten blocks read as zeros, like holes, so content alone cannot show that one was lost or left behind. */
import type { ModelOptions } from '../model/effect.ts';
import { covers, type Ranges, rangesOf } from '../model/ranges.ts';
import type { File } from '../model/state.ts';
import type { TreeNode } from '../tree.ts';

/** One recovered file is held against many cuts. */
const allocations = new WeakMap<TreeNode, Ranges>();

function allocatedIn(node: TreeNode): Ranges {
  let ranges = allocations.get(node);
  if (ranges === undefined) {
    ranges = rangesOf([...node.extents, ...node.unwritten]);
    allocations.set(node, ranges);
  }
  return ranges;
}

/** Whether a recovered file has all that fallocate gave the model's, and no unwritten block without a reason. */
export function isAllocatedAs(
  node: TreeNode,
  { preallocated, content }: File,
  { dioreadNolock, isLinux }: ModelOptions,
): boolean {
  // Linux allocates ahead of a call's visible steps, and keeps what a failed one took.
  for (const { index, length } of isLinux ? [] : node.unwritten) {
    if (covers(preallocated, index, index + length)) continue;
    for (let at = index; at < index + length; at++)
      if (!(dioreadNolock && content.at(at) !== undefined) && !covers(preallocated, at)) return false;
  }
  if (preallocated.length === 0) return true;
  const allocated = allocatedIn(node);
  return preallocated.every(([from, until]) => covers(allocated, from, until));
}
