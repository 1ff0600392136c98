/** Where ext3 and ext4 are simulated only roughly, in a way that could hide a failure. A pass has to say so. */
import type { Effect } from '../../record/program/effects.ts';
import type { Disk } from './file-rules.ts';

const ZEROS_WRITTEN =
  'ext3 cannot preallocate or zero a range. A fallocate counts there as writing zeros, which unlike those of glibc reach new blocks ahead of the commit.';
const STORES_TOGETHER =
  'With data=journal, the pages that were stored through a mapping between two calls count as one atomic update.';
const NO_ZERO_OUT =
  'Without dioread_nolock, Linux can leave the first write to a short preallocated range as zeros, which was not tried.';

/** For a program's effects, by step. */
export function approximationsIn(
  { setup, run }: Record<'setup' | 'run', readonly (readonly Effect[])[]>,
  { hasExtents, options }: Disk,
): Set<string> {
  const notes = new Set<string>();
  const allocates = (effect: Effect): boolean => effect.kind === 'range' && effect.action !== 'punch';
  const mayZeroOut = hasExtents && options.data === 'ordered' && !options.dioreadNolock;
  if (mayZeroOut && [...setup, ...run].some((effects) => effects.some(allocates))) notes.add(NO_ZERO_OUT);
  for (const effects of run) {
    const stored = effects.filter((effect) => effect.kind === 'page' && effect.storedBy !== undefined);
    if (stored.length > 1 && options.data === 'journal') notes.add(STORES_TOGETHER);
    for (const effect of effects) {
      if (effect.kind !== 'range' || effect.action === 'punch') continue;
      const differsFromGlibc = !effect.keepsSize && (options.data === 'writeback' || options.delalloc);
      if (!hasExtents && (effect.action === 'zero' || differsFromGlibc)) notes.add(ZEROS_WRITTEN);
    }
  }
  return notes;
}
