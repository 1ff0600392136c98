/** An ext2 or ext3 image in a file, read on demand. */
import { Block, type BlockNumber, type BlockReader, getLe16, isZero } from '../../engine/disk/block.ts';
import { type BadSuperblock, type Geometry, parseSuperblock } from '../../engine/fs/geometry.ts';
import { EXT_MAGIC, SUPERBLOCK, SUPERBLOCK_BYTES, SUPERBLOCK_START } from '../../engine/fs/layout.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { grouped } from '../../reports/plain-text.ts';
import { BinaryFile, MAX_UNPACKED_BYTES, tooLargeToUnpack } from './binary-file.ts';

/** Blocks are read this many bytes at a time. */
const CHUNK_BYTES = 32 * 1024;
/** Chunks of zeros share their memory, so only the others count. */
const CHUNKS_KEPT = 768;
const ZERO_CHUNKS_KEPT = 100_000;
const HEAD_BYTES = SUPERBLOCK_START + SUPERBLOCK_BYTES;

export class ImageFile implements BlockReader {
  readonly blockCount: number;
  private readonly blocksPerChunk: number;
  private readonly zero: Block;
  private readonly chunks = new Map<number, Block[]>();
  private readonly zeroChunks = new Set<number>();
  private readonly scratch = new Uint8Array(CHUNK_BYTES);

  private constructor(
    private readonly file: BinaryFile,
    readonly blockSize: number,
    private readonly chunksKept: number,
  ) {
    this.blockCount = Math.floor(file.size / blockSize);
    this.blocksPerChunk = CHUNK_BYTES / blockSize;
    this.zero = new Block(new Uint8Array(blockSize));
  }

  /**
   * Refuses what is no such image, is cut short, or has features beyond ext3. A damaged superblock is left for
   * recovery to report. A caller that reads the same blocks again and again gives a larger `cacheFactor`.
   */
  static async open(path: string, cacheFactor = 1): Promise<ImageFile> {
    const file = await BinaryFile.open(path, (head, isUnpacked) => {
      const geometry = geometryOf(path, head);
      if (isUnpacked && bytesOf(geometry) > MAX_UNPACKED_BYTES) throw tooLargeToUnpack(path);
    });
    const geometry = geometryOf(path, file.read(0, HEAD_BYTES));
    if (file.size < bytesOf(geometry)) {
      file.close();
      throw new InputError(
        `${path} is cut short: it has ${grouped(file.size)} bytes, but its superblock says ${grouped(bytesOf(geometry))}.`,
      );
    }
    return new ImageFile(
      file,
      'problem' in geometry ? SUPERBLOCK_BYTES : geometry.blockSize,
      CHUNKS_KEPT * cacheFactor,
    );
  }

  read(block: BlockNumber): Block {
    const index = Math.floor(block / this.blocksPerChunk);
    if (this.zeroChunks.has(index)) return this.zero;
    return (this.chunks.get(index) ?? this.load(index))?.[block % this.blocksPerChunk] ?? this.zero;
  }

  close(): void {
    this.file.close();
  }

  /** Undefined for a chunk of zeros. */
  private load(index: number): Block[] | undefined {
    this.file.readInto(this.scratch, index * CHUNK_BYTES);
    if (isZero(this.scratch)) {
      if (this.zeroChunks.size >= ZERO_CHUNKS_KEPT) this.zeroChunks.clear();
      this.zeroChunks.add(index);
      return undefined;
    }
    const bytes = this.scratch.slice();
    const blocks = Array.from({ length: this.blocksPerChunk }, (_, at) => {
      const piece = bytes.subarray(at * this.blockSize, (at + 1) * this.blockSize);
      return isZero(piece) ? this.zero : new Block(piece);
    });
    if (this.chunks.size >= this.chunksKept) this.chunks.delete(this.chunks.keys().next().value as number);
    this.chunks.set(index, blocks);
    return blocks;
  }
}

function geometryOf(path: string, head: Uint8Array): Geometry | BadSuperblock {
  const superblock = head.subarray(SUPERBLOCK_START, HEAD_BYTES);
  if (head.length === 0) throw new InputError(`${path} is empty.`);
  if (superblock.length < SUPERBLOCK_BYTES || getLe16(superblock, SUPERBLOCK.magic) !== EXT_MAGIC)
    throw new InputError(`${path} is not an ext2 or ext3 image: there is no superblock at byte ${SUPERBLOCK_START}.`);
  const geometry = parseSuperblock(superblock);
  if ('problem' in geometry && geometry.unsupported) throw new InputError(`${path}: ${geometry.problem}.`);
  return geometry;
}

function bytesOf(geometry: Geometry | BadSuperblock): number {
  return 'problem' in geometry ? 0 : geometry.blockCount * geometry.blockSize;
}
