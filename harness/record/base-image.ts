/** The disks that recordings start from. */

import type { BlockReader } from '../../engine/disk/block.ts';
import type { Format } from '../../engine/fs/calls.ts';
import type { DiskShape } from '../../engine/fs/disk-plan.ts';
import type { BadSuperblock } from '../../engine/fs/geometry.ts';
import { mkfs } from '../../engine/fs/mkfs.ts';
import type { JournalLocation } from '../../engine/fs/recovery/locate-journal.ts';
import { locateJournal } from '../../engine/fs/recovery/locate-journal.ts';
import type { LogBlocks } from '../../engine/journal/journal.ts';
import { invariant } from '../../engine/sim/errors.ts';
import { fsck } from '../../oracles/fsck/fsck.ts';
import type { Tree } from '../../oracles/tree.ts';

/** A sound file system: what a recording starts from, as the model sees it. */
export interface Mounted {
  readonly tree: Tree;
  readonly image: BlockReader;
}

const FORMATTED_KEPT = 16;

const formatted = new Map<string, Mounted>();

/** A fresh file system. It is formatted once and shared. */
export function freshDisk(shape: DiskShape, format: Format): Mounted {
  const { freeBlocks, freeInodes, logBlocks, blocksPerGroup, firstSequence } = shape;
  const key = [format.fs, format.blockSize, freeBlocks, freeInodes, logBlocks, blocksPerGroup, firstSequence].join();
  let mounted = formatted.get(key);
  if (mounted === undefined) {
    if (formatted.size >= FORMATTED_KEPT) formatted.clear();
    mounted = mountable(mkfs(shape, format));
    formatted.set(key, mounted);
  }
  return mounted;
}

/** For an image that is known to be sound. */
export function mountable(image: BlockReader): Mounted {
  const { damage, tree } = fsck(image);
  invariant(damage.length === 0 && tree !== undefined, `a disk that should be sound is not: ${damage[0]?.message}`);
  return { tree, image };
}

const locations = new WeakMap<BlockReader, JournalLocation | BadSuperblock>();

/** For an image that will not change. */
export function journalOf(base: BlockReader): JournalLocation | BadSuperblock {
  const location = locations.get(base) ?? locateJournal(base);
  locations.set(base, location);
  return location;
}

export function logOf(base: BlockReader): LogBlocks {
  const location = journalOf(base);
  invariant(!('problem' in location) && location.log !== undefined, 'a simulated disk has no journal');
  return location.log;
}
