/** The first pass: every inode by itself, and the blocks that it uses. */
import { type BlockNumber, type BlockReader, getLe32, SECTOR_BYTES } from '../../engine/disk/block.ts';
import type { Geometry } from '../../engine/fs/geometry.ts';
import {
  BAD_BLOCKS_INODE,
  COMPAT,
  DIRECT_POINTERS,
  type FileBlock,
  type FileType,
  INLINE_TARGET_BYTES,
  INODE_FLAG,
  type InodeNumber,
  MODE_PERMISSION_MASK,
  RESIZE_INODE,
  ROOT_INODE,
  XATTR,
} from '../../engine/fs/layout.ts';
import type { Extent, TreeNode } from '../tree.ts';
import { attributeBlockProblem } from './attributes.ts';
import type { BlockUsage } from './block-usage.ts';
import type { Damage } from './damage.ts';
import { type InodeRecord, inodeParser, parsePointers, parseTarget } from './parse.ts';

/** A tree node while the check is still counting its names. */
export interface CheckedNode extends TreeNode {
  entries: Map<string, TreeNode> | undefined;
  /** A directory with an htree. */
  readonly indexed: boolean;
  references: number;
  parent: CheckedNode | undefined;
  name: string;
}

const QUOTA_INODES = [3, 4];
const BOOT_LOADER_INODE = 5;
const EXT4_FLAGS = INODE_FLAG.extents | INODE_FLAG.inlineData | INODE_FLAG.encrypted | INODE_FLAG.casefold;
const NO_EXTENTS: readonly Extent[] = [];

export class InodePass {
  /** The inodes in use, reserved ones aside, and the root. */
  readonly nodes = new Map<InodeNumber, CheckedNode>();
  /** Inodes with no links that were never deleted. */
  readonly unlinked: InodeNumber[] = [];
  /** Inodes on a bad block. They count as used, so that they are never allocated. */
  readonly unusable: InodeNumber[] = [];
  private readonly xattrUsers = new Map<BlockNumber, number>();
  /** Claimed for the inode at hand. */
  private blocks = 0;

  constructor(
    private readonly image: BlockReader,
    private readonly geometry: Geometry,
    private readonly usage: BlockUsage,
    private readonly damage: Damage,
  ) {}

  checkTable(group: number, table: BlockNumber): void {
    const { inodesPerBlock, inodesPerGroup, inodeTableBlocks, fields } = this.geometry;
    const parser = inodeParser(fields.inodeSize);
    for (let block = 0; block < inodeTableBlocks; block++) {
      if (this.usage.badInPlace.includes(table + block)) {
        for (
          let index = block * inodesPerBlock;
          index < Math.min(inodesPerGroup, (block + 1) * inodesPerBlock);
          index++
        )
          this.unusable.push(group * inodesPerGroup + index + 1);
        continue;
      }
      for (const record of this.image.read(table + block).parse(parser)) {
        const index = block * inodesPerBlock + record.slot;
        const inode = group * inodesPerGroup + index + 1;
        if (index >= inodesPerGroup) break;
        if (inode >= fields.firstInode || inode === ROOT_INODE) this.checkOrdinary(inode, record);
        else this.checkReserved(inode, record);
      }
    }
  }

  checkXattrBlocks(): void {
    for (const [block, users] of this.xattrUsers) {
      const content = this.image.read(block);
      const references = getLe32(content.bytes, XATTR.references);
      const problem =
        content.parse(attributeBlockProblem) ??
        (references === users ? undefined : `a count of ${references} references instead of ${users}`);
      if (problem !== undefined) this.damage.corrupt('attributes', `attribute block ${block} has ${problem}`);
    }
  }

