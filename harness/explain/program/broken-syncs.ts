/** Says so where a state has lost what a returned sync promised, which only a bug of Linux allows. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Traits } from '../../explore/program/rule-set.ts';
import type { Entry } from '../../explore/program/states.ts';
import { effectsOf, type Program } from '../../record/program/program.ts';
import type { Listing } from './describe.ts';
import type { LostCalls } from './lost-calls.ts';

interface Loss {
  readonly program: Program;
  readonly listing: Listing;
  /** How many steps had begun. */
  readonly steps: number;
  readonly lost: LostCalls;
  /** The recovered files, by node. */
  readonly files: ReadonlyMap<number, Entry>;
}

const WORDS = {
  'sync-past-size':
    'ext4 does not store the size that a synchronous write or an msync needs, if the file has later data that is not yet on the disk. An fdatasync avoids it.',
  'sync-without-flush':
    "XFS does not flush the disk's cache for sync or syncfs if its log is clean, so a second write to a block can still be lost. An fdatasync of the file avoids it.",
};

export function describeBrokenSync(
  { bug }: Traits,
  { program, listing, steps, lost, files }: Loss,
): string | undefined {
  if (bug === undefined) return undefined;
  /** By node: the pages that lost calls wrote. */
  const missing = new Map<number, number[]>();
  // The last step that has begun may not have returned.
  for (const [step, effects] of effectsOf(program)
    .run.slice(0, Math.max(0, steps - 1))
    .entries()) {
    for (const effect of effects) {
      if (effect.kind === 'page' && lost.has(step)) {
        if (!missing.has(effect.node.id)) missing.set(effect.node.id, []);
        missing.get(effect.node.id)?.push(effect.index);
      }
      if (effect.kind === 'truncate' || effect.kind === 'range') missing.delete(effect.node.id);
      if (effect.kind !== 'sync') continue;
      const { node, pages } = effect;
      const last = Math.floor(((node && files.get(node.id)?.size) ?? 0) / PAGE_BYTES);
      const isBroken =
        bug === 'sync-without-flush'
          ? node === undefined && missing.size > 0
          : pages !== undefined &&
            pages.first <= last &&
            last < pages.until &&
            missing.get(node?.id ?? -1)?.includes(last);
      if (isBroken)
        return `Call ${listing.steps[step]?.number} had returned, and should have made that durable. This is the bug ${bug} of Linux: ${WORDS[bug]}`;
    }
  }
  return undefined;
}
