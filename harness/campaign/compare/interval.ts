/** How far a count of failing seeds can be trusted. */
import type { Cell } from '../../../reports/compare-result.generated.ts';

/** The normal quantile for 95%, two-sided. */
const Z = 1.959964;

function wilson(hits: number, trials: number, side: 1 | -1): number {
  const spread = Z * Math.sqrt((hits * (trials - hits)) / trials + Z ** 2 / 4);
  const bound = (hits + Z ** 2 / 2 + side * spread) / (trials + Z ** 2);
  return Math.abs(Math.round(bound * 1e4)) / 1e4;
}

/** A seed that was cut short is no random sample of its states, so it counts both ways: as a pass, and as a failure. */
export function failingShare(counts: Pick<Cell, 'seeds' | 'failingSeeds' | 'undecidedSeeds'>): Cell['failingShare'] {
  const { seeds, failingSeeds, undecidedSeeds } = counts;
  return { low: wilson(failingSeeds, seeds, -1), high: wilson(failingSeeds + undecidedSeeds, seeds, 1) };
}
