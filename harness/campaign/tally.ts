/** How every campaign counts, and how counts become a verdict. */

export type Verdict = 'pass' | 'fail' | 'incomplete';

/** The totals that every report of crash states has. */
export function emptyTotals() {
  return {
    seeds: 0,
    failingSeeds: 0,
    exhaustiveSeeds: 0,
    syscalls: 0,
    crashPoints: 0,
    statesChecked: 0,
    statesCovered: '0',
  };
}

/** Adds each field of `more` to the same field of `sums`. A string is a count too large for a number. */
export function addUp<Sums extends object>(sums: Sums, more: Partial<Sums>): void {
  for (const key in more) {
    const sum = sums[key];
    const value = more[key];
    if (typeof sum === 'number' && typeof value === 'number') sums[key] = (sum + value) as typeof sum;
    else if (typeof sum === 'string' && typeof value === 'string')
      sums[key] = String(BigInt(sum) + BigInt(value)) as typeof sum;
  }
}

/** Only what was covered whole can pass. */
export function verdictOf(failures: number, isWhole: boolean): Verdict {
  return failures > 0 ? 'fail' : isWhole ? 'pass' : 'incomplete';
}

export function worstOf(parts: readonly { readonly verdict: Verdict }[]): Verdict {
  const failing = parts.filter(({ verdict }) => verdict === 'fail');
  return verdictOf(
    failing.length,
    parts.every(({ verdict }) => verdict === 'pass'),
  );
}
