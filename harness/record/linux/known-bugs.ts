/**
 * Bugs that powercut has found in Linux 6.1, and can steer a run around. Each would otherwise fail a few seeds in every
 * thousand, and hide whatever is new. No oracle knows of them. docs/reference/linux-bugs.md describes each.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Settings } from '../../input/settings.ts';

const AFFECTS = {
  /** Avoided by forcing no checkpoint. */
  'checkpoint-race': ({ mount }) => mount.data === 'journal',
  /** Avoided by having every unwritten extent split. */
  'zeroout-replay': ({ mount, format }) => mount.data === 'journal' && format.fs === 'ext4',
  /** These two are avoided by a disk that does not run out of blocks. */
  'enospc-stale-block': ({ mount, format }) => mount.data === 'journal' && format.blockSize < PAGE_BYTES,
  'enospc-livelock': ({ mount, format }) => mount.delalloc && format.fs === 'ext3',
} satisfies Record<string, (settings: Settings) => boolean>;

export type KnownBug = keyof typeof AFFECTS;

export function knownBugsOf(settings: Settings): KnownBug[] {
  if (settings.kernelOnly) return [];
  return (Object.keys(AFFECTS) as KnownBug[]).filter((bug) => AFFECTS[bug](settings));
}

export function needRoom(avoided: readonly KnownBug[]): boolean {
  return avoided.includes('enospc-stale-block') || avoided.includes('enospc-livelock');
}
