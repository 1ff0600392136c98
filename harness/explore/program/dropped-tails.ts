/**
 * Shows a state as a program would see it that drops the damaged tail of a log. The log then ends with its last whole
 * record.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { ABSENT, type Cursor, type Fact, type Family, type Path, type Value } from './facts.ts';
import { type ContentId, type Contents, type Entry, pageIdsOf, type State, ZEROS } from './states.ts';

/** A log is a file, for as long as it only grows at its end. */
export interface Log {
  /** These are all the paths that the log ever has, spelt as in an Entry. */
  readonly paths: readonly string[];
  /** These are the log's sizes before the first append and after each record. */
  readonly sizes: readonly number[];
  /** Maps each page index to its bytes when the log is at its longest. */
  readonly pages: ReadonlyMap<number, Uint8Array>;
}

class TailDropper implements Cursor {
  private readonly sizes = new Map<Path, Value>();

  constructor(
    private readonly cursor: Cursor,
    /** Maps each path to the logs that ever have it. */
    private readonly logs: ReadonlyMap<string, readonly Log[]>,
    private readonly contents: Contents,
  ) {}

  valueOf(fact: Fact): Value {
    const { kind, path, index } = fact;
    if ((kind !== 'size' && kind !== 'page') || !this.logs.has(path.text)) return this.cursor.valueOf(fact);
    const size = this.sizeAt(path);
    if (kind === 'size' || size === ABSENT) return size;
    return this.within(Number(size), index, () => this.cursor.valueOf(fact) as ContentId);
  }

  state(): State {
    return this.cursor.state().map((entry): Entry => {
      if (entry.type !== 'file' || !this.logs.has(entry.path)) return entry;
      const ids = pageIdsOf(entry);
      const size = this.intactSize(entry.path, entry.size, (index) => ids.get(index) ?? ZEROS);
      const pages = [...ids].map(([index, id]) => [index, this.within(size, index, () => id)]);
      return { ...entry, size, pages: pages.filter(([, id]) => id !== ZEROS).flat() };
    });
  }

  locate(): ReturnType<Cursor['locate']> {
    return this.cursor.locate();
  }

  private sizeAt(path: Path): Value {
    if (!this.sizes.has(path)) {
      const size = this.cursor.valueOf(path.fact('size'));
      const pageAt = (index: number): ContentId => this.cursor.valueOf(path.fact('page', index)) as ContentId;
      this.sizes.set(path, size === ABSENT ? size : this.intactSize(path.text, Number(size), pageAt));
    }
    return this.sizes.get(path) as Value;
  }

  /** Returns the part of a page that lies within a size. The page is asked for only if there is such a part. */
  private within(size: number, index: number, page: () => ContentId): ContentId {
    const length = size - index * PAGE_BYTES;
    if (length <= 0) return ZEROS;
    return length < PAGE_BYTES ? this.contents.idOfPart(page(), 0, length) : page();
  }

  /** Returns the end of the last whole record. A file that does not even begin as one of the logs keeps its size. */
  private intactSize(path: string, size: number, pageAt: (index: number) => ContentId): number {
    let longest = -1;
    for (const { sizes, pages } of this.logs.get(path) ?? []) {
      const isRight = (index: number, end: number): boolean =>
        this.within(end, index, () => pageAt(index)) ===
        this.within(end, index, () => (pages.has(index) ? this.contents.idOf(pages.get(index) as Uint8Array) : ZEROS));
      let index = 0;
      for (const end of sizes) {
        if (end > size) break;
        while ((index + 1) * PAGE_BYTES <= end && isRight(index, end)) index++;
        if (!isRight(index, end)) break;
        longest = Math.max(longest, end);
      }
    }
    return longest < 0 ? size : longest;
  }
}

export function droppingTails(logs: readonly Log[], contents: Contents): (family: Family) => Family {
  const byPath = new Map<string, Log[]>();
  for (const log of logs) for (const path of log.paths) byPath.set(path, [...(byPath.get(path) ?? []), log]);
  return ({ marks, isOneState, open }) => ({
    marks,
    isOneState,
    open: (choose) => new TailDropper(open(choose), byPath, contents),
  });
}
