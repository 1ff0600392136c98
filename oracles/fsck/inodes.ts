/** The first pass: every inode by itself, and the blocks that it uses. */
import { type BlockNumber, type BlockReader, getLe32, SECTOR_BYTES } from '../../engine/disk/block.ts';
import type { Geometry } from '../../engine/fs/geometry.ts';
import {
  BAD_BLOCKS_INODE,
  COMPAT,
  type FileType,
  INCOMPAT,
  INLINE_TARGET_BYTES,
  INODE_FLAG,
  type InodeNumber,
  MODE_PERMISSION_MASK,
  RESIZE_INODE,
  RO_COMPAT,
  ROOT_INODE,
  XATTR,
} from '../../engine/fs/layout.ts';
import type { TreeNode } from '../tree.ts';
import { attributeBlockProblem } from './attributes.ts';
import type { BlockUsage } from './block-usage.ts';
import { inodeSums, isAttributeBlockIntact, type Seed } from './checksums.ts';
import type { Damage } from './damage.ts';
import { BlockMaps, type FileBlocks, NO_BLOCKS } from './file-blocks.ts';
import type { Group } from './groups.ts';
import { type InodeRecord, inodeParser, parseTarget } from './parse.ts';
import { countedSectors, sizeProblem } from './sizes.ts';

/** A tree node while the check is still counting its names. */
export interface CheckedNode extends TreeNode {
  entries: Map<string, TreeNode> | undefined;
  /** A directory with an htree. */
  readonly indexed: boolean;
  /** For the checksums of its blocks. Undefined without metadata_csum. */
  readonly seed: Seed | undefined;
  references: number;
  parent: CheckedNode | undefined;
  name: string;
}

const QUOTA_INODES = [3, 4];
const BOOT_LOADER_INODE = 5;

export class InodePass {
  /** The inodes in use, reserved ones aside, and the root. */
  readonly nodes = new Map<InodeNumber, CheckedNode>();
  /** Inodes with no links that were never deleted. */
  readonly unlinked: InodeNumber[] = [];
  /** Inodes that count as used, though no directory may name them: those on a bad block, and the orphan file. */
  readonly hidden: InodeNumber[] = [];
  private readonly xattrUsers = new Map<BlockNumber, number>();
  private readonly maps: BlockMaps;
  private readonly parser: ReturnType<typeof inodeParser>;
  /** The inode flags of features that this file system lacks. */
  private readonly foreignFlags: number;
  /** That of the inode at hand. */
  private seed: Seed | undefined = undefined;
  private hasJournal = false;

  constructor(
    private readonly image: BlockReader,
    private readonly geometry: Geometry,
    private readonly usage: BlockUsage,
    private readonly damage: Damage,
  ) {
    this.maps = new BlockMaps(image, geometry, usage, damage);
    this.parser = inodeParser(geometry.fields.inodeSize);
    this.foreignFlags =
      INODE_FLAG.encrypted |
      INODE_FLAG.casefold |
      (geometry.hasExtents ? 0 : INODE_FLAG.extents) |
      (geometry.fields.incompat & INCOMPAT.inlineData ? 0 : INODE_FLAG.inlineData);
  }

  checkTable(group: number, { inodeTable, inodesToRead }: Group): void {
    const { inodesPerBlock, inodesPerGroup } = this.geometry;
    for (let index = 0, home = inodeTable; index < inodesToRead; index += inodesPerBlock, home++) {
      const first = group * inodesPerGroup + index + 1;
      const count = Math.min(inodesPerBlock, inodesToRead - index);
      if (!this.usage.badInPlace.includes(home)) this.checkBlock(home, first, count);
      else for (let slot = 0; slot < count; slot++) this.hidden.push(first + slot);
    }
  }

  /** Checks the first `count` inodes in a block of the table. */
  private checkBlock(home: BlockNumber, first: InodeNumber, count: number): void {
    const { geometry } = this;
    const content = this.image.read(home);
    const sums = geometry.hasChecksums ? inodeSums(content, geometry, first) : undefined;
    for (let slot = 0; sums !== undefined && slot < count; slot++) {
      if (sums[slot]?.isIntact === false) this.damage.corrupt('checksum', `inode ${first + slot} fails its checksum`);
    }
    const records = content.parse(this.parser);
    for (let at = 0; at < records.length && records[at].slot < count; at++) {
      const record = records[at];
      const inode = first + record.slot;
      this.seed = sums?.[record.slot]?.seed;
      if (inode === geometry.fields.journalInode) this.hasJournal = record.type === 'file' && record.links > 0;
      if (inode >= geometry.fields.firstInode || inode === ROOT_INODE) this.checkOrdinary(inode, record);
      else this.checkReserved(inode, record);
    }
  }

  /** After the tables, since an inode that is blank, or that its group calls unused, is never looked at. */
  checkJournal(): void {
    const { journalInode } = this.geometry.fields;
    if (journalInode !== 0 && !this.hasJournal)
      this.damage.corrupt('inode', `the journal, inode ${journalInode}, is not a regular file`);
  }

