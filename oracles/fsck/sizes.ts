/** What an inode says of its size and its space, against the blocks that it has. */
import { SECTOR_BYTES } from '../../engine/disk/block.ts';
import type { Geometry } from '../../engine/fs/geometry.ts';
import { DIRECT_POINTERS, type FileType, INODE_FLAG, MAX_FILE_BLOCKS, RO_COMPAT } from '../../engine/fs/layout.ts';
import type { FileBlocks } from './file-blocks.ts';
import type { InodeRecord } from './parse.ts';

/** With huge_file the count has 48 bits, and a flag makes it one of blocks. */
export function countedSectors({ sectors, sectorsHigh, flags }: InodeRecord, geometry: Geometry): number {
  if (!(geometry.fields.roCompat & RO_COMPAT.hugeFile)) return sectors;
  const count = sectors + sectorsHigh * 2 ** 32;
  return flags & INODE_FLAG.hugeFile ? (count * geometry.blockSize) / SECTOR_BYTES : count;
}

/** What is wrong with the size, to follow the inode's name. Unwritten blocks may lie anywhere. */
export function sizeProblem(
  { size, inline, extentRoot }: InodeRecord,
  type: FileType,
  { extents }: FileBlocks,
  { blockSize, pointersPerBlock: fanout }: Geometry,
): string | undefined {
  if (type !== 'file' && type !== 'dir' && type !== 'symlink')
    return size === 0 ? undefined : `is a ${type}, but has size ${size}`;
  if (inline !== undefined && type !== 'file')
    return size === inline.length ? undefined : `has size ${size}, but ${inline.length} bytes of inline data`;
  const last = extents.at(-1);
  const end = last === undefined ? 0 : last.index + last.length;
  const largest =
    extentRoot === undefined
      ? (DIRECT_POINTERS + fanout * (1 + fanout * (1 + fanout))) * blockSize
      : MAX_FILE_BLOCKS * blockSize - 1;
  // Like e2fsck, this allows a file one block that starts right at its end, unless an extent block maps it.
  const isDeep = typeof extentRoot === 'object' && extentRoot.depth > 0;
  const smallest = (end - 1) * blockSize + Number(isDeep);
  const fits = type === 'dir' ? size === end * blockSize && end > 0 : size >= smallest && size <= largest;
  return fits ? undefined : `has size ${size}, but its blocks end at ${end * blockSize}`;
}
