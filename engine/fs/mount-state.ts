/** What the superblock says about being mounted, and about errors. */
import { type Block, type BlockReader, getLe32, setLe32 } from '../disk/block.ts';
import { sealSuperblock, superblockChecksum } from './checksums.ts';
import { type Geometry, superblockField, superblockHome, superblockOffset } from './geometry.ts';
import { GROUP, INCOMPAT, RO_COMPAT, STATE, SUPERBLOCK } from './layout.ts';

function withFlag(home: Block, field: number, flag: number, isSet: boolean): Block {
  const next = home.copy();
  const at = superblockOffset(next.bytes.length) + field;
  setLe32(next.bytes, at, (getLe32(next.bytes, at) & ~flag) | (isSet ? flag : 0));
  sealSuperblock(next.bytes.subarray(superblockOffset(next.bytes.length)));
  return next;
}

export function needsRecovery(image: BlockReader): boolean {
  return (superblockField(image, SUPERBLOCK.incompat) & INCOMPAT.needsRecovery) !== 0;
}

export function hasErrors(image: BlockReader): boolean {
  return (superblockField(image, SUPERBLOCK.state) & STATE.errors) !== 0;
}

/** True too of a superblock that has no checksum. */
export function isSuperblockSealed(image: BlockReader): boolean {
  if (!(superblockField(image, SUPERBLOCK.roCompat) & RO_COMPAT.metadataChecksums)) return true;
  const superblock = image.read(superblockHome(image.blockSize)).bytes.subarray(superblockOffset(image.blockSize));
  return getLe32(superblock, SUPERBLOCK.checksum) === superblockChecksum(superblock);
}

/** Once the orphan file is empty. */
export function markedWithoutOrphans(home: Block): Block {
  return withFlag(home, SUPERBLOCK.roCompat, RO_COMPAT.orphanPresent, false);
}

export function markedWithErrors(home: Block): Block {
  return withFlag(home, SUPERBLOCK.state, STATE.errors, true);
}

export function markedMounted(home: Block): Block {
  return withFlag(home, SUPERBLOCK.incompat, INCOMPAT.needsRecovery, true);
}

/** Also brings the free counts up to date. As on Linux, only the groups' own counts are kept while mounted. */
export function markedUnmounted(image: BlockReader, geometry: Geometry): Block {
  const next = withFlag(image.read(geometry.firstDataBlock), SUPERBLOCK.incompat, INCOMPAT.needsRecovery, false);
  let freeBlocks = 0;
  let freeInodes = 0;
  for (let group = 0; group < geometry.groupCount; group++) {
    freeBlocks += geometry.groupTotal(image, group, GROUP.freeBlocks);
    freeInodes += geometry.groupTotal(image, group, GROUP.freeInodes);
  }
  const superblock = next.bytes.subarray(superblockOffset(geometry.blockSize));
  setLe32(superblock, SUPERBLOCK.freeBlocks, freeBlocks);
  if (geometry.isWide) setLe32(superblock, SUPERBLOCK.freeBlocksHigh, Math.floor(freeBlocks / 2 ** 32));
  setLe32(superblock, SUPERBLOCK.freeInodes, freeInodes);
  sealSuperblock(superblock);
  return next;
}