  checkXattrBlocks(): void {
    for (const [block, users] of this.xattrUsers) {
      const content = this.image.read(block);
      if (this.geometry.hasChecksums && !isAttributeBlockIntact(content, this.geometry, block))
        this.damage.corrupt('checksum', `attribute block ${block} fails its checksum`);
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
    this.checkFlags(inode, record);
    if (record.flags & INODE_FLAG.inlineData && (mode !== 0 || inode === BAD_BLOCKS_INODE))
      damage.corrupt('inode', `reserved inode ${inode} has inline data`);
    if (inode === RESIZE_INODE) {
      if (this.geometry.fields.compat & COMPAT.resizeInode) return; // `checkResizeInode` sees to it.
      if (record.direct.length > 0 || record.indirect.some((block) => block !== 0) || (mode !== 0 && type !== 'file'))
        damage.corrupt('resize inode', 'the resize inode is in use, but the file system lacks that feature');
      else this.checkFile(inode, record, 'file');
    } else if (inode === this.geometry.fields.journalInode) {
      if (type === 'file' && links > 0) this.checkFile(inode, record, 'file');
    } else if (inode === BAD_BLOCKS_INODE) {
      if (mode === 0 && links === 0 && record.uid === 0 && record.gid === 0 && record.xattrBlock === 0) {
        this.maps.claim(inode, record, this.seed);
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
    if (type === undefined || record.flags & this.foreignFlags & (INODE_FLAG.extents | INODE_FLAG.inlineData)) {
      damage.corrupt('inode', `inode ${inode} has links, but is not a valid inode (mode ${record.mode.toString(8)})`);
      return;
    }
    const problem = record.problem ?? this.featureProblem(record);
    if (problem !== undefined) damage.corrupt('inode', `inode ${inode} has ${problem}`);
    this.checkFlags(inode, record);
    const blocks = this.checkFile(inode, record, type);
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
      version: record.version,
      extents: blocks.extents,
      unwritten: blocks.unwritten,
      inline: record.inline,
      target: type === 'symlink' ? this.checkTarget(inode, record, blocks) : '',
      entries: undefined,
      indexed: type === 'dir' && (record.flags & INODE_FLAG.indexed) !== 0,
      seed: this.seed,
      references: 0,
      parent: undefined,
      name: '',
    });
  }

  private featureProblem(record: InodeRecord): string | undefined {
    const { fields } = this.geometry;
    if (record.sectorsHigh !== 0 && !(fields.roCompat & RO_COMPAT.hugeFile)) return 'high bits in its count of sectors';
    // No file system that is read here has such a block, even with 64bit.
    if (record.xattrBlockHigh !== 0) return "high bits in its attribute block's number";
    const lacksAttribute = record.flags & INODE_FLAG.inlineData && record.inline === undefined;
    return lacksAttribute ? 'inline data, but no system.data attribute' : undefined;
  }

  private checkFlags(inode: InodeNumber, { flags, type }: InodeRecord): void {
    const { compat } = this.geometry.fields;
    if (flags & this.foreignFlags)
      this.damage.corrupt('inode', `inode ${inode} has the flag of a feature that the file system lacks`);
    if (flags & INODE_FLAG.imagic && !(compat & COMPAT.imagicInodes))
      this.damage.corrupt('inode', `inode ${inode} has the imagic flag, but the file system lacks that feature`);
    if (flags & INODE_FLAG.indexed && !(type === 'dir' && compat & COMPAT.dirIndex)) {
      const reason = type === 'dir' ? 'the file system has no indexes' : 'is not a directory';
      this.damage.corrupt('directory index', `inode ${inode} is marked as indexed, but ${reason}`);
    }
  }

  private checkFile(inode: InodeNumber, record: InodeRecord, type: FileType): FileBlocks {
    const { size, flags } = record;
    const hasContent = type === 'file' || type === 'dir' || (type === 'symlink' && size >= INLINE_TARGET_BYTES);
    // A reserved inode with no mode has no blocks, whatever lies in the place of its pointers.
    const hasBlocks = hasContent && record.mode !== 0 && !(flags & INODE_FLAG.inlineData);
    const blocks = hasBlocks ? this.maps.claim(inode, record, this.seed) : NO_BLOCKS;
    if (record.xattrBlock !== 0) this.claimXattrs(inode, record.xattrBlock);
    const used = ((blocks.count + Number(record.xattrBlock !== 0)) * this.geometry.blockSize) / SECTOR_BYTES;
    const counted = countedSectors(record, this.geometry);
    if (counted !== used)
      this.damage.corrupt('block count', `inode ${inode} counts ${counted} sectors, but uses ${used}`);
    if (type !== 'file' && blocks.unwritten.length > 0)
      this.damage.corrupt('extent tree', `inode ${inode} is a ${type}, but has unwritten blocks`);
    const problem = sizeProblem(record, type, blocks, this.geometry);
    if (problem !== undefined) this.damage.corrupt('size', `inode ${inode} ${problem}`);
    return blocks;
  }

  private claimXattrs(inode: InodeNumber, block: BlockNumber): void {
    const users = this.xattrUsers.get(block) ?? 0;
    if (!(this.geometry.fields.compat & COMPAT.extAttr)) {
      this.damage.corrupt('inode', `inode ${inode} has an attribute block, but the file system has no attributes`);
    } else if (users > 0 || this.usage.claim(block, 1, inode)) this.xattrUsers.set(block, users + 1);
  }

  private checkTarget(inode: InodeNumber, record: InodeRecord, { extents }: FileBlocks): string {
    const inOneBlock = extents.length === 1 && extents[0].index === 0 && extents[0].length === 1;
    const stored = inOneBlock ? this.image.read(extents[0].block).parse(parseTarget) : undefined;
    const short = record.size < INLINE_TARGET_BYTES ? record.inlineTarget : undefined;
    const target = record.inline === undefined ? (short ?? stored) : parseTarget(record.inline);
    if (target?.bytes === record.size && record.size > 0 && record.size < this.geometry.blockSize) return target.text;
    this.damage.corrupt('size', `symlink inode ${inode} does not hold a target of ${record.size} bytes`);
    return '';
  }
}
