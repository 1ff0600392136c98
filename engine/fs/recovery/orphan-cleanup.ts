/** Finishes the deletes and truncates that a crash interrupted. It reads the replayed image, which may be damaged. */
import {
  type Block,
  type BlockNumber,
  type BlockReader,
  getLe16,
  getLe32,
  SECTOR_BYTES,
  sameBytes,
  setLe16,
  setLe32,
} from '../../disk/block.ts';
import { LayeredImage } from '../../disk/image.ts';
import { sealSuperblock } from '../checksums.ts';
import { type Geometry, readGeometry, superblockField, superblockOffset } from '../geometry.ts';
import {
  COMPAT,
  fileTypeOf,
  GROUP,
  INCOMPAT,
  INLINE_TARGET_BYTES,
  INODE,
  INODE_FLAG,
  type InodeNumber,
  RO_COMPAT,
  SUPERBLOCK,
  XATTR,
} from '../layout.ts';
import { hasErrors, isSuperblockSealed } from '../mount-state.ts';
import { BadOrphan, OrphanEdit } from './orphan-edit.ts';
import { clearSlot, type OrphanSlot, readOrphanFile } from './orphan-file.ts';
import { trimExtents, trimInline, trimPointers } from './trim.ts';

export interface CleanedOrphan {
  readonly inode: InodeNumber;
  readonly action: 'deleted' | 'truncated';
  /** The blocks that it changed. They go from one sound file system to another, and so are one transaction. */
  readonly changes: ReadonlyMap<BlockNumber, Block>;
}

export interface OrphanCleanup {
  readonly image: BlockReader;
  readonly orphans: CleanedOrphan[];
  /** Why the other orphans were left alone. */
  readonly problem?: string;
}

const NO_CHANGES: CleanedOrphan['changes'] = new Map();

/** Each orphan's changes take several blocks of memory, and a real list can be long: keep them only to write them. */
export function cleanOrphans(replayed: BlockReader, keepsChanges = true): OrphanCleanup {
  const geometry = readGeometry(replayed);
  const orphans: CleanedOrphan[] = [];
  if ('problem' in geometry) return { image: replayed, orphans };
  const hasList = superblockField(replayed, SUPERBLOCK.lastOrphan) !== 0;
  const slots = geometry.fields.compat & COMPAT.orphanFile ? readOrphanFile(replayed, geometry) : [];
  // Linux does not mount with a superblock that fails its checksum. fsck reports it.
  if ((!hasList && slots.length === 0) || !isSuperblockSealed(replayed)) return { image: replayed, orphans };
  if (typeof slots === 'string') return { image: replayed, orphans, problem: `the orphan file is damaged: ${slots}` };
  const image = new LayeredImage(replayed);
  if (hasErrors(replayed)) {
    setHead(image, geometry, 0);
    const problem =
      'the file system has recorded errors, so the orphan list was dropped and its inodes left, as on Linux';
    return { image, orphans, problem };
  }
  const seen = new Set<InodeNumber>();
  for (let slotsDone = 0; ; ) {
    const head = superblockField(image, SUPERBLOCK.lastOrphan);
    const slot = head === 0 ? slots.at(slotsDone++) : undefined;
    const inode = slot?.inode ?? head;
    if (inode === 0) return { image, orphans };
    try {
      if (inode < geometry.fields.firstInode || inode > geometry.inodeCount)
        throw new BadOrphan('no such inode can be one');
      if (slot === undefined && seen.has(inode)) throw new BadOrphan('the list has a cycle');
      seen.add(inode);
      const orphan = new Orphan(new OrphanEdit(image, geometry), inode).clean(slot);
      for (const [block, version] of orphan.changes) image.write(block, version);
      orphans.push(keepsChanges ? orphan : { ...orphan, changes: NO_CHANGES });
    } catch (error) {
      if (!(error instanceof BadOrphan)) throw error;
      const problem = `the orphan ${slot === undefined ? 'list' : 'file'} names inode ${inode}, but ${error.reason}`;
      return { image, orphans, problem };
    }
  }
}

function setHead(image: LayeredImage, geometry: Geometry, head: InodeNumber): void {
  const superblock = image.edit(geometry.firstDataBlock).subarray(superblockOffset(geometry.blockSize));
  setLe32(superblock, SUPERBLOCK.lastOrphan, head);
  sealSuperblock(superblock);
}

class Orphan {
  private readonly geometry: Geometry;
  private readonly home: BlockNumber;
  /** The inode's own bytes, in the layer that is being changed. */
  private readonly fields: Uint8Array;

