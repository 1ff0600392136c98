/** The reference is the uncrashed run, which says what is legal when there is no check. */
import type { Uncrashed } from '../../explore/program/uncrashed.ts';
import type { Program, Step } from '../../record/program/program.ts';

export interface Reference {
  readonly program: Program;
  readonly uncrashed: Uncrashed;
}

/**
 * A burst is several marks that came in one write. A program that buffers its output may have made them at any time
 * since the mark before.
 */
export interface Burst {
  /** These are the numbers of the burst's first and last mark, from 1. */
  readonly first: number;
  readonly last: number;
  /** This many of its marks are not blank lines. */
  readonly count: number;
  /** The folder changed like this between the mark before and that write. */
  readonly changes: readonly FolderChange[];
}

interface FolderChange {
  /** The folder had just changed after this many steps. */
  readonly steps: number;
  /** The change was a rename or a link, or a sync came before the next change. */
  readonly isRenamedOrSynced: boolean;
}

const BURST = 'Marks arrived in a burst, in one write, so the program seems to buffer its output.';
const FLUSH = 'Flush standard output after each line, as with stdbuf -oL or python3 -u.';

export const BURST_NOTES = {
  allowed: `${BURST} The forms that the data took before then counted as legal, so a lost or half-made change can go unseen. ${FLUSH}`,
  refused: `${BURST} The data took more forms before then than those marks can stand for, so a finding may show a legal one. ${FLUSH}`,
};

/** Returns the bursts of a run. A write of one mark counts too if the program is known to buffer. */
export function burstsIn({ program: { run }, uncrashed }: Reference, isKnownToBuffer: boolean): Burst[] {
  const { markSteps } = uncrashed;
  const groups: { first: number; last: number; count: number }[] = [];
  for (const [at, step] of markSteps.entries()) {
    const { isBuffered, name } = run[step] as Step & { op: 'mark' };
    if (!isBuffered || groups.length === 0) groups.push({ first: at + 1, last: at + 1, count: 0 });
    groups[groups.length - 1].last = at + 1;
    if (name.trim() !== '') groups[groups.length - 1].count++;
  }
  return groups
    .filter(({ count }) => count > (isKnownToBuffer ? 0 : 1))
    .map((group) => {
      const [from = 0, until] = [markSteps[group.first - 2], markSteps[group.first - 1]];
      const stepCounts = Array.from({ length: until - from }, (_, at) => from + at + 1).filter(
        (steps) => uncrashed.updatesAfter(steps) > uncrashed.updatesAfter(steps - 1),
      );
      const changes = stepCounts.map((steps, at) => {
        const calls = run.slice(steps - 1, (stepCounts[at + 1] ?? until + 1) - 1);
        return { steps, isRenamedOrSynced: calls.some(({ op }) => /^(rename|link)$|sync$/.test(op)) };
      });
      return { ...group, changes };
    });
}

/**
 * A burst of n marks can acknowledge n + 1 versions of the data, because the line that overflowed the buffer comes only
 * with the next write.
 */
export function canStandFor({ count }: Burst, versions: number): boolean {
  return versions <= count + 1;
}
