/**
 * What Linux tests before it looks at the log: the superblock's checksum, the group descriptors, and the checksum of
 * the journal's inode. It does not mount if one fails, even when the replay would have put a sound copy in its place.
 */
import type { BlockNumber, BlockReader } from '../../../engine/disk/block.ts';
import { LayeredImage } from '../../../engine/disk/image.ts';
import type { Trace } from '../../../engine/disk/trace.ts';
import { type Geometry, readGeometry } from '../../../engine/fs/geometry.ts';
import { GROUP, INCOMPAT } from '../../../engine/fs/layout.ts';
import { isSuperblockSealed } from '../../../engine/fs/mount-state.ts';
import { failingDescriptors, inodeSums } from '../../../oracles/fsck/checksums.ts';

export interface MountFailure {
  readonly kind: 'corrupt';
  readonly cause: 'checksum' | 'group descriptor';
  readonly message: string;
}

function failure(cause: MountFailure['cause'], what: string): MountFailure {
  return { kind: 'corrupt', cause, message: `${what} before the replay, so Linux does not mount it` };
}

export function failureBeforeReplay(crashed: BlockReader): MountFailure | undefined {
  const geometry = readGeometry(crashed);
  if ('problem' in geometry) return undefined;
  if (!isSuperblockSealed(crashed)) return failure('checksum', 'the superblock fails its checksum');
  for (let group = 0; group < geometry.groupCount; group++) {
    if (!hasTablesInPlace(crashed, geometry, group))
      return failure('group descriptor', `the bitmaps or inode table of group ${group} are out of place`);
    if (!geometry.hasDescriptorChecksums || group % geometry.descriptorsPerBlock !== 0) continue;
    const [failing] = failingDescriptors(crashed.read(geometry.descriptorHome(group)), geometry, group);
    if (failing !== undefined) return failure('checksum', `the descriptor of group ${failing} fails its checksum`);
  }
  return isJournalInodeSealed(crashed, geometry)
    ? undefined
    : failure('checksum', "the journal's inode fails its checksum");
}

function hasTablesInPlace(image: BlockReader, geometry: Geometry, group: number): boolean {
  const isFlexible = (geometry.fields.incompat & INCOMPAT.flexGroups) !== 0;
  const from = Math.max(geometry.firstDataBlock + 1, isFlexible ? 0 : geometry.groupStart(group));
  const until = isFlexible ? geometry.blockCount : geometry.groupStart(group) + geometry.groupBlocks(group);
  const fits = (field: number, length: number): boolean => {
    const block = geometry.groupPointer(image, group, field);
    return block >= from && block + length <= until;
  };
  return fits(GROUP.blockBitmap, 1) && fits(GROUP.inodeBitmap, 1) && fits(GROUP.inodeTable, geometry.inodeTableBlocks);
}

function isJournalInodeSealed(image: BlockReader, geometry: Geometry): boolean {
  const inode = geometry.fields.journalInode;
  if (inode === 0 || !geometry.hasChecksums) return true;
  const home = geometry.inodeHome(geometry.groupPointer(image, geometry.groupOfInode(inode), GROUP.inodeTable), inode);
  if (!geometry.holdsBlock(home)) return true;
  const slot = geometry.inodeOffset(inode) / geometry.fields.inodeSize;
  return inodeSums(image.read(home), geometry, inode - slot)[slot]?.isIntact !== false;
}

/**
 * Whether the base image, or any one write on top of it, has such a failure. If not, no crash state needs the test,
 * which would branch on blocks that the replay overwrites.
 */
export function mayFailBeforeReplay({ base, writes }: Trace): boolean {
  const tested = new Set<BlockNumber>();
  const watched: BlockReader = {
    blockSize: base.blockSize,
    blockCount: base.blockCount,
    read: (block) => {
      tested.add(block);
      return base.read(block);
    },
  };
  if (failureBeforeReplay(watched) !== undefined) return true;
  return writes.some(
    ({ block, data }) =>
      tested.has(block) && failureBeforeReplay(new LayeredImage(base, new Map([[block, data]]))) !== undefined,
  );
}
