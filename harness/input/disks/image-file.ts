/** An ext2, ext3 or ext4 file system in a file, or in a partition of it, read on demand. */
import { Block, type BlockNumber, type BlockReader, isZero } from '../../../engine/disk/block.ts';
import { type BadSuperblock, type Geometry, parseSuperblock } from '../../../engine/fs/geometry.ts';
import { SUPERBLOCK_BYTES, SUPERBLOCK_START } from '../../../engine/fs/layout.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { grouped } from '../../../reports/plain-text.ts';
import { BinaryFile, MAX_UNPACKED_BYTES, tooLargeToUnpack } from './binary-file.ts';
import { subjectOf } from './conversion.ts';
import { findFileSystem, mayBePartitioned, type Placement } from './find-file-system.ts';
import { type Bytes, bytesIn, type Partition, sliceOf } from './partition.ts';

/** Blocks are read this many bytes at a time. */
const CHUNK_BYTES = 32 * 1024;
/** Chunks of zeros share their memory, so only the others count. */
const CHUNKS_KEPT = 768;
const ZERO_CHUNKS_KEPT = 100_000;

export interface ImageOptions {
  /** The number of the partition to read, for a whole disk. */
  readonly partition?: number;
  /** A caller that reads the same blocks again and again gives more than 1. */
  readonly cacheFactor?: number;
}

export class ImageFile implements BlockReader {
  readonly blockCount: number;
  /** Undefined if the file system has the whole file to itself. */
  readonly partition: Partition | undefined;
  /** For the user, on how the partition was chosen. */
  readonly notices: readonly string[];
  private readonly blocksPerChunk: number;
  private readonly zero: Block;
  private readonly chunks = new Map<number, Block[]>();
  private readonly zeroChunks = new Set<number>();
  private readonly scratch = new Uint8Array(CHUNK_BYTES);

  private constructor(
    private readonly file: BinaryFile,
    { partition, notices }: Placement,
    readonly blockSize: number,
    private readonly chunksKept: number,
  ) {
    this.partition = partition;
    this.notices = notices;
    this.blockCount = Math.floor((partition ?? file).size / blockSize);
    this.blocksPerChunk = CHUNK_BYTES / blockSize;
    this.zero = new Block(new Uint8Array(blockSize));
  }

  /** Refuses what is no such image, is cut short, or has unsupported features. A damaged superblock is left for recovery. */
  static async open(path: string, { partition: wanted, cacheFactor = 1 }: ImageOptions = {}): Promise<ImageFile> {
    const file = await BinaryFile.open(path, (start, origin) => {
      const head = bytesIn(start);
      if (mayBePartitioned(head)) return;
      findFileSystem(head, origin, wanted);
      const geometry = geometryOf(path, head);
      if (origin.isPacked && bytesOf(geometry) > MAX_UNPACKED_BYTES) throw tooLargeToUnpack(path);
    });
    try {
      const placement = findFileSystem(file, file.origin, wanted);
      const name = subjectOf(path, placement.partition);
      const volume = placement.partition === undefined ? file : sliceOf(file, placement.partition);
      const geometry = geometryOf(name, volume);
      if (volume.size < bytesOf(geometry)) {
        throw new InputError(
          `${name} is cut short: it has ${grouped(volume.size)} bytes, but its superblock says ${grouped(bytesOf(geometry))}.`,
        );
      }
      const blockSize = 'problem' in geometry ? SUPERBLOCK_BYTES : geometry.blockSize;
      return new ImageFile(file, placement, blockSize, CHUNKS_KEPT * cacheFactor);
    } catch (error) {
      file.close();
      throw error;
    }
  }

  /** The size of the whole input, in bytes. */
  get diskSize(): number {
    return this.file.size;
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
    this.file.readInto(this.scratch, (this.partition?.start ?? 0) + index * CHUNK_BYTES);
    // The last chunk may reach into the next partition.
    this.scratch.fill(0, Math.max(0, this.blockCount * this.blockSize - index * CHUNK_BYTES));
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

function geometryOf(name: string, volume: Bytes): Geometry | BadSuperblock {
  const geometry = parseSuperblock(volume.read(SUPERBLOCK_START, SUPERBLOCK_BYTES));
  if ('problem' in geometry && geometry.unsupported) throw new InputError(`${name}: ${geometry.problem}.`);
  return geometry;
}

function bytesOf(geometry: Geometry | BadSuperblock): number {
  return 'problem' in geometry ? 0 : geometry.blockCount * geometry.blockSize;
}