  private checkReserved(inode: InodeNumber, record: InodeRecord): void {
    const { damage } = this;
    const { type, mode, links } = record;
    this.checkOrphanLink(inode, record);
    if (links > 0) this.checkFlags(inode, record);
    if (inode === RESIZE_INODE) {
      if (this.geometry.fields.compat & COMPAT.resizeInode) return; // `checkResizeInode` sees to it.
      if (record.direct.length > 0 || record.indirect.some((block) => block !== 0) || (mode !== 0 && type !== 'file'))
        damage.corrupt('resize inode', 'the resize inode is in use, but the file system lacks that feature');
      else this.checkFile(inode, record, 'file');
    } else if (inode === this.geometry.fields.journalInode) {
      if (type === 'file' && links > 0) this.checkFile(inode, record, 'file');
      else damage.corrupt('inode', `the journal, inode ${inode}, is not a regular file`);
    } else if (inode === BAD_BLOCKS_INODE) {
      if (mode === 0 && links === 0 && record.uid === 0 && record.gid === 0 && record.xattrBlock === 0) {
        this.claimBlocks(inode, record);
      } else damage.corrupt('inode', 'the bad-blocks inode has a mode, links, an owner or attributes');
    } else if (QUOTA_INODES.includes(inode) && (links > 0 || record.sectors > 0)) {
      damage.corrupt('inode', `quota inode ${inode} is in use, but the file system has no quotas`);
    } else if (inode === BOOT_LOADER_INODE ? type === 'dir' : mode !== 0) {
      damage.corrupt('inode', `reserved inode ${inode} is in use`);
    } else this.checkFile(inode, record, 'file');
  }

  /** Says whether the deletion time is none, or a real time. */
  private checkOrphanLink(inode: InodeNumber, { dtime }: InodeRecord): boolean {
    if (dtime === 0 || dtime >= this.geometry.inodeCount) return true;
    this.damage.corrupt('orphan list', `inode ${inode} points to the next orphan, but is not on the orphan list`);
    return false;
  }

  private checkOrdinary(inode: InodeNumber, record: InodeRecord): void {
    const { damage } = this;
    const { type, links, dtime } = record;
    if (this.checkOrphanLink(inode, record) && links > 0 && dtime !== 0) {
      damage.corrupt('inode', `inode ${inode} is in use, but has a deletion time`);
    }
    if (links === 0) {
      if (dtime === 0 && record.mode !== 0) this.unlinked.push(inode);
      return;
    }
    if (type === undefined || record.flags & (INODE_FLAG.extents | INODE_FLAG.inlineData)) {
      damage.corrupt('inode', `inode ${inode} has links, but is not a valid inode (mode ${record.mode.toString(8)})`);
      return;
    }
    if (record.problem !== undefined) damage.corrupt('inode', `inode ${inode} has ${record.problem}`);
    this.checkFlags(inode, record);
    const extents = this.checkFile(inode, record, type);
    this.nodes.set(inode, {
      type,
      inode,
      links,
      size: record.size,
      mode: record.mode & MODE_PERMISSION_MASK,
      uid: record.uid,
      gid: record.gid,
      atime: record.atime,
      mtime: record.mtime,
      ctime: record.ctime,
      extents,
      unwritten: NO_EXTENTS,
      target: type === 'symlink' ? this.checkTarget(inode, record, extents) : '',
      entries: undefined,
      indexed: type === 'dir' && (record.flags & INODE_FLAG.indexed) !== 0,
      references: 0,
      parent: undefined,
      name: '',
    });
  }

  private checkFlags(inode: InodeNumber, { flags, type }: InodeRecord): void {
    const { compat } = this.geometry.fields;
    if (flags & EXT4_FLAGS) this.damage.corrupt('inode', `inode ${inode} has the flag of a feature that ext3 lacks`);
    if (flags & INODE_FLAG.imagic && !(compat & COMPAT.imagicInodes))
      this.damage.corrupt('inode', `inode ${inode} has the imagic flag, but the file system lacks that feature`);
    if (flags & INODE_FLAG.indexed && !(type === 'dir' && compat & COMPAT.dirIndex)) {
      const reason = type === 'dir' ? 'the file system has no indexes' : 'is not a directory';
      this.damage.corrupt('directory index', `inode ${inode} is marked as indexed, but ${reason}`);
    }
  }

