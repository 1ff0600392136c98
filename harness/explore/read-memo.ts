import type { Block, BlockNumber, BlockReader } from '../../engine/disk/block.ts';
import type { Tree } from '../../oracles/tree.ts';

/** Where one version of a block leads: to the result, or to the block to read next. */
class Step<Result> {
  block: BlockNumber = -1;
  result: Result | undefined = undefined;
  /** The step for the newest version seen of `block`. The others follow from it, by `older`. */
  newest: Step<Result> | undefined = undefined;

  constructor(
    readonly version: Block | undefined,
    readonly older: Step<Result> | undefined,
  ) {}

  after(version: Block): Step<Result> | undefined {
    let next = this.newest;
    while (next !== undefined && next.version !== version) next = next.older;
    return next;
  }
}

const MAX_STEPS = 200_000;
/** The names and extents of all trees that are kept. Few enough that a large tree is dropped before V8 takes it for old. */
const MAX_ITEMS = 4000;
/** The explorer goes back and forth among the last few results, so those are kept however large they are. */
const LEAST_RESULTS = 2;

/**
 * Remembers a pure check of an image by the block versions that it read. A hit reads the same blocks in the same
 * order as the check would, so the explorer branches just as it would have.
 */
export class ReadMemo<Result extends { readonly tree?: Tree | undefined }> {
  private root = new Step<Result>(undefined, undefined);
  private steps = 0;
  /** The steps that have results, oldest first. */
  private readonly kept: { readonly step: Step<Result>; readonly items: number }[] = [];
  private items = 0;

  constructor(private readonly compute: (image: BlockReader) => Result) {}

  get(image: BlockReader): Result {
    let step: Step<Result> | undefined = this.root;
    while (step !== undefined && step.block >= 0) step = step.after(image.read(step.block));
    return step?.result ?? this.learn(image);
  }

  private learn(image: BlockReader): Result {
    if (this.steps > MAX_STEPS) {
      this.root = new Step<Result>(undefined, undefined);
      this.steps = 0;
    }
    let step = this.root;
    const seen = new Map<BlockNumber, Block>();
    const read = (block: BlockNumber): Block => {
      let version = seen.get(block);
      if (version !== undefined) return version;
      version = image.read(block);
      seen.set(block, version);
      step.block = block;
      let next = step.after(version);
      if (next === undefined) {
        next = new Step(version, step.newest);
        step.newest = next;
        this.steps++;
      }
      step = next;
      return version;
    };
    const result = this.compute({ blockSize: image.blockSize, blockCount: image.blockCount, read });
    this.keep(step, result);
    return result;
  }

  private keep(step: Step<Result>, result: Result): void {
    const items = result.tree === undefined ? 1 : itemsIn(result.tree);
    step.result = result;
    this.kept.push({ step, items });
    this.items += items;
    while (this.items > MAX_ITEMS && this.kept.length > LEAST_RESULTS) {
      const [oldest] = this.kept.splice(0, 1);
      oldest.step.result = undefined;
      this.items -= oldest.items;
    }
  }
}

function itemsIn({ root }: Tree): number {
  let extents = 0;
  const nodes = [root];
  for (const node of nodes) {
    extents += node.extents.length + node.unwritten.length;
    if (node.entries !== undefined) for (const child of node.entries.values()) nodes.push(child);
  }
  return nodes.length + extents;
}
