/** What e2fsck lets pass, since a real kernel may leave it, but the simulated file system never should. */
import { type BlockNumber, type BlockReader, getBe32 } from '../../engine/disk/block.ts';
import { superblockField } from '../../engine/fs/geometry.ts';
import { INCOMPAT, SUPERBLOCK } from '../../engine/fs/layout.ts';
import { JOURNAL_SUPERBLOCK } from '../../engine/journal/layout.ts';
import type { Finding } from '../finding.ts';
import type { Tree } from '../tree.ts';

/** A block that lies wholly past the end of its file. */
export function findBlockPastEnd({ root }: Tree, blockSize: number): Finding | undefined {
  const nodes = [root];
  for (const { inode, size, extents, entries } of nodes) {
    if (entries !== undefined) for (const child of entries.values()) nodes.push(child);
    const last = extents.at(-1);
    if (last === undefined || (last.index + last.length - 1) * blockSize < size) continue;
    const message = `inode ${inode} has size ${size}, but keeps block ${last.block + last.length - 1} past its end`;
    return { kind: 'leak', cause: 'block past the end of a file', message };
  }
  return undefined;
}

/** What is wrong with a disk that has just been unmounted or recovered. `journal` is its journal's first block. */
export function findUncleanState(
  image: BlockReader,
  journal: BlockNumber,
  tree: Tree | undefined,
): Finding | undefined {
  const after = 'after a clean unmount or a recovery';
  const corrupt = (cause: string, what: string): Finding => ({ kind: 'corrupt', cause, message: `${what} ${after}` });
  const field = (offset: number): number => superblockField(image, offset);
  if (field(SUPERBLOCK.incompat) & INCOMPAT.needsRecovery)
    return corrupt('needs_recovery', 'the needs_recovery flag is still set');
  if (getBe32(image.read(journal).bytes, JOURNAL_SUPERBLOCK.start) !== 0)
    return corrupt('needs_recovery', 'the needs_recovery flag is clear, but the log is not empty');
  // Recovery cleans up after a call that forgot its orphan, so no crash state shows this.
  const orphan = field(SUPERBLOCK.lastOrphan);
  if (orphan !== 0)
    return {
      kind: 'leak',
      cause: 'orphan after unmount',
      message: `inode ${orphan} is still on the orphan list ${after}`,
    };
  const isCounted =
    tree === undefined ||
    (field(SUPERBLOCK.freeBlocks) === tree.freeBlocks && field(SUPERBLOCK.freeInodes) === tree.freeInodes);
  return isCounted ? undefined : corrupt('free totals', "the superblock's free totals are wrong");
}
