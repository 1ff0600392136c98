import type { Block, BlockNumber, BlockReader } from '../../engine/disk/block.ts';
import type { Tree } from '../../oracles/tree.ts';

/** Where one version of a block leads: to the result, or to the block to read next. */
class MemoNode<Result> {
  block: BlockNumber = -1;
  result: Result | undefined = undefined;
  /** The step for the newest version seen of `block`. The others follow from it, by `older`. */
  newest: MemoNode<Result> | undefined = undefined;
  older: MemoNode<Result> | undefined = undefined;

  constructor(
    readonly version: Block | undefined,
    readonly parent: MemoNode<Result> | undefined,
  ) {}

  after(version: Block): MemoNode<Result> | undefined {
    let next = this.newest;
    while (next !== undefined && next.version !== version) next = next.older;
    return next;
  }

  add(version: Block): MemoNode<Result> {
    const next = new MemoNode(version, this);
    next.older = this.newest;
    this.newest = next;
    return next;
  }

  remove(gone: MemoNode<Result>): void {
    if (this.newest === gone) this.newest = gone.older;
    for (let next = this.newest; next !== undefined; next = next.older)
      if (next.older === gone) next.older = gone.older;
  }
}

const MAX_STEPS = 200_000;
/**
 * Room for trees, in names and extents. Where flushes work, the explorer hardly ever returns to any but the last few
 * results, and a large tree is best dropped before V8 takes it for old. So the room grows only as it proves too small.
 */
const FIRST_ROOM = 4000;
const MOST_ROOM = 200_000;
/** So many are kept however large they are. */
const LEAST_RESULTS = 2;
const MOST_FORGOTTEN = 10_000;

/**
 * Remembers a pure check of an image by the block versions that it read. A hit reads the same blocks in the same
 * order as the check would, so the explorer branches just as it would have.
 */
export class ReadMemo<Result extends { readonly tree?: Tree | undefined }> {
  private readonly root = new MemoNode<Result>(undefined, undefined);
  private steps = 0;
  /** The steps that have results, oldest first. */
  private readonly kept: { readonly step: MemoNode<Result>; readonly items: number }[] = [];
  private items = 0;
  private room = FIRST_ROOM;
  /** Fingerprints of what forgotten results read. They decide nothing but the room. */
  private readonly forgotten = new Set<number>();

  constructor(private readonly compute: (image: BlockReader) => Result) {}

  get(image: BlockReader): Result {
    let step: MemoNode<Result> | undefined = this.root;
    while (step !== undefined && step.block >= 0) step = step.after(image.read(step.block));
    return step?.result ?? this.learn(image);
  }

  private learn(image: BlockReader): Result {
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
        next = step.add(version);
        this.steps++;
      }
      step = next;
      return version;
    };
    try {
      return this.keep(this.compute({ blockSize: image.blockSize, blockCount: image.blockCount, read }), step);
    } catch (error) {
      // The explorer ends some visits by throwing from a read.
      this.prune(step);
      throw error;
    }
  }

  private keep(result: Result, step: MemoNode<Result>): Result {
    const items = result.tree === undefined ? 1 : itemsIn(result.tree);
    if (this.forgotten.size > 0 && this.forgotten.has(fingerprintOf(step)))
      this.room = Math.min(MOST_ROOM, Math.max(this.room, this.items) + items);
    step.result = result;
    this.kept.push({ step, items });
    this.items += items;
    while ((this.items > this.room || this.steps > MAX_STEPS) && this.kept.length > LEAST_RESULTS) this.forgetOldest();
    return result;
  }

  private forgetOldest(): void {
    const [oldest] = this.kept.splice(0, 1);
    this.items -= oldest.items;
    if (this.forgotten.size >= MOST_FORGOTTEN) this.forgotten.clear();
    this.forgotten.add(fingerprintOf(oldest.step));
    oldest.step.result = undefined;
    this.prune(oldest.step);
  }

  /** Removes a step that has no result, and those that lead to it alone. */
  private prune(end: MemoNode<Result>): void {
    for (let step = end; step.parent !== undefined && step.newest === undefined; step = step.parent) {
      step.parent.remove(step);
      this.steps--;
    }
  }
}

const serials = new WeakMap<Block, number>();
let lastSerial = 0;

/** A hash of the versions that lead to a step. */
function fingerprintOf(end: MemoNode<unknown>): number {
  let hash = 0;
  for (let step: MemoNode<unknown> | undefined = end; step?.version !== undefined; step = step.parent) {
    const serial = serials.get(step.version) ?? ++lastSerial;
    if (serial === lastSerial) serials.set(step.version, serial);
    hash = Math.imul(hash ^ serial, 0x01000193);
  }
  return hash;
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
