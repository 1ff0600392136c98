/** Ranges of a file's pages. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';

/** The pages with an index from `first` up to `until`. */
export interface PageRange {
  readonly first: number;
  readonly until: number;
}

/** The pages that these bytes touch. */
export function pagesIn(offset: number, length: number): PageRange {
  return { first: Math.floor(offset / PAGE_BYTES), until: Math.ceil((offset + length) / PAGE_BYTES) };
}

/** The pages that lie wholly within the bytes `from` up to `until`. */
export function wholePagesIn({ from, until }: { readonly from: number; readonly until: number }): PageRange {
  return { first: Math.ceil(from / PAGE_BYTES), until: Math.floor(until / PAGE_BYTES) };
}

/** The pages that an msync covers in a file of that size, or undefined if those are all of them. */
export function pagesToSync(
  call: { readonly offset: number; readonly length: number },
  size: number,
): PageRange | undefined {
  const [{ first, until }, count] = [pagesIn(call.offset, call.length), Math.ceil(size / PAGE_BYTES)];
  if (first === 0 && until >= count) return undefined;
  return first < Math.min(until, count) ? { first, until: Math.min(until, count) } : { first: 0, until: 0 };
}

/** The keys that lie in a range, in order. It goes through the range or the keys, whichever is shorter. */
export function indexesIn(
  keys: ReadonlySet<number> | ReadonlyMap<number, unknown>,
  { first, until }: PageRange,
): number[] {
  if (until - first > keys.size)
    return [...keys.keys()].filter((index) => first <= index && index < until).sort((left, right) => left - right);
  const indexes: number[] = [];
  for (let index = first; index < until; index++) if (keys.has(index)) indexes.push(index);
  return indexes;
}
