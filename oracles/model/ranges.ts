/** An immutable set of a file's blocks, as sorted ranges that do not touch. */

export type Ranges = readonly (readonly [from: number, until: number])[];

export const NO_RANGES: Ranges = [];

export function without(ranges: Ranges, from: number, until: number): Ranges {
  if (ranges.length === 0 || from >= until) return ranges;
  const pieces = ranges.flatMap(
    ([start, end]): Ranges => [
      [start, Math.min(end, from)],
      [Math.max(start, until), end],
    ],
  );
  return pieces.filter(([start, end]) => start < end);
}

export function union(ranges: Ranges): Ranges {
  const joined: [number, number][] = [];
  for (const [from, until] of ranges.toSorted(([left], [right]) => left - right)) {
    const last = joined.at(-1);
    if (last !== undefined && from <= last[1]) last[1] = Math.max(last[1], until);
    else joined.push([from, until]);
  }
  return joined;
}

export function covers(ranges: Ranges, from: number, until = from + 1): boolean {
  return ranges.some(([start, end]) => start <= from && until <= end);
}

export function sizeOf(ranges: Ranges): number {
  return ranges.reduce((sum, [from, until]) => sum + until - from, 0);
}

export function rangesOf(extents: readonly { readonly index: number; readonly length: number }[]): Ranges {
  return extents.length === 0 ? NO_RANGES : union(extents.map(({ index, length }) => [index, index + length]));
}
