/** Follows one inode's block pointers or extent tree, and claims all that they lead to. */
import type { BlockNumber, BlockReader } from '../../engine/disk/block.ts';
import type { Geometry } from '../../engine/fs/geometry.ts';
import { DIRECT_POINTERS, type FileBlock, type InodeNumber, MAX_FILE_BLOCKS } from '../../engine/fs/layout.ts';
import type { Extent } from '../tree.ts';
import type { BlockUsage } from './block-usage.ts';
import { isExtentBlockIntact, type Seed } from './checksums.ts';
import type { Damage } from './damage.ts';
import { type ExtentNode, parseExtentNode } from './extent-node.ts';
import { type InodeRecord, parsePointers } from './parse.ts';

export interface FileBlocks {
  /** The data blocks that could be claimed. */
  readonly extents: readonly Extent[];
  readonly unwritten: readonly Extent[];
  /** How many blocks the inode leads to, those of its map included. */
  readonly count: number;
}

const NO_EXTENTS: readonly Extent[] = [];
export const NO_BLOCKS: FileBlocks = { extents: NO_EXTENTS, unwritten: NO_EXTENTS, count: 0 };

/** One walk, and what it has found so far. */
interface Walk extends FileBlocks {
  readonly inode: InodeNumber;
  readonly seed: Seed | undefined;
  readonly extents: Extent[];
  readonly unwritten: Extent[];
  count: number;
}

/** A block of a map is entered only if it could be claimed, so cycles end. */
export class BlockMaps {
  constructor(
    private readonly image: BlockReader,
    private readonly geometry: Geometry,
    private readonly usage: BlockUsage,
    private readonly damage: Damage,
  ) {}

  /** `seed` is undefined without metadata_csum. */
  claim(inode: InodeNumber, record: InodeRecord, seed: Seed | undefined): FileBlocks {
    const walk: Walk = { inode, seed, extents: [], unwritten: [], count: 0 };
    const { extentRoot } = record;
    if (extentRoot === undefined) this.claimPointers(walk, record);
    else if (typeof extentRoot !== 'string') this.claimNode(walk, extentRoot, MAX_FILE_BLOCKS);
    else this.damage.corrupt('extent tree', `the root of inode ${inode}'s extent tree has ${extentRoot}`);
    return walk;
  }

  private claimPointers(walk: Walk, { direct, indirect }: InodeRecord): void {
    this.claimData(walk, direct, walk.extents);
    let first: FileBlock = DIRECT_POINTERS;
    let span = 1;
    for (let depth = 0; depth < indirect.length; depth++) {
      if (indirect[depth] !== 0) this.claimIndirect(walk, indirect[depth], first, span);
      span *= this.geometry.pointersPerBlock;
      first += span;
    }
  }

  /** Each of the block's pointers maps `span` file blocks. */
  private claimIndirect(walk: Walk, indirect: BlockNumber, first: FileBlock, span: number): void {
    walk.count++;
    if (!this.usage.claim(indirect, 1, walk.inode)) return;
    for (const { index, block, length } of this.image.read(indirect).parse(parsePointers)) {
      if (span === 1) {
        this.claimData(walk, [{ index: first + index, block, length }], walk.extents);
        continue;
      }
      for (let at = 0; at < length; at++)
        this.claimIndirect(walk, block + at, first + (index + at) * span, span / this.geometry.pointersPerBlock);
    }
  }

  /** The node may map file blocks below `until`. */
  private claimNode(walk: Walk, node: ExtentNode, until: FileBlock): void {
    this.claimData(walk, node.written, walk.extents);
    this.claimData(walk, node.unwritten, walk.unwritten);
    for (let at = 0; at < node.children.length; at++) {
      const { index, block } = node.children[at];
      walk.count++;
      if (!this.usage.claim(block, 1, walk.inode)) continue;
      const end = node.children[at + 1]?.index ?? until;
      const child = this.readChild(walk, block, node.depth - 1, index, end);
      if (typeof child !== 'string') this.claimNode(walk, child, end);
      else this.damage.corrupt('extent tree', `extent block ${block} of inode ${walk.inode} has ${child}`);
    }
  }

  private readChild(
    { inode, seed }: Walk,
    home: BlockNumber,
    depth: number,
    first: FileBlock,
    until: FileBlock,
  ): ExtentNode | string {
    const content = this.image.read(home);
    const node = content.parse(parseExtentNode);
    if (seed !== undefined && !isExtentBlockIntact(content, seed))
      this.damage.corrupt('checksum', `extent block ${home} of inode ${inode} fails its checksum`);
    if (typeof node === 'string') return node;
    if (node.depth !== depth) return `a depth of ${node.depth} instead of ${depth}`;
    if (node.first === undefined) return 'no entries';
    if (node.first !== first) return `a first file block of ${node.first}, where its parent says ${first}`;
    return node.end > until ? `entries past file block ${until}, where the next node starts` : node;
  }

  private claimData(walk: Walk, extents: readonly Extent[], claimed: Extent[]): void {
    for (let at = 0; at < extents.length; at++) {
      const extent = extents[at];
      if (this.usage.claim(extent.block, extent.length, walk.inode)) claimed.push(extent);
      walk.count += extent.length;
    }
  }
}
