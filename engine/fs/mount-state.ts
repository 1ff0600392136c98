/** What the superblock says about being mounted. */
import { type Block, type BlockReader, getLe16, getLe32, setLe32 } from '../disk/block.ts';
import { type Geometry, superblockOffset } from './geometry.ts';
import { GROUP, INCOMPAT, SUPERBLOCK } from './layout.ts';

function withNeedsRecovery(home: Block, needed: boolean): Block {
  const next = home.copy();
  const at = superblockOffset(next.bytes.length) + SUPERBLOCK.incompat;
  const others = getLe32(next.bytes, at) & ~INCOMPAT.needsRecovery;
  setLe32(next.bytes, at, others | (needed ? INCOMPAT.needsRecovery : 0));
  return next;
}

export function markedMounted(home: Block): Block {
  return withNeedsRecovery(home, true);
}

/** Also brings the free counts up to date. As on Linux, only the groups' own counts are kept while mounted. */
export function markedUnmounted(image: BlockReader, geometry: Geometry): Block {
  const next = withNeedsRecovery(image.read(geometry.firstDataBlock), false);
  let freeBlocks = 0;
  let freeInodes = 0;
  for (let group = 0; group < geometry.groupCount; group++) {
    const { bytes } = image.read(geometry.descriptorHome(group));
    freeBlocks += getLe16(bytes, geometry.descriptorOffset(group) + GROUP.freeBlocks);
    freeInodes += getLe16(bytes, geometry.descriptorOffset(group) + GROUP.freeInodes);
  }
  setLe32(next.bytes, superblockOffset(geometry.blockSize) + SUPERBLOCK.freeBlocks, freeBlocks);
  setLe32(next.bytes, superblockOffset(geometry.blockSize) + SUPERBLOCK.freeInodes, freeInodes);
  return next;
}
