/** Hands a disk to another program as a file, and takes it back. Thousands pass through, so little is copied. */
import { closeSync, ftruncateSync, openSync, readSync, writeSync } from 'node:fs';
import { Block, type BlockNumber, type BlockReader, sameBytes } from '../../engine/disk/block.ts';

const BLOCKS_PER_READ = 64;
const isBlank = (bytes: Uint8Array): boolean => bytes.every((byte) => byte === 0);
let chunk = Buffer.alloc(0);

export function saveDisk(path: string, image: BlockReader): void {
  const fd = openSync(path, 'w');
  try {
    ftruncateSync(fd, image.blockCount * image.blockSize);
    for (let block = 0; block < image.blockCount; block++) {
      const version = image.read(block);
      if (version.parse(isBlank)) continue;
      for (let done = 0; done < image.blockSize; ) {
        done += writeSync(fd, version.bytes, done, image.blockSize - done, block * image.blockSize + done);
      }
    }
  } finally {
    closeSync(fd);
  }
}

/** Reads the whole file. Blocks that are as in `before` are shared with it. */
export function loadDisk(path: string, before: BlockReader): BlockReader {
  const { blockSize, blockCount } = before;
  const changes = new Map<BlockNumber, Block>();
  if (chunk.length !== BLOCKS_PER_READ * blockSize) chunk = Buffer.alloc(BLOCKS_PER_READ * blockSize);
  const fd = openSync(path, 'r');
  try {
    for (let block = 0; block < blockCount; block++) {
      const start = (block % BLOCKS_PER_READ) * blockSize;
      if (start === 0) chunk.fill(0, readSync(fd, chunk, 0, chunk.length, block * blockSize));
      const bytes = chunk.subarray(start, start + blockSize);
      if (!sameBytes(bytes, before.read(block).bytes)) changes.set(block, new Block(bytes).copy());
    }
  } finally {
    closeSync(fd);
  }
  return { blockSize, blockCount, read: (block) => changes.get(block) ?? before.read(block) };
}
