/**
 * Checks extended attributes, in a block of their own or in the spare room of a large inode. Both hold a list of entries
 * that ends with a zero word, and further on the values that the entries point at. Each function returns the first
 * thing wrong, to follow "has".
 */
import { getLe16, getLe32 } from '../../engine/disk/block.ts';
import {
  INLINE_DATA_XATTR,
  INLINE_TARGET_BYTES,
  INODE,
  XATTR,
  XATTR_ENTRY,
  XATTR_MAGIC,
} from '../../engine/fs/layout.ts';

const WORD_BYTES = 4;

/** Whether inodes of `inodeSize` can have so many bytes of fields beyond the first 128. */
export function isExtraSize(extraBytes: number, inodeSize: number): boolean {
  return extraBytes % WORD_BYTES === 0 && INODE.bytes + extraBytes <= inodeSize;
}

/** `inode` is all of an inode of more than 128 bytes. */
export function extraSpaceProblem(inode: Uint8Array): string | undefined {
  const extraBytes = getLe16(inode, INODE.extraSize);
  if (!isExtraSize(extraBytes, inode.length)) return `an extra size of ${extraBytes} bytes`;
  const area = attributesIn(inode);
  return area && listProblem(area, 'inode');
}

function attributesIn(inode: Uint8Array): Uint8Array | undefined {
  const magicAt = INODE.bytes + getLe16(inode, INODE.extraSize);
  if (magicAt + WORD_BYTES >= inode.length || getLe32(inode, magicAt) !== XATTR_MAGIC) return undefined;
  return inode.subarray(magicAt + WORD_BYTES);
}

/** With inline_data, content lies in the place of the pointers, and goes on in system.data. Undefined without that. */
export function inlineContent(inode: Uint8Array): Uint8Array | undefined {
  const area = attributesIn(inode);
  for (let at = 0; area !== undefined && at < area.length && getLe32(area, at) !== 0; ) {
    const nameEnd = at + XATTR_ENTRY.name + area[at + XATTR_ENTRY.nameLength];
    const name = String.fromCharCode(...area.subarray(at + XATTR_ENTRY.name, nameEnd));
    if (area[at + XATTR_ENTRY.namespace] === INLINE_DATA_XATTR.namespace && name === INLINE_DATA_XATTR.name) {
      const valueAt = getLe16(area, at + XATTR_ENTRY.valueOffset);
      const value = area.subarray(valueAt, valueAt + getLe32(area, at + XATTR_ENTRY.valueSize));
      return Buffer.concat([inode.subarray(INODE.pointers, INODE.pointers + INLINE_TARGET_BYTES), value]);
    }
    at = padded(nameEnd);
  }
  return undefined;
}

/** The count of references is left to the caller, who knows the block's users. */
export function attributeBlockProblem(bytes: Uint8Array): string | undefined {
  if (getLe32(bytes, XATTR.magic) !== XATTR_MAGIC || getLe32(bytes, XATTR.blocks) !== 1) return 'a bad header';
  return listProblem(bytes, 'block');
}

/** The offsets of values count from the start of `area`. */
function listProblem(area: Uint8Array, place: 'inode' | 'block'): string | undefined {
  const taken = new Uint8Array(area.length);
  const take = (start: number, length: number): boolean => {
    const end = start + padded(length);
    if (end > area.length || taken.subarray(start, end).includes(1)) return false;
    taken.fill(1, start, end);
    return true;
  };
  let at = place === 'block' ? XATTR.entries : 0;
  take(0, at);
  while (getLe32(area, at) !== 0) {
    const entryBytes = XATTR_ENTRY.name + area[at + XATTR_ENTRY.nameLength];
    if (!take(at, entryBytes)) return 'an attribute name that overlaps a value or does not fit';
    if (place === 'block' && area[at + XATTR_ENTRY.namespace] === 0) return 'an attribute of no namespace';
    if (getLe32(area, at + XATTR_ENTRY.valueInode) !== 0) return 'an attribute whose value is in another inode';
    const valueAt = getLe16(area, at + XATTR_ENTRY.valueOffset);
    const valueBytes = getLe32(area, at + XATTR_ENTRY.valueSize);
    if (valueBytes > 0 ? !take(valueAt, valueBytes) : valueAt > area.length)
      return 'an attribute value that overlaps or does not fit';

    const stored = getLe32(area, at + XATTR_ENTRY.hash);
    const name = area.subarray(at + XATTR_ENTRY.name, at + entryBytes);
    const value = area.subarray(valueAt, valueAt + padded(valueBytes));
    // Inside an inode the hash is optional. Kernels have differed on the sign of a name's bytes.
    const isUnhashed = place === 'inode' && stored === 0;
    if (!isUnhashed && stored !== entryHash(name, value) && stored !== entryHash(Int8Array.from(name), value))
      return 'an attribute with a wrong hash';
    at += padded(entryBytes);
  }
  return take(at, WORD_BYTES) ? undefined : 'a list of attributes with no end';
}

function padded(length: number): number {
  return Math.ceil(length / WORD_BYTES) * WORD_BYTES;
}

function entryHash(name: Iterable<number>, value: Uint8Array): number {
  const rotated = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits));
  let hash = 0;
  for (const letter of name) hash = rotated(hash, 5) ^ letter;
  for (let at = 0; at < value.length; at += WORD_BYTES) hash = rotated(hash, 16) ^ getLe32(value, at);
  return hash >>> 0;
}
