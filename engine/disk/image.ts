import { Block, type BlockNumber, type BlockReader, isZero } from './block.ts';

/** A disk as recovery sees it. */
export interface Image extends BlockReader {
  /**
   * Whether `blocks` hold what the checksums stored in block `anchor` (or beside it) were taken over.
   * `verify` is the real checksum test. An image that stands for many crash states answers without reading them all.
   * Where each block has a checksum of its own, `verifyOne` is the test of one.
   */
  holdsSummed?(
    anchor: BlockNumber,
    blocks: readonly BlockNumber[],
    verify: ChecksumTest,
    verifyOne?: BlockTest,
  ): boolean;
  /** Only for an image that stands for many crash states with torn blocks, where each sector that is read has a cost. */
  readonly bySector?: SectorReader;
}

export interface SectorReader {
  read(block: BlockNumber): Block;
  /** A block whose first `sectors` are right. The others may hold anything. */
  readStart(block: BlockNumber, sectors: number): Block;
  /** Whether a block passes the checksum that it carries over all its own bytes. `verify` is the real test. */
  isSealed(block: BlockNumber, verify: (version: Block) => boolean): boolean;
}

export type ChecksumTest = (versions: readonly Block[]) => boolean;
export type BlockTest = (version: Block, index: number) => boolean;

export function holdsSummed(
  image: Image,
  anchor: BlockNumber,
  blocks: readonly BlockNumber[],
  verify: ChecksumTest,
  verifyOne?: BlockTest,
): boolean {
  return image.holdsSummed?.(anchor, blocks, verify, verifyOne) ?? verify(blocks.map((block) => image.read(block)));
}

/** A disk that was never written. */
export function blankImage(blockSize: number, blockCount: number): BlockReader & { readonly isBlank: true } {
  const zero = new Block(new Uint8Array(blockSize));
  return { blockSize, blockCount, isBlank: true, read: () => zero };
}

/** The blocks that are not all zeros. */
export function storedBlocks(image: BlockReader): Map<BlockNumber, Block> {
  const isLayer = image instanceof LayeredImage;
  const blocks = isLayer ? storedBlocks(image.parent) : new Map<BlockNumber, Block>();
  for (const block of isLayer ? image.changes.keys() : new Array('isBlank' in image ? 0 : image.blockCount).keys()) {
    const version = image.read(block);
    if (isZero(version.bytes)) blocks.delete(block);
    else blocks.set(block, version);
  }
  return blocks;
}

/** A copy-on-write layer: the parent is shared and never changed. */
export class LayeredImage implements BlockReader {
  readonly blockSize: number;
  readonly blockCount: number;

  constructor(
    readonly parent: BlockReader,
    readonly changes = new Map<BlockNumber, Block>(),
  ) {
    this.blockSize = parent.blockSize;
    this.blockCount = parent.blockCount;
  }

  read(block: BlockNumber): Block {
    return this.changes.get(block) ?? this.parent.read(block);
  }

  write(block: BlockNumber, version: Block): void {
    this.changes.set(block, version);
  }

  /** This layer's own copy of a block, to change in place. Nobody may have parsed that copy yet. */
  edit(block: BlockNumber): Uint8Array {
    let version = this.changes.get(block);
    if (version === undefined) {
      version = this.parent.read(block).copy();
      this.changes.set(block, version);
    }
    return version.bytes;
  }
}
