/** Checks the fields of the superblock that the geometry does not rest on, so that the check can go on past them. */
import { type BlockReader, getLe16, getLe32, isZero } from '../../engine/disk/block.ts';
import { type Geometry, superblockHome, superblockOffset } from '../../engine/fs/geometry.ts';
import {
  CHECKSUM_TYPE_CRC32C,
  COMPAT,
  INCOMPAT,
  INODE,
  RO_COMPAT,
  SUPERBLOCK,
  SUPERBLOCK_FLAG,
} from '../../engine/fs/layout.ts';
import { isExtraSize } from './attributes.ts';
import { isSuperblockIntact } from './checksums.ts';
import type { Damage } from './damage.ts';
import type { HashSettings } from './name-hash.ts';

const LATEST_REVISION = 1;
const MAX_LOG_GROUPS_PER_FLEX = 31;
const UUID_BYTES = 16;
const SEED_WORDS = [0, 4, 8, 12];

export function checkSuperblock(image: BlockReader, geometry: Geometry, damage: Damage): void {
  const home = image.read(superblockHome(image.blockSize));
  if (geometry.hasChecksums && !home.parse(isSuperblockIntact))
    damage.corrupt('checksum', 'the superblock fails its checksum');
  const bad = home.parse(firstBadField);
  if (bad !== undefined) damage.corrupt('superblock', `the superblock has a bad ${bad}`);
  const orphan = getLe32(home.bytes, superblockOffset(image.blockSize) + SUPERBLOCK.lastOrphan);
  if (orphan !== 0) damage.corrupt('orphan list', `the orphan list still holds inode ${orphan}`);
}

/** `bytes` is the superblock's whole block. */
function firstBadField(bytes: Uint8Array): string | undefined {
  const start = superblockOffset(bytes.length);
  const field = (offset: number): number => getLe32(bytes, start + offset);
  const shortField = (offset: number): number => getLe16(bytes, start + offset);
  const compat = field(SUPERBLOCK.compat);
  const inodeSize = field(SUPERBLOCK.revision) === 0 ? INODE.bytes : shortField(SUPERBLOCK.inodeSize);
  if (field(SUPERBLOCK.revision) > LATEST_REVISION) return 'revision';
  if (field(SUPERBLOCK.logClusterSize) !== field(SUPERBLOCK.logBlockSize)) return 'cluster size';
  if (field(SUPERBLOCK.clustersPerGroup) !== field(SUPERBLOCK.blocksPerGroup)) return 'number of clusters per group';
  const isWide = field(SUPERBLOCK.incompat) & INCOMPAT.wide;
  const reserved = field(SUPERBLOCK.reservedBlocks) + (isWide ? field(SUPERBLOCK.reservedBlocksHigh) * 2 ** 32 : 0);
  if (reserved > field(SUPERBLOCK.blockCount) / 2) return 'number of reserved blocks';
  // The resize inode lists them in one block.
  if (shortField(SUPERBLOCK.reservedDescriptorBlocks) > (compat & COMPAT.resizeInode ? bytes.length / 4 : 0))
    return 'number of reserved descriptor blocks';
  if (bytes[start + SUPERBLOCK.logGroupsPerFlex] > MAX_LOG_GROUPS_PER_FLEX) return 'flexible group size';
  // Only an external journal has a UUID here.
  const uuidAt = start + SUPERBLOCK.journalUuid;
  if (!isZero(bytes, uuidAt, uuidAt + UUID_BYTES)) return 'journal UUID';
  if (!(compat & COMPAT.hasJournal) && field(SUPERBLOCK.journalInode) !== 0) return 'journal inode';
  if (inodeSize > INODE.bytes) {
    if (!isExtraSize(shortField(SUPERBLOCK.minExtraSize), inodeSize)) return 'required extra inode size';
    if (!isExtraSize(shortField(SUPERBLOCK.wantedExtraSize), inodeSize)) return 'desired extra inode size';
  }
  const hasChecksums = field(SUPERBLOCK.roCompat) & RO_COMPAT.metadataChecksums;
  if (hasChecksums && bytes[start + SUPERBLOCK.checksumType] !== CHECKSUM_TYPE_CRC32C) return 'checksum type';
  const clash = featureClash(compat, field(SUPERBLOCK.incompat), field(SUPERBLOCK.roCompat));
  return clash && `set of features: ${clash}`;
}

function featureClash(compat: number, incompat: number, roCompat: number): string | undefined {
  const hasChecksums = roCompat & RO_COMPAT.metadataChecksums;
  if (hasChecksums && roCompat & RO_COMPAT.descriptorChecksums) return 'metadata_csum with uninit_bg';
  if (!hasChecksums && incompat & INCOMPAT.checksumSeed) return 'metadata_csum_seed without metadata_csum';
  if (incompat & INCOMPAT.wide && !(incompat & INCOMPAT.extents)) return '64bit without extent';
  if (incompat & INCOMPAT.metaGroups && compat & COMPAT.resizeInode) return 'meta_bg with resize_inode';
  if (compat & COMPAT.orphanFile && !(compat & COMPAT.hasJournal)) return 'orphan_file without has_journal';
  if (roCompat & RO_COMPAT.orphanPresent && !(compat & COMPAT.orphanFile)) return 'orphan_present without orphan_file';
  return undefined;
}

export function hashSettingsOf(image: BlockReader): HashSettings {
  return image.read(superblockHome(image.blockSize)).parse(parseHashSettings);
}

function parseHashSettings(bytes: Uint8Array): HashSettings {
  const start = superblockOffset(bytes.length);
  return {
    seed: SEED_WORDS.map((at) => getLe32(bytes, start + SUPERBLOCK.hashSeed + at)),
    signed: !(getLe32(bytes, start + SUPERBLOCK.flags) & SUPERBLOCK_FLAG.unsignedHash),
  };
}