  constructor(
    private readonly edit: OrphanEdit,
    private readonly inode: InodeNumber,
  ) {
    const { geometry, image, checksums } = edit;
    const at = geometry.inodeOffset(inode);
    this.geometry = geometry;
    this.home = geometry.inodeHome(geometry.groupPointer(image, geometry.groupOfInode(inode), GROUP.inodeTable), inode);
    this.fields = edit.edit(this.home).subarray(at, at + geometry.fields.inodeSize);
    edit.requireSealed('it', this.fields, (copy) => checksums.sealInode(copy, inode));
  }

  /** `slot` is undefined for the head of the list. */
  clean(slot: OrphanSlot | undefined): CleanedOrphan {
    const { fields, geometry, edit, inode } = this;
    const { image } = edit;
    const next = getLe32(fields, INODE.dtime);
    const isDeleted = getLe16(fields, INODE.links) === 0;
    this.trim(isDeleted);
    if (isDeleted) {
      this.releaseXattrs();
      edit.freeInode(inode, fileTypeOf(getLe16(fields, INODE.mode)) === 'dir');
      setLe32(fields, INODE.size, 0);
    }
    this.uncount(edit.freedBlocks);
    // Recovery has no clock. Any time will do that cannot be taken for an inode number.
    const deletedAt = Math.max(getLe32(fields, INODE.ctime), geometry.inodeCount + 1);
    setLe32(fields, INODE.dtime, isDeleted ? deletedAt : 0);
    edit.checksums.sealInode(fields, inode);
    edit.sealGroups();
    if (slot === undefined) setHead(image, geometry, next);
    else clearSlot(edit, slot);
    // With nothing to cut, an orphan that links to no other stays as it was. ext3 logs its block all the same.
    if (geometry.hasExtents && sameBytes(image.read(this.home).bytes, image.parent.read(this.home).bytes))
      image.changes.delete(this.home);
    return { inode, action: isDeleted ? 'deleted' : 'truncated', changes: image.changes };
  }

  private trim(isDeleted: boolean): void {
    const { fields, geometry, edit } = this;
    const type = fileTypeOf(getLe16(fields, INODE.mode));
    const flags = getLe32(fields, INODE.flags);
    const size = getLe32(fields, INODE.size) + (type === 'file' ? getLe32(fields, INODE.sizeHigh) * 2 ** 32 : 0);
    if (flags & INODE_FLAG.inlineData && geometry.fields.incompat & INCOMPAT.inlineData) {
      if (!isDeleted) trimInline(fields, size);
      return;
    }
    if (!(type === 'file' || type === 'dir' || (type === 'symlink' && this.symlinkHasBlock(size)))) return;
    const keep = isDeleted ? 0 : Math.ceil(size / geometry.blockSize);
    if (flags & INODE_FLAG.extents && geometry.hasExtents)
      trimExtents(edit, fields, { number: this.inode, generation: getLe32(fields, INODE.generation) }, keep);
    else trimPointers(edit, fields, keep);
  }

  private symlinkHasBlock(size: number): boolean {
    const xattrSectors = getLe32(this.fields, INODE.xattrBlock) === 0 ? 0 : this.geometry.blockSize / SECTOR_BYTES;
    return size >= INLINE_TARGET_BYTES || getLe32(this.fields, INODE.sectors) > xattrSectors;
  }

  private releaseXattrs(): void {
    const { edit, fields } = this;
    const block = getLe32(fields, INODE.xattrBlock);
    if (block === 0) return;
    const bytes = edit.edit(block);
    const seal = (content: Uint8Array): void => edit.checksums.sealAttributeBlock(content, block);
    edit.requireSealed(`its attribute block ${block}`, bytes, seal);
    const references = getLe32(bytes, XATTR.references) - 1;
    setLe32(bytes, XATTR.references, references);
    seal(bytes);
    if (references === 0) edit.freeBlocks(block, 1);
    setLe32(fields, INODE.xattrBlock, 0);
  }

  /** With huge_file the count has 48 bits, and a flag makes it one of blocks. */
  private uncount(blocks: number): void {
    const { fields, geometry } = this;
    const isLong = (geometry.fields.roCompat & RO_COMPAT.hugeFile) !== 0;
    const unit = isLong && getLe32(fields, INODE.flags) & INODE_FLAG.hugeFile ? geometry.blockSize : SECTOR_BYTES;
    const before = getLe32(fields, INODE.sectors) + (isLong ? getLe16(fields, INODE.sectorsHigh) * 2 ** 32 : 0);
    const after = Math.max(0, before - (blocks * geometry.blockSize) / unit);
    setLe32(fields, INODE.sectors, after);
    if (isLong) setLe16(fields, INODE.sectorsHigh, Math.floor(after / 2 ** 32));
  }
}