  private checkFile(inode: InodeNumber, record: InodeRecord, type: FileType): readonly Extent[] {
    const { blockSize, pointersPerBlock: fanout } = this.geometry;
    const { size } = record;
    const hasBlocks = type === 'file' || type === 'dir' || (type === 'symlink' && size >= INLINE_TARGET_BYTES);
    this.blocks = 0;
    const extents = hasBlocks ? this.claimBlocks(inode, record) : NO_EXTENTS;
    if (record.xattrBlock !== 0) this.claimXattrs(inode, record.xattrBlock);
    const sectors = (this.blocks * blockSize) / SECTOR_BYTES;
    if (record.sectors !== sectors) {
      this.damage.corrupt('block count', `inode ${inode} counts ${record.sectors} sectors, but uses ${sectors}`);
    }
    if (!hasBlocks && type !== 'symlink' && size !== 0)
      this.damage.corrupt('size', `inode ${inode} is a ${type}, but has size ${size}`);
    const last = extents.at(-1);
    const end = last === undefined ? 0 : last.index + last.length;
    // Like e2fsck, this allows a file one block that starts right at its end.
    const fits =
      type === 'dir'
        ? size === end * blockSize && end > 0
        : size >= (end - 1) * blockSize && size <= (DIRECT_POINTERS + fanout * (1 + fanout * (1 + fanout))) * blockSize;
    if (!fits) this.damage.corrupt('size', `inode ${inode} has size ${size}, but its blocks end at ${end * blockSize}`);
    return extents;
  }

  /** Returns the data blocks that could be claimed. */
  private claimBlocks(inode: InodeNumber, record: InodeRecord): readonly Extent[] {
    const extents: Extent[] = [];
    for (const extent of record.direct) {
      if (this.usage.claim(extent.block, extent.length, inode)) extents.push(extent);
      this.blocks += extent.length;
    }
    let first: FileBlock = DIRECT_POINTERS;
    let span = 1;
    for (const block of record.indirect) {
      if (block !== 0) this.claimIndirect(inode, block, first, span, extents);
      span *= this.geometry.pointersPerBlock;
      first += span;
    }
    return extents;
  }

  /** Each of the block's pointers maps `span` file blocks. A block is entered only once, so cycles end. */
  private claimIndirect(
    inode: InodeNumber,
    indirect: BlockNumber,
    first: FileBlock,
    span: number,
    extents: Extent[],
  ): void {
    this.blocks++;
    if (!this.usage.claim(indirect, 1, inode)) return;
    for (const { index, block, length } of this.image.read(indirect).parse(parsePointers)) {
      if (span === 1) {
        if (this.usage.claim(block, length, inode)) extents.push({ index: first + index, block, length });
        this.blocks += length;
        continue;
      }
      for (let at = 0; at < length; at++) {
        this.claimIndirect(
          inode,
          block + at,
          first + (index + at) * span,
          span / this.geometry.pointersPerBlock,
          extents,
        );
      }
    }
  }

  private claimXattrs(inode: InodeNumber, block: BlockNumber): void {
    this.blocks++;
    const users = this.xattrUsers.get(block) ?? 0;
    if (!(this.geometry.fields.compat & COMPAT.extAttr)) {
      this.damage.corrupt('inode', `inode ${inode} has an attribute block, but the file system has no attributes`);
    } else if (users > 0 || this.usage.claim(block, 1, inode)) this.xattrUsers.set(block, users + 1);
  }

  private checkTarget(inode: InodeNumber, record: InodeRecord, extents: readonly Extent[]): string {
    const inOneBlock = extents.length === 1 && extents[0].index === 0 && extents[0].length === 1;
    const stored = inOneBlock ? this.image.read(extents[0].block).parse(parseTarget) : undefined;
    const target = record.size < INLINE_TARGET_BYTES ? record.inlineTarget : stored;
    if (target?.bytes === record.size && record.size > 0 && record.size < this.geometry.blockSize) return target.text;
    this.damage.corrupt('size', `symlink inode ${inode} does not hold a target of ${record.size} bytes`);
    return '';
  }
}
