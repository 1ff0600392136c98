/** Finishes the deletes and truncates that a crash interrupted. It reads the replayed image, which may be damaged. */
import {
  type Block,
  type BlockNumber,
  type BlockReader,
  getBit,
  getLe16,
  getLe32,
  isZero,
  SECTOR_BYTES,
  setBit,
  setLe16,
  setLe32,
} from '../../disk/block.ts';
import { LayeredImage } from '../../disk/image.ts';
import { type Geometry, readGeometry, superblockField, superblockOffset } from '../geometry.ts';
import {
  DIRECT_POINTERS,
  type FileBlock,
  fileTypeOf,
  GROUP,
  INLINE_TARGET_BYTES,
  INODE,
  type InodeNumber,
  POINTERS,
  SUPERBLOCK,
  XATTR,
} from '../layout.ts';
import { hasErrors } from '../mount-state.ts';

export interface CleanedOrphan {
  readonly inode: InodeNumber;
  readonly action: 'deleted' | 'truncated';
  /** The blocks that it changed. They go from one sound file system to another, and so are one transaction. */
  readonly changes: ReadonlyMap<BlockNumber, Block>;
}

export interface OrphanCleanup {
  readonly image: BlockReader;
  readonly orphans: CleanedOrphan[];
  /** Why the rest of the list was left alone. */
  readonly problem?: string;
}

/** Thrown inside this file only. It is no Error, since a stack trace would cost more than the whole recovery. */
class BadOrphan {
  constructor(readonly reason: string) {}
}

const NO_CHANGES: CleanedOrphan['changes'] = new Map();

/** Each orphan's changes take several blocks of memory, and a real list can be long: keep them only to write them. */
export function cleanOrphans(replayed: BlockReader, keepsChanges = true): OrphanCleanup {
  const geometry = readGeometry(replayed);
  const orphans: CleanedOrphan[] = [];
  if ('problem' in geometry || superblockField(replayed, SUPERBLOCK.lastOrphan) === 0)
    return { image: replayed, orphans };
  const image = new LayeredImage(replayed);
  if (hasErrors(replayed)) {
    setHead(image, geometry, 0);
    const problem =
      'the file system has recorded errors, so the orphan list was dropped and its inodes left, as on Linux';
    return { image, orphans, problem };
  }
  const seen = new Set<InodeNumber>();
  for (;;) {
    const inode = superblockField(image, SUPERBLOCK.lastOrphan);
    if (inode === 0) return { image, orphans };
    try {
      if (inode < geometry.fields.firstInode || inode > geometry.inodeCount)
        throw new BadOrphan('no such inode can be one');
      if (seen.has(inode)) throw new BadOrphan('the list has a cycle');
      seen.add(inode);
      const orphan = new Orphan(geometry, new LayeredImage(image), inode).clean();
      for (const [block, version] of orphan.changes) image.write(block, version);
      orphans.push(keepsChanges ? orphan : { ...orphan, changes: NO_CHANGES });
    } catch (error) {
      if (!(error instanceof BadOrphan)) throw error;
      return { image, orphans, problem: `the orphan list names inode ${inode}, but ${error.reason}` };
    }
  }
}

function setHead(image: LayeredImage, geometry: Geometry, head: InodeNumber): void {
  setLe32(image.edit(geometry.firstDataBlock), superblockOffset(geometry.blockSize) + SUPERBLOCK.lastOrphan, head);
}

class Orphan {
  /** The inode's own bytes, in the layer that is being changed. */
  private readonly fields: Uint8Array;
  private readonly visited = new Set<BlockNumber>();
  private freedBlocks = 0;

  constructor(
    private readonly geometry: Geometry,
    private readonly image: LayeredImage,
    private readonly inode: InodeNumber,
  ) {
    const table = geometry.groupPointer(image, geometry.groupOfInode(inode), GROUP.inodeTable);
    this.fields = this.edit(geometry.inodeHome(table, inode)).subarray(geometry.inodeOffset(inode));
  }

