/** Finds the crash states that keep an append's data but not its size. Only a later mount can trip over those bytes. */
import { isZero } from '../../engine/disk/block.ts';
import type { Explorer } from '../explore/explorer.ts';
import type { Option } from '../explore/timeline.ts';
import type { Inspection } from './inspector.ts';

/** A content of some file's last block, possible in the current leaf, that has bytes beyond the end of the file. */
export function dirtyTailIn(explorer: Explorer, { replay, checked }: Inspection): Option | undefined {
  const nodes = checked.tree === undefined ? [] : [checked.tree.root];
  for (const { type, size, extents, entries } of nodes) {
    if (entries !== undefined) nodes.push(...entries.values());
    const last = extents.at(-1);
    if (type !== 'file' || last === undefined || (last.index + last.length) * explorer.blockSize <= size) continue;
    const home = last.block + last.length - 1;
    if (replay.bindings.has(home)) continue;
    const dirty = explorer.optionsOf(home)?.findLast(({ data }) => !isZero(data.bytes, size % explorer.blockSize));
    if (dirty !== undefined) return dirty;
  }
  return undefined;
}
