/** With orphan_file, Linux notes an orphan in a free slot of that file, and uses the list only when it is full. */
import { type BlockNumber, type BlockReader, getLe32, isZero, setLe32 } from '../../disk/block.ts';
import { checksumsOf, type Owner } from '../checksums.ts';
import { type Geometry, superblockField } from '../geometry.ts';
import { GROUP, INODE, INODE_FLAG, type InodeNumber, ORPHAN_MAGIC, ORPHAN_TAIL, SUPERBLOCK } from '../layout.ts';
import { mapFile } from './map-file.ts';
import { isSealed, type OrphanEdit } from './orphan-edit.ts';

export interface OrphanSlot {
  readonly inode: InodeNumber;
  readonly home: BlockNumber;
  readonly at: number;
  /** The orphan file itself. */
  readonly owner: Owner;
}

/** The slots in use, in file order. A string says why the file cannot be trusted. */
export function readOrphanFile(image: BlockReader, geometry: Geometry): OrphanSlot[] | string {
  const checksums = checksumsOf(geometry);
  const number = superblockField(image, SUPERBLOCK.orphanFileInode);
  if (number < geometry.fields.firstInode || number > geometry.inodeCount) return `it cannot be inode ${number}`;
  const table = geometry.groupPointer(image, geometry.groupOfInode(number), GROUP.inodeTable);
  const inodeHome = geometry.inodeHome(table, number);
  if (!geometry.holdsBlock(inodeHome)) return 'its inode lies outside the file system';
  const start = geometry.inodeOffset(number);
  const fields = image.read(inodeHome).bytes.subarray(start, start + geometry.fields.inodeSize);
  if (!isSealed(fields, (copy) => checksums.sealInode(copy, number))) return 'its inode fails its checksum';

  const length = Math.floor(getLe32(fields, INODE.size) / geometry.blockSize);
  if (length > geometry.blockCount) return 'it is larger than the file system';
  const hasExtents = (getLe32(fields, INODE.flags) & INODE_FLAG.extents) !== 0;
  const { blocks } = mapFile(image, geometry, fields.subarray(INODE.pointers), hasExtents, length);
  if (blocks.length < length) return `it has a hole or a bad pointer at its block ${blocks.length}`;
  if (new Set(blocks).size < length) return 'it uses a block twice';

  const owner = { number, generation: getLe32(fields, INODE.generation) };
  const tail = geometry.blockSize - ORPHAN_TAIL.bytes;
  const slots: OrphanSlot[] = [];
  for (const home of blocks) {
    const { bytes } = image.read(home);
    if (getLe32(bytes, tail + ORPHAN_TAIL.magic) !== ORPHAN_MAGIC) return `block ${home} has no magic number`;
    // An empty block is not changed, so its checksum can be left to fsck.
    if (isZero(bytes, 0, tail)) continue;
    if (!isSealed(bytes, (copy) => checksums.sealOrphanBlock(copy, owner, home)))
      return `block ${home} fails its checksum`;
    for (let at = 0; at < tail; at += 4)
      if (getLe32(bytes, at) !== 0) slots.push({ inode: getLe32(bytes, at), home, at, owner });
  }
  return slots;
}

export function clearSlot(edit: OrphanEdit, { home, at, owner }: OrphanSlot): void {
  const bytes = edit.edit(home);
  setLe32(bytes, at, 0);
  edit.checksums.sealOrphanBlock(bytes, owner, home);
}
