/** The median of the states that a seed covers. Counts are rounded into classes, so that shards can be added up. */
import type { Report } from '../../../reports/report.generated.ts';

export type Histogram = NonNullable<Report['seedsByStatesCovered']>;

/** To two significant digits, as in 3.7e5. */
export function classOf(states: bigint): string {
  const digits = String(states);
  const [mantissa, exponent] = Number(digits.slice(0, 3)).toExponential(1).split('e');
  return `${mantissa}e${Number(exponent) + Math.max(0, digits.length - 3)}`;
}

export function inOrder(histogram: Histogram): Histogram {
  const rank = (name: string): number => Number(name.slice(4)) * 10 + Number(name.slice(0, 3));
  return Object.fromEntries(Object.entries(histogram).sort(([left], [right]) => rank(left) - rank(right)));
}

/** A decimal string. Of an even number of seeds, the lower of the middle two. */
export function medianOf(histogram: Histogram): string | undefined {
  let left = Object.values(histogram).reduce((sum, seeds) => sum + seeds, 0) / 2;
  for (const [name, seeds] of Object.entries(inOrder(histogram))) {
    left -= seeds;
    if (left <= 0) return String((BigInt(name[0] + name[2]) * 10n ** BigInt(name.slice(4))) / 10n);
  }
  return undefined;
}
