/** An uncrashed run, which says what is legal when there is no check. */
import type { Uncrashed } from '../../explore/program/uncrashed.ts';
import type { Program } from '../../record/program/program.ts';

export interface Reference {
  readonly program: Program;
  readonly uncrashed: Uncrashed;
}

/** Marks that came in one write. A program that buffers its output may have made them at any moments since the mark before. */
export interface Burst {
  /** The number of its first mark, from 1. */
  readonly first: number;
  readonly count: number;
  /** The counts of steps after which the folder had just changed, from the mark before up to that write. */
  readonly changes: readonly number[];
}

const BURST = 'Marks arrived in a burst, in one write, so the program seems to buffer its output.';
const FLUSH = 'Flush standard output after each line, as with stdbuf -oL or python3 -u.';

export const BURST_NOTES = {
  allowed: `${BURST} The forms that the data took before then counted as legal, so a lost or half-made change can go unseen. ${FLUSH}`,
  refused: `${BURST} The data took more forms before then than those marks can stand for, so a finding may show a legal one. ${FLUSH}`,
};

/** A write of one mark counts too if the program is known to buffer. */
export function burstsIn({ program: { run }, uncrashed }: Reference, isKnownToBuffer: boolean): Burst[] {
  const { markSteps } = uncrashed;
  const groups: { first: number; count: number }[] = [];
  for (const [at, step] of markSteps.entries()) {
    const [mark, last] = [run[step], groups.at(-1)];
    if (last !== undefined && mark.op === 'mark' && mark.isBuffered) last.count++;
    else groups.push({ first: at + 1, count: 1 });
  }
  return groups
    .filter(({ count }) => count > 1 || isKnownToBuffer)
    .map(({ first, count }) => {
      const [from = 0, until] = [markSteps[first - 2], markSteps[first - 1]];
      const moments = Array.from({ length: until - from }, (_, at) => from + at + 1);
      const changes = moments.filter((steps) => uncrashed.updatesAfter(steps) > uncrashed.updatesAfter(steps - 1));
      return { first, count, changes };
    });
}

/** Whether its marks can stand for so many new forms of the data. The line that overflows a buffer waits for the next write. */
export function canStandFor({ count }: Burst, forms: number): boolean {
  return forms <= count + 1;
}
