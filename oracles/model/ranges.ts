/** An immutable set of a file's blocks, as sorted ranges that do not touch. */

export type Ranges = readonly (readonly [from: number, until: number])[];

export const NO_RANGES: Ranges = [];

/** The place of the first range that ends after `block`. */
function firstEndingAfter(ranges: Ranges, block: number): number {
  let [low, high] = [0, ranges.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (ranges[middle][1] > block) high = middle;
    else low = middle + 1;
  }
  return low;
}

export function without(ranges: Ranges, from: number, until: number): Ranges {
  const first = firstEndingAfter(ranges, from);
  let end = first;
  while (end < ranges.length && ranges[end][0] < until) end++;
  if (end === first || from >= until) return ranges;
  const rest: Ranges = [
    [ranges[first][0], from],
    [until, ranges[end - 1][1]],
  ];
  return ranges.toSpliced(first, end - first, ...rest.filter(([start, stop]) => start < stop));
}

export function withRange(ranges: Ranges, from: number, until: number): Ranges {
  const first = firstEndingAfter(ranges, from - 1);
  let end = first;
  while (end < ranges.length && ranges[end][0] <= until) end++;
  if (end === first) return ranges.toSpliced(first, 0, [from, until]);
  return ranges.toSpliced(first, end - first, [Math.min(from, ranges[first][0]), Math.max(until, ranges[end - 1][1])]);
}

export function covers(ranges: Ranges, from: number, until = from + 1): boolean {
  const at = firstEndingAfter(ranges, from);
  return at < ranges.length && ranges[at][0] <= from && until <= ranges[at][1];
}

export function sizeOf(ranges: Ranges): number {
  return ranges.reduce((sum, [from, until]) => sum + until - from, 0);
}

export function rangesOf(extents: readonly { readonly index: number; readonly length: number }[]): Ranges {
  if (extents.length === 0) return NO_RANGES;
  const joined: [number, number][] = [];
  for (const { index, length } of extents.toSorted((left, right) => left.index - right.index)) {
    const last = joined.at(-1);
    if (last !== undefined && index <= last[1]) last[1] = Math.max(last[1], index + length);
    else joined.push([index, index + length]);
  }
  return joined;
}