  clean(): CleanedOrphan {
    const { fields, geometry, image, inode } = this;
    const next = getLe32(fields, INODE.dtime);
    const type = fileTypeOf(getLe16(fields, INODE.mode));
    const size = getLe32(fields, INODE.size) + (type === 'file' ? getLe32(fields, INODE.sizeHigh) * 2 ** 32 : 0);
    const isDeleted = getLe16(fields, INODE.links) === 0;
    const hasBlocks = type === 'file' || type === 'dir' || (type === 'symlink' && this.symlinkHasBlock(size));
    if (hasBlocks) this.trimFile(isDeleted ? 0 : Math.ceil(size / geometry.blockSize));
    if (isDeleted) {
      this.releaseXattrs();
      this.freeInode(type === 'dir');
      setLe32(fields, INODE.size, 0);
    }
    const sectors = getLe32(fields, INODE.sectors) - (this.freedBlocks * geometry.blockSize) / SECTOR_BYTES;
    setLe32(fields, INODE.sectors, Math.max(0, sectors));
    // Recovery has no clock. Any time will do that cannot be taken for an inode number.
    const deletedAt = Math.max(getLe32(fields, INODE.ctime), geometry.inodeCount + 1);
    setLe32(fields, INODE.dtime, isDeleted ? deletedAt : 0);
    setHead(image, geometry, next);
    return { inode, action: isDeleted ? 'deleted' : 'truncated', changes: image.changes };
  }

  private symlinkHasBlock(size: number): boolean {
    const xattrSectors = getLe32(this.fields, INODE.xattrBlock) === 0 ? 0 : this.geometry.blockSize / SECTOR_BYTES;
    return size >= INLINE_TARGET_BYTES || getLe32(this.fields, INODE.sectors) > xattrSectors;
  }

  private trimFile(keep: FileBlock): void {
    let first = 0;
    for (let slot = 0; slot < POINTERS; slot++) {
      const depth = Math.max(0, slot + 1 - DIRECT_POINTERS);
      const at = INODE.pointers + 4 * slot;
      if (this.trim(getLe32(this.fields, at), depth, first, keep)) setLe32(this.fields, at, 0);
      first += this.geometry.pointersPerBlock ** depth;
    }
  }

  /** Frees what a subtree maps from `keep` on, and any indirect block left empty. Says whether its root was freed. */
  private trim(block: BlockNumber, depth: number, first: FileBlock, keep: FileBlock): boolean {
    if (block === 0 || (depth === 0 && first < keep)) return false;
    if (!this.geometry.holdsBlock(block)) throw new BadOrphan(`it points at block ${block}, outside the file system`);
    if (depth > 0) {
      if (this.visited.has(block)) throw new BadOrphan(`it uses block ${block} twice`);
      this.visited.add(block);
      const pointers = this.image.read(block).copy();
      const span = this.geometry.pointersPerBlock ** (depth - 1);
      let changed = false;
      for (let slot = 0; slot < this.geometry.pointersPerBlock; slot++) {
        if (!this.trim(getLe32(pointers.bytes, 4 * slot), depth - 1, first + slot * span, keep)) continue;
        setLe32(pointers.bytes, 4 * slot, 0);
        changed = true;
      }
      if (!isZero(pointers.bytes)) {
        if (changed) this.image.write(block, pointers);
        return false;
      }
    }
    this.freeBlock(block);
    return true;
  }

  private releaseXattrs(): void {
    const block = getLe32(this.fields, INODE.xattrBlock);
    if (block === 0) return;
    const bytes = this.edit(block);
    const references = getLe32(bytes, XATTR.references) - 1;
    setLe32(bytes, XATTR.references, references);
    if (references === 0) this.freeBlock(block);
    setLe32(this.fields, INODE.xattrBlock, 0);
  }

  private freeBlock(block: BlockNumber): void {
    const group = this.geometry.groupOfBlock(block);
    this.clearBit(
      group,
      GROUP.blockBitmap,
      block - this.geometry.groupStart(group),
      `its block ${block} is already free`,
    );
    this.count(group, GROUP.freeBlocks, 1);
    this.freedBlocks++;
  }

  private freeInode(isDirectory: boolean): void {
    const group = this.geometry.groupOfInode(this.inode);
    this.clearBit(group, GROUP.inodeBitmap, (this.inode - 1) % this.geometry.inodesPerGroup, 'it is already free');
    this.count(group, GROUP.freeInodes, 1);
    if (isDirectory) this.count(group, GROUP.directories, -1);
  }

  private clearBit(group: number, bitmapField: number, bit: number, ifClear: string): void {
    const bitmap = this.edit(this.geometry.groupPointer(this.image, group, bitmapField));
    if (!getBit(bitmap, bit)) throw new BadOrphan(ifClear);
    setBit(bitmap, bit, false);
  }

  private count(group: number, field: number, change: number): void {
    const bytes = this.image.edit(this.geometry.descriptorHome(group));
    const at = this.geometry.descriptorOffset(group) + field;
    setLe16(bytes, at, getLe16(bytes, at) + change);
  }

  private edit(block: BlockNumber): Uint8Array {
    if (!this.geometry.holdsBlock(block)) throw new BadOrphan(`it leads to block ${block}, outside the file system`);
    return this.image.edit(block);
  }
}
