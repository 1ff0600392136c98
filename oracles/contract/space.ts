/** The model accepts any ENOSPC. This checks each against an upper bound on the space that can have been in use. */
import type { BlockReader } from '../../engine/disk/block.ts';
import { type CallRecord, type Format, reservedForExtents } from '../../engine/fs/calls.ts';
import { readGeometry } from '../../engine/fs/geometry.ts';
import {
  DIRECT_POINTERS,
  DIRENT_TAIL,
  direntBytes,
  extentCapacity,
  INLINE_TARGET_BYTES,
} from '../../engine/fs/layout.ts';
import type { Effect } from '../model/effect.ts';
import { mostBlocksForRange } from '../model/fallocate.ts';
import { mostBlocksForPage } from '../model/files.ts';
import { covers, sizeOf } from '../model/ranges.ts';
import type { File, ModelNode, NodeId, State } from '../model/state.ts';
import type { Tree } from '../tree.ts';
import type { Point } from './linearizations.ts';

/** A truncate keeps the indirect blocks that span its new size, even if they end up empty. */
const INDIRECT_BLOCKS_KEPT = 3;

function indirectBlocksOf({ content }: File, fanout: number): number {
  const indirect = new Set<string>();
  content.forEach((index) => {
    let rest = index - DIRECT_POINTERS;
    for (let depth = 1; rest >= 0; rest -= fanout ** depth++) {
      if (rest >= fanout ** depth) continue;
      for (let level = 1; level <= depth; level++)
        indirect.add(`${depth} ${level} ${Math.floor(rest / fanout ** level)}`);
    }
  });
  return indirect.size;
}

/** Without the blocks of an extent tree, which depend on where the data lies. */
function blocksOf(node: ModelNode | undefined, { fs, blockSize }: Format): number {
  if (node === undefined) return 0;
  if (node.type === 'dir') return 1;
  if (node.type === 'symlink') return Buffer.byteLength(node.target) >= INLINE_TARGET_BYTES ? 1 : 0;
  if (fs === 'ext3') return node.content.count + indirectBlocksOf(node, blockSize / 4);
  let blocks = sizeOf(node.preallocated);
  node.content.forEach((index) => {
    if (!covers(node.preallocated, index)) blocks++;
  });
  return blocks;
}

/** How many blocks `after` uses beyond `before`. */
function growth(before: State, after: State, format: Format): number {
  let blocks = 0;
  after.nodes.forEachChange(before.nodes, (_, old, node) => {
    blocks += blocksOf(node, format) - blocksOf(old, format);
  });
  return blocks;
}

/** The blocks that the model does not see: those that directories grew by, and those that truncates kept. */
function hiddenBlocks(
  history: readonly CallRecord[],
  before: number,
  mounted: Tree,
  { fs, blockSize }: Format,
): number {
  let blocks = 0;
  const names = [...(mounted.root.entries?.keys() ?? [])];
  let entryBytes = names.reduce((sum, name) => sum + name.length + 12, fs === 'ext3' ? 24 : 24 + DIRENT_TAIL.bytes);
  const isFresh = names.length === 1;
  for (const { call, result, invokedAt } of history) {
    if (invokedAt >= before || result.kind === 'error') continue;
    if (fs === 'ext3' && 'size' in call && call.size > DIRECT_POINTERS * blockSize) blocks += INDIRECT_BLOCKS_KEPT;
    const adds = call.op === 'mkdir' || call.op === 'symlink' || (call.op === 'open' && call.flags.includes('O_CREAT'));
    const path = 'to' in call ? call.to : adds ? call.path : undefined;
    if (path === undefined) continue;
    // A symlink's target can become a name too, when a file is created through it.
    entryBytes += direntBytes(Buffer.byteLength(path) + (call.op === 'symlink' ? Buffer.byteLength(call.target) : 0));
    // No directory can be full before a block's worth of entries was made. After that, any new name may grow one.
    if (entryBytes > blockSize || !isFresh) blocks += fs === 'ext3' ? 1 + 1 / DIRECT_POINTERS : 2;
  }
  return Math.ceil(blocks);
}

/** The free blocks that are kept for extent trees, and the most that the trees have grown by along some steps. */
function extentBlocks(points: readonly Point[], image: BlockReader, format: Format): number {
  if (format.fs === 'ext3') return 0;
  const geometry = readGeometry(image);
  if ('problem' in geometry) return 0;
  const mostBlocks = new Map<NodeId, number>();
  for (let at = 1; at < points.length; at++) {
    points[at].state.nodes.forEachChange(points[at - 1].state.nodes, (id, _, node) => {
      mostBlocks.set(id, Math.max(mostBlocks.get(id) ?? 0, blocksOf(node, format)));
    });
  }
  let blocks = reservedForExtents(geometry);
  // Each block may be an extent. A tree leaves its inode with the fifth, and a split leaves nodes half full.
  for (const extents of mostBlocks.values()) {
    if (extents > extentCapacity(INLINE_TARGET_BYTES))
      blocks += 1 + Math.floor((4 * extents) / extentCapacity(format.blockSize));
  }
  return blocks;
}

interface Observed {
  readonly history: readonly CallRecord[];
  readonly tree: Tree;
  readonly image: BlockReader;
}

/** The first call of a linearization that reported ENOSPC although space was certainly free. */
export function findNeedlessEnospc(
  points: readonly Point[],
  observed: Observed,
  format: Format,
): CallRecord | undefined {
  for (let at = 0; at + 1 < points.length; at++) {
    const { operation, step } = points[at].edges[0];
    if (step.refused !== undefined && hadRoom(points, at, step.refused, observed, format)) return operation;
  }
  return undefined;
}

function hadRoom(
  points: readonly Point[],
  at: number,
  refused: NonNullable<Effect['refused']>,
  { history, tree: mounted, image }: Observed,
  format: Format,
): boolean {
  const start = points[0].state;
  const { state } = points[at];
  const refusedCall = points[at].edges[0].operation;
  let blocks = growth(start, state, format) + refused.blocks;
  blocks += hiddenBlocks(history, refusedCall.returnedAt, mounted, format);
  let inodes = state.nodes.size - start.nodes.size + refused.inodes;
  // Other calls claim space before they take effect, and give it back after.
  let since = refusedCall.invokedAt;
  for (const other of history) {
    if (other === refusedCall || other.returnedAt <= refusedCall.invokedAt || other.invokedAt >= refusedCall.returnedAt)
      continue;
    since = Math.min(since, other.invokedAt);
    if ('data' in other.call) blocks += mostBlocksForPage(format, other.call.data.length, Number.POSITIVE_INFINITY);
    if (other.call.op === 'fallocate' && other.result.kind === 'ok')
      blocks += mostBlocksForRange(format.blockSize, other.call);
  }
  for (let earlier = 0; earlier < at; earlier++) {
    const { state: before, edges } = points[earlier];
    if (edges[0].operation.returnedAt <= since) continue;
    blocks += Math.max(0, -growth(before, edges[0].step.state, format));
    inodes += Math.max(0, before.nodes.size - edges[0].step.state.nodes.size);
  }
  if (blocks > mounted.freeBlocks || inodes > mounted.freeInodes) return false;
  const begun = points.filter(
    (_, index) => index <= at || points[index - 1].edges[0].operation.invokedAt < refusedCall.returnedAt,
  );
  return blocks + extentBlocks(begun, image, format) <= mounted.freeBlocks;
}
