/**
 * Finds the calls that ext3 and ext4 model only roughly, in a way that could hide a failure. A pass has to name them.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Effect } from '../../record/program/effects.ts';
import { indexesIn, wholePagesIn } from '../../record/program/pages.ts';
import type { Effects } from '../../record/program/program.ts';
import type { SharedState } from './file-rules.ts';

const ZEROS_WRITTEN =
  'ext3 cannot preallocate or zero a range. A fallocate counts there as writing zeros, which unlike those of glibc reach new blocks ahead of the commit, and give a sync something to commit even where all blocks were there.';
const STORES_TOGETHER =
  'With data=journal, the pages that were stored through a mapping between two calls count as one atomic update.';
const CLEARED_IN_HALVES =
  'A crash within a punch or a zero-range of more than 8 pages was taken to leave one half of it done. Linux can stop at any extent, and that was not tried.';

/** Says whether one piece of a punch or a zero-range of the run clears several pages that hold data. */
function clearsSeveralPages({ setup, run }: Effects): boolean {
  if (!run.some((effects) => effects.some(({ kind }) => kind === 'range'))) return false;
  const written = new Map<number, Set<number>>();
  for (const effect of setup.flat()) pagesClearedBy(effect, written);
  return run.flat().some((effect) => pagesClearedBy(effect, written) > 1);
}

/** Counts the pages with data that an effect clears, in whole or in part. It keeps each file's `written` pages up to date. */
function pagesClearedBy(effect: Effect, written: Map<number, Set<number>>): number {
  if (effect.kind !== 'page' && effect.kind !== 'range' && effect.kind !== 'truncate') return 0;
  const pages = written.get(effect.node.id) ?? new Set();
  written.set(effect.node.id, pages);
  if (effect.kind === 'page') pages.add(effect.index);
  if (effect.kind === 'truncate') for (const index of pages) if (index * PAGE_BYTES >= effect.size) pages.delete(index);
  if (effect.kind !== 'range' || effect.action === 'allocate') return 0;
  const whole = indexesIn(pages, wholePagesIn(effect));
  for (const index of whole) pages.delete(index);
  return whole.length + effect.edges.size;
}

/** Returns the notes that a pass has to print for a program with these effects. */
export function approximationsIn({ setup, run }: Effects, { hasExtents, options }: SharedState): Set<string> {
  const notes = new Set<string>();
  if (clearsSeveralPages({ setup, run })) notes.add(CLEARED_IN_HALVES);
  for (const effects of run) {
    const stored = effects.filter((effect) => effect.kind === 'page' && effect.storedBy !== undefined);
    if (stored.length > 1 && options.data === 'journal') notes.add(STORES_TOGETHER);
    for (const effect of effects) {
      if (effect.kind !== 'range' || effect.action === 'punch') continue;
      if (!hasExtents && (effect.action === 'zero' || !effect.keepsSize)) notes.add(ZEROS_WRITTEN);
    }
  }
  return notes;
}
