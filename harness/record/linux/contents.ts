/** The blocks of a transcript, which its other parts name by number. */
import { gunzipSync, gzipSync } from 'node:zlib';
import { type Block, splitIntoBlocks } from '../../../engine/disk/block.ts';
import { InputError } from '../../../engine/sim/errors.ts';

const MAX_CONTENT_BYTES = 2 ** 30;

/** A transcript may come from a file, so nothing in it is taken on trust. */
export function demand(condition: unknown, what: string): asserts condition {
  if (!condition) throw new InputError(`its transcript is damaged: ${what}.`);
}

/** Each distinct block once. A log copy and its checkpoint then share one, and so do fsck's results for them. */
export class Contents {
  private readonly numbers = new Map<string, number>();
  private readonly blocks: Uint8Array[] = [];

  constructor(readonly blockSize: number) {}

  add(bytes: Uint8Array): number[] {
    return Array.from({ length: bytes.length / this.blockSize }, (_, at) => {
      const block = Buffer.from(bytes.buffer, bytes.byteOffset + at * this.blockSize, this.blockSize);
      const key = block.toString('latin1');
      const number = this.numbers.get(key) ?? this.blocks.push(block) - 1;
      this.numbers.set(key, number);
      return number;
    });
  }

  packed(): string {
    return gzipSync(Buffer.concat(this.blocks), { level: 1 }).toString('base64');
  }
}

export function unpack(packed: string, blockSize: number): Block[] {
  let bytes: Buffer | undefined;
  try {
    bytes = gunzipSync(Buffer.from(packed, 'base64'), { maxOutputLength: MAX_CONTENT_BYTES });
  } catch {
    bytes = undefined;
  }
  demand(bytes !== undefined && bytes.length % blockSize === 0, 'its contents are not whole blocks in gzip and base64');
  return splitIntoBlocks(bytes, blockSize);
}
