/** Says every few seconds that long work goes on. How much is left is mostly unknown, so there is no bar. */
import type { BlockReader } from '../../engine/disk/block.ts';
import { grouped } from '../../reports/plain-text.ts';

export const NOTICE_MILLIS = 5000;
/** Asking the clock costs more than reading a block of zeros. */
const READS_PER_STEP = 1024;

export class Progress {
  private dueMillis: number;
  private isWriting = false;

  constructor(
    private readonly tell: (message: string) => void,
    private readonly nowMillis = () => performance.now(),
  ) {
    this.dueMillis = nowMillis() + NOTICE_MILLIS;
  }

  /** For work that never yields. `describe` is called only if a notice is due. */
  step(describe: () => string): void {
    const now = this.nowMillis();
    if (now < this.dueMillis) return;
    this.dueMillis = now + NOTICE_MILLIS;
    this.tell(describe());
  }

  async during<T>(work: Promise<T>, message: string): Promise<T> {
    const timer = setInterval(() => this.step(() => message), NOTICE_MILLIS / 10);
    try {
      return await work;
    } finally {
      clearInterval(timer);
    }
  }

  /** The same image, whose reads are counted until writing starts. */
  checking(image: BlockReader): BlockReader {
    return watching(image, (reads) => {
      if (!this.isWriting) this.step(() => `${grouped(reads)} blocks read so far`);
    });
  }

  /** The same image, which is about to be read from start to end and written to `path`. */
  writing(path: string, image: BlockReader): BlockReader {
    this.isWriting = true;
    return watching(image, (reads) =>
      this.step(() => `writing ${path}: ${Math.floor((100 * reads) / image.blockCount)}%`),
    );
  }
}

function watching(image: BlockReader, onStep: (reads: number) => void): BlockReader {
  let reads = 0;
  return {
    blockSize: image.blockSize,
    blockCount: image.blockCount,
    read: (block) => {
      if (++reads % READS_PER_STEP === 0) onStep(reads);
      return image.read(block);
    },
  };
}
