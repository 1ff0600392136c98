/** Cuts an orphan's content short, in each of the three ways that an inode can hold it. `fields` is the inode's bytes. */
import { type BlockNumber, getLe16, getLe32, isZero, sameBytes, setLe16, setLe32 } from '../../disk/block.ts';
import type { Owner } from '../checksums.ts';
import {
  DIRECT_POINTERS,
  EXTENT,
  EXTENT_HEADER,
  extentCapacity,
  type FileBlock,
  INLINE_DATA_XATTR,
  INLINE_TARGET_BYTES,
  INODE,
  POINTERS,
  XATTR_ENTRY,
  XATTR_MAGIC,
} from '../layout.ts';
import { depthOf, entriesOf } from './extent-nodes.ts';
import { BadOrphan, type OrphanEdit } from './orphan-edit.ts';

/** Frees the file's blocks from `keep` on, and any indirect block left empty. */
export function trimPointers(edit: OrphanEdit, fields: Uint8Array, keep: FileBlock): void {
  const { pointersPerBlock } = edit.geometry;

  /** Says whether the subtree's root was freed. */
  const trim = (block: BlockNumber, depth: number, first: FileBlock): boolean => {
    if (block === 0 || (depth === 0 && first < keep)) return false;
    if (depth > 0) {
      edit.visit(block);
      const pointers = edit.image.read(block).copy();
      const span = pointersPerBlock ** (depth - 1);
      let changed = false;
      for (let slot = 0; slot < pointersPerBlock; slot++) {
        const child = getLe32(pointers.bytes, 4 * slot);
        if (child === 0 || !trim(child, depth - 1, first + slot * span)) continue;
        setLe32(pointers.bytes, 4 * slot, 0);
        changed = true;
      }
      if (!isZero(pointers.bytes)) {
        if (changed) edit.image.write(block, pointers);
        return false;
      }
    }
    edit.freeBlocks(block, 1);
    return true;
  };

  let first = 0;
  for (let slot = 0; slot < POINTERS; slot++) {
    const depth = Math.max(0, slot + 1 - DIRECT_POINTERS);
    const at = INODE.pointers + 4 * slot;
    if (trim(getLe32(fields, at), depth, first)) setLe32(fields, at, 0);
    first += pointersPerBlock ** depth;
  }
}

/** Frees the file's blocks from `keep` on, written or not, and any node left empty. A tree gets no shallower until it is empty. */
export function trimExtents(edit: OrphanEdit, fields: Uint8Array, owner: Owner, keep: FileBlock): void {
  const seal = (node: Uint8Array): void => edit.checksums.sealExtentBlock(node, owner);

  /** Works from the right, as far as the first entry that keeps something. Says whether any is left. */
  const trimNode = (node: Uint8Array, depth: number, what: string): boolean => {
    const entries = entriesOf(node, depth);
    if (entries === undefined) throw new BadOrphan(`${what} is malformed`);
    let count = entries.length;
    for (; count > 0; count--) {
      const { at, first, block, length } = entries[count - 1];
      if (depth > 0) {
        if (trimChild(block, depth - 1)) break;
        continue;
      }
      const cut = Math.min(length, first + length - keep);
      if (cut > 0) edit.freeBlocks(block + length - cut, cut);
      if (cut === length) continue;
      // Subtracting keeps an unwritten extent unwritten.
      if (cut > 0) setLe16(node, at + EXTENT.length, getLe16(node, at + EXTENT.length) - cut);
      break;
    }
    setLe16(node, EXTENT_HEADER.entries, count);
    return count > 0;
  };

  const trimChild = (home: BlockNumber, depth: number): boolean => {
    edit.visit(home);
    const what = `its extent block ${home}`;
    const before = edit.image.read(home);
    edit.requireSealed(what, before.bytes, seal);
    const after = before.copy();
    if (!trimNode(after.bytes, depth, what)) {
      edit.freeBlocks(home, 1);
      return false;
    }
    if (!sameBytes(before.bytes, after.bytes)) {
      seal(after.bytes);
      edit.image.write(home, after);
    }
    return true;
  };

  const root = fields.subarray(INODE.pointers, INODE.pointers + 4 * POINTERS);
  if (trimNode(root, depthOf(root), 'the root of its extent tree')) return;
  setLe16(root, EXTENT_HEADER.depth, 0);
  setLe16(root, EXTENT_HEADER.capacity, extentCapacity(root.length));
}

/** Zeroes what lies past `size` bytes, so that it cannot come back when the file grows, and shortens system.data. */
export function trimInline(fields: Uint8Array, size: number): void {
  fields.fill(0, INODE.pointers + size, INODE.pointers + INLINE_TARGET_BYTES);
  const magicAt = INODE.bytes + getLe16(fields, INODE.extraSize);
  const area = fields.subarray(getLe32(fields, magicAt) === XATTR_MAGIC ? magicAt + 4 : fields.length);
  for (let at = 0; at + XATTR_ENTRY.name <= area.length && getLe32(area, at) !== 0; ) {
    const entry = area.subarray(at, at + XATTR_ENTRY.name + area[at + XATTR_ENTRY.nameLength]);
    at += (entry.length + 3) & ~3;
    const name = String.fromCharCode(...entry.subarray(XATTR_ENTRY.name));
    if (entry[XATTR_ENTRY.namespace] !== INLINE_DATA_XATTR.namespace || name !== INLINE_DATA_XATTR.name) continue;
    const valueAt = getLe16(entry, XATTR_ENTRY.valueOffset);
    const valueBytes = getLe32(entry, XATTR_ENTRY.valueSize);
    const kept = Math.max(0, size - INLINE_TARGET_BYTES);
    if (kept >= valueBytes) return;
    if (valueAt < at || valueAt + valueBytes > area.length) break;
    area.fill(0, valueAt + kept, valueAt + valueBytes);
    setLe32(entry, XATTR_ENTRY.valueSize, kept);
    if (kept === 0) setLe16(entry, XATTR_ENTRY.valueOffset, 0);
    // As Linux leaves it: an attribute inside an inode needs no hash.
    setLe32(entry, XATTR_ENTRY.hash, 0);
    return;
  }
  throw new BadOrphan('its inline data has no sound system.data attribute');
}
