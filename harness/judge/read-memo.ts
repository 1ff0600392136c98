import type { Block, BlockNumber, BlockReader } from '../../engine/disk/block.ts';

/** Either the result, or the block to read next and where each version of it leads. */
class Step<Result> {
  block: BlockNumber = -1;
  result: Result | undefined = undefined;
  readonly versions: Block[] = [];
  readonly next: Step<Result>[] = [];
}

const MAX_STEPS = 200_000;

/**
 * Remembers a pure function of an image by the block versions that it read. A hit reads the same blocks in the same
 * order as the function would, so the explorer branches just as it would have.
 */
export class ReadMemo<Result> {
  private root = new Step<Result>();
  private steps = 0;

  constructor(private readonly compute: (image: BlockReader) => Result) {}

  get(image: BlockReader): Result {
    for (let step = this.root; step.block >= 0 || step.result !== undefined; ) {
      if (step.result !== undefined) return step.result;
      const index = step.versions.lastIndexOf(image.read(step.block));
      if (index < 0) break;
      step = step.next[index];
    }
    return this.learn(image);
  }

  private learn(image: BlockReader): Result {
    if (this.steps > MAX_STEPS) {
      this.root = new Step();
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
      let index = step.versions.lastIndexOf(version);
      if (index < 0) {
        index = step.versions.push(version) - 1;
        step.next.push(new Step());
        this.steps++;
      }
      step = step.next[index];
      return version;
    };
    const result = this.compute({ blockSize: image.blockSize, blockCount: image.blockCount, read });
    step.result = result;
    return result;
  }
}
