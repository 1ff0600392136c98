/** The model accepts any ENOSPC. This checks each against an upper bound on the space that can have been in use. */
import { BLOCK_BYTES, type CallRecord } from '../../engine/fs/calls.ts';
import { DIRECT_POINTERS, direntBytes, INLINE_TARGET_BYTES } from '../../engine/fs/layout.ts';
import { mostBlocksForPage } from '../model/files.ts';
import type { ModelNode, State } from '../model/state.ts';
import type { Tree } from '../tree.ts';
import type { Point } from './linearizations.ts';

const FANOUT = BLOCK_BYTES / 4;
/** A truncate keeps the indirect blocks that span its new size, even if they end up empty. */
const INDIRECT_BLOCKS_KEPT = 3;

function blocksOf(node: ModelNode): number {
  if (node.type === 'dir') return 1;
  if (node.type === 'symlink') return Buffer.byteLength(node.target) >= INLINE_TARGET_BYTES ? 1 : 0;
  const indirect = new Set<string>();
  node.content.forEach((index) => {
    let rest = index - DIRECT_POINTERS;
    for (let depth = 1; rest >= 0; rest -= FANOUT ** depth++) {
      if (rest >= FANOUT ** depth) continue;
      for (let level = 1; level <= depth; level++)
        indirect.add(`${depth} ${level} ${Math.floor(rest / FANOUT ** level)}`);
    }
  });
  return node.content.count + indirect.size;
}

/** How many blocks `after` uses beyond `before`. */
function growth(before: State, after: State): number {
  let blocks = 0;
  for (const [id, node] of after.nodes) if (before.nodes.get(id) !== node) blocks += blocksOf(node);
  for (const [id, node] of before.nodes) if (after.nodes.get(id) !== node) blocks -= blocksOf(node);
  return blocks;
}

/** The blocks that the model does not see: those that directories grew by, and those that truncates kept. */
function hiddenBlocks(history: readonly CallRecord[], before: number, mounted: Tree): number {
  let blocks = 0;
  let entryBytes = [...(mounted.root.entries?.keys() ?? [])].reduce((sum, name) => sum + name.length + 12, 24);
  const isFresh = mounted.root.entries?.size === 1;
  for (const { call, result, invokedAt } of history) {
    if (invokedAt >= before || result.kind === 'error') continue;
    if ('size' in call && call.size > DIRECT_POINTERS * BLOCK_BYTES) blocks += INDIRECT_BLOCKS_KEPT;
    const adds = call.op === 'mkdir' || call.op === 'symlink' || (call.op === 'open' && call.flags.includes('O_CREAT'));
    const path = 'to' in call ? call.to : adds ? call.path : undefined;
    if (path === undefined) continue;
    // A symlink's target can become a name too, when a file is created through it.
    entryBytes += direntBytes(Buffer.byteLength(path) + (call.op === 'symlink' ? Buffer.byteLength(call.target) : 0));
    // No directory can be full before a block's worth of entries was made. After that, any new name may grow one.
    if (entryBytes > BLOCK_BYTES || !isFresh) blocks += 1 + 1 / DIRECT_POINTERS;
  }
  return Math.ceil(blocks);
}

/** The first call of a linearization that reported ENOSPC although space was certainly free. */
export function findNeedlessEnospc(
  points: readonly Point[],
  history: readonly CallRecord[],
  mounted: Tree,
): CallRecord | undefined {
  const start = points[0].state;
  for (let at = 0; at + 1 < points.length; at++) {
    const { operation: refusedCall, step } = points[at].edges[0];
    if (step.refused === undefined) continue;
    const { state } = points[at];
    let blocks = growth(start, state) + hiddenBlocks(history, refusedCall.returnedAt, mounted) + step.refused.blocks;
    let inodes = state.nodes.size - start.nodes.size + step.refused.inodes;
    // Other calls claim space before they take effect, and give it back after.
    let since = refusedCall.invokedAt;
    for (const other of history) {
      if (
        other === refusedCall ||
        other.returnedAt <= refusedCall.invokedAt ||
        other.invokedAt >= refusedCall.returnedAt
      )
        continue;
      since = Math.min(since, other.invokedAt);
      if ('data' in other.call) blocks += mostBlocksForPage(other.call.data.length, Number.POSITIVE_INFINITY);
    }
    for (let earlier = 0; earlier < at; earlier++) {
      const { state: before, edges } = points[earlier];
      if (edges[0].operation.returnedAt <= since) continue;
      blocks += Math.max(0, -growth(before, edges[0].step.state));
      inodes += Math.max(0, before.nodes.size - edges[0].step.state.nodes.size);
    }
    if (blocks <= mounted.freeBlocks && inodes <= mounted.freeInodes) return refusedCall;
  }
  return undefined;
}
