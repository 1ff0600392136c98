/** The cuts that agree with one recovered tree in all but the content of its files. */
import { covers, rangesOf } from '../model/ranges.ts';
import { type File, type NodeId, nodeOf } from '../model/state.ts';
import type { Tree, TreeNode } from '../tree.ts';
import { isAllocatedAs } from './allocation.ts';
import type { BlockPair, ContractOptions } from './block-rules.ts';
import type { Cut, Linearizations } from './linearizations.ts';
import { Shape } from './shape.ts';

/** A cut that has a recovered tree's shape, attributes and preallocated blocks. */
export interface Match {
  readonly cut: Cut;
  readonly files: readonly TreeNode[];
  /** The same files in the model. */
  readonly ids: readonly NodeId[];
  slots: BlockPair[] | undefined;
  until: number | undefined;
}

/** A legal state is usually explained by the first cut that is tried, so each is compared only once it is asked for. */
export class Matches {
  /** Those that may match, in order. */
  readonly cuts: readonly Cut[];
  private readonly shape: Shape;
  private readonly compared: (Match | 'differs' | undefined)[];

  constructor(
    readonly tree: Tree,
    linearizations: Linearizations,
    private readonly options: ContractOptions,
  ) {
    this.shape = new Shape(tree.root, !options.delalloc);
    this.cuts = linearizations.cutsWithDigest(this.shape.digest);
    this.compared = new Array(this.cuts.length);
  }

  /** Undefined if that one of `cuts` does not match. */
  at(index: number): Match | undefined {
    const known = this.compared[index] ?? this.compare(this.cuts[index]);
    this.compared[index] = known;
    return known === 'differs' ? undefined : known;
  }

  all(): Match[] {
    return this.cuts.map((_, index) => this.at(index)).filter((match) => match !== undefined);
  }

  private compare(cut: Cut): Match | 'differs' {
    const { state } = cut.point;
    const { files } = this.shape;
    const ids = this.shape.filesIn(state);
    if (ids === undefined) return 'differs';
    for (let at = 0; at < files.length; at++)
      if (!isAllocatedAs(files[at], nodeOf(state, ids[at]), this.options)) return 'differs';
    return { cut, files, ids, slots: undefined, until: undefined };
  }
}

/** Whether something holds for each block that either side has, written or not, within the recovered size. It stops at the first no. */
export function everySlot({ cut, files, ids }: Match, blockSize: number, holds: (slot: BlockPair) => boolean): boolean {
  for (let ordinal = 0; ordinal < files.length; ordinal++) {
    const { size, extents } = files[ordinal];
    if (size === 0) continue;
    const id = ids[ordinal];
    const file = nodeOf<File>(cut.point.state, id);
    let shared = 0;
    const holdsAt = (index: number, home: number): boolean => {
      const expected = file.content.at(index);
      if (expected !== undefined) shared++;
      const length = Math.min(blockSize, size - index * blockSize);
      return length <= 0 || holds({ id, file, ordinal, size, index, length, home, expected });
    };
    for (let nth = 0; nth < extents.length; nth++) {
      const { index, block, length } = extents[nth];
      for (let at = 0; at < length; at++) if (!holdsAt(index + at, block + at)) return false;
    }
    if (shared === file.content.count && file.zeroed.size === 0) continue;
    const written = rangesOf(extents);
    const isWrongHole = (index: number): boolean => !covers(written, index) && !holdsAt(index, 0);
    if (file.content.some(isWrongHole)) return false;
    if (file.zeroed.some((_, index) => file.content.at(index) === undefined && isWrongHole(index))) return false;
  }
  return true;
}
