/**
 * Checks the inode that holds the descriptor blocks which are reserved for growing the file system.
 *
 * Its only pointer is to a double indirect block, which lists the reserved blocks of group 0. Each of those serves as an
 * indirect block, and lists its own backups in the other groups.
 */
import { type BlockNumber, type BlockReader, SECTOR_BYTES } from '../../engine/disk/block.ts';
import type { Geometry } from '../../engine/fs/geometry.ts';
import { DIRECT_POINTERS, RESIZE_INODE } from '../../engine/fs/layout.ts';
import type { BlockUsage } from './block-usage.ts';
import type { Damage } from './damage.ts';
import { type InodeRecord, parseInode, parsePointers } from './parse.ts';

/** For a file system with that feature. `table` is where the inode table of the resize inode's group starts. */
export function checkResizeInode(
  image: BlockReader,
  geometry: Geometry,
  table: BlockNumber,
  usage: BlockUsage,
  damage: Damage,
): void {
  const { bytes } = image.read(geometry.inodeHome(table, RESIZE_INODE));
  const record = parseInode(bytes, geometry.inodeOffset(RESIZE_INODE), geometry.fields.inodeSize);
  const problem = inodeProblem(image, geometry, record, usage);
  if (problem !== undefined) damage.corrupt('resize inode', `the resize inode ${problem}`);
}

function inodeProblem(
  image: BlockReader,
  geometry: Geometry,
  record: InodeRecord,
  usage: BlockUsage,
): string | undefined {
  const { blockSize, descriptorBlocks, pointersPerBlock: fanout } = geometry;
  const { type, links, direct, indirect, sectors, size, xattrBlock } = record;
  const [single, double, triple] = indirect;
  if (record.extentRoot !== undefined) return 'has the extents flag';
  if (double === 0) return 'has no double indirect block';
  // The blocks below this one lie in the groups' headers, which are already claimed.
  if (!usage.claim(double, 1, RESIZE_INODE)) return undefined;
  if (type !== 'file' || links === 0) return 'is not a regular file with a link';
  if (direct.length > 0 || single !== 0 || triple !== 0) return 'has a pointer besides its double indirect one';

  if (xattrBlock !== 0) return 'has an attribute block';

  const distances = backupDistances(geometry);
  const reserved = new Map<number, BlockNumber>();
  let lastIndex = 0;
  for (let nth = descriptorBlocks; nth < descriptorBlocks + geometry.fields.reservedDescriptorBlocks; nth++) {
    const block = geometry.descriptorHome(0) + nth;
    reserved.set(nth % fanout, block);
    const backups = new Map(distances.map((distance, slot) => [slot, block + distance]));
    if (!holdsExactly(image, block, backups))
      return `has a wrong list of backups in reserved descriptor block ${block}`;
    if (backups.size > 0)
      lastIndex = Math.max(lastIndex, DIRECT_POINTERS + fanout * (1 + (nth % fanout)) + backups.size - 1);
  }
  if (!holdsExactly(image, double, reserved))
    return `has a wrong list of reserved descriptor blocks in block ${double}`;

  const used = ((1 + reserved.size * (1 + distances.length)) * blockSize) / SECTOR_BYTES;
  if (sectors !== used) return `counts ${sectors} sectors, but uses ${used}`;
  const mostBlocks = DIRECT_POINTERS + fanout * (1 + fanout * (1 + fanout));
  return size < lastIndex * blockSize || size > mostBlocks * blockSize ? `cannot have size ${size}` : undefined;
}

/** How far each backup of a descriptor block lies from the one in group 0. */
function backupDistances(geometry: Geometry): number[] {
  const distances: number[] = [];
  for (let group = 1; group < geometry.groupCount && distances.length < geometry.pointersPerBlock; group++) {
    if (geometry.headerBlocks(group) > 0) distances.push(group * geometry.blocksPerGroup);
  }
  return distances;
}

/** Whether an indirect block holds these pointers, by slot, and no others. */
function holdsExactly(image: BlockReader, home: BlockNumber, expected: ReadonlyMap<number, BlockNumber>): boolean {
  let found = 0;
  for (const { index, block, length } of image.read(home).parse(parsePointers)) {
    for (let at = 0; at < length; at++) if (expected.get(index + at) !== block + at) return false;
    found += length;
  }
  return found === expected.size;
}
