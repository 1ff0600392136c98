/** Notes the bytes of one file that a check has read, apart from those that it had first written itself. */
import { PAGE_BYTES } from '../../../../engine/fs/calls.ts';
import type { Seen } from '../../../explore/program/facts.ts';

/** A page that is read in more pieces counts as read whole. */
const MOST_PIECES = 4;

export class BytesSeen {
  /** Maps each page index to the number of pieces in which it was read. */
  private readonly pieces = new Map<number, number>();

  constructor(
    private readonly seen: Seen,
    private readonly path: string,
    /** Bytes past this size are not the state's. */
    private size: number,
  ) {}

  read(from: number, until: number): void {
    const { seen, path, pieces } = this;
    const last = Math.min(until, this.size);
    for (let at = from; at < last; at += PAGE_BYTES - (at % PAGE_BYTES)) {
      const index = Math.floor(at / PAGE_BYTES);
      const [first, next, count] = [index * PAGE_BYTES, (index + 1) * PAGE_BYTES, pieces.get(index) ?? 0];
      if (count > MOST_PIECES) continue;
      const [start, end] =
        count === MOST_PIECES ? [first, next] : [at, last === this.size ? next : Math.min(last, next)];
      pieces.set(index, end - start === PAGE_BYTES ? Number.POSITIVE_INFINITY : count + 1);
      const previous = seen.at(-1);
      const goesOn = previous?.[0] === 'page' && previous[1] === path && previous[3] === first && start === first;
      seen[seen.length - Number(goesOn)] = ['page', path, goesOn ? previous[2] : start, end];
    }
  }

  /** A database that rolls its journal back reads those pages only afterwards, so what they held cannot matter. */
  overwrite(from: number, until: number): void {
    const last = until >= this.size ? Math.ceil(this.size / PAGE_BYTES) : Math.floor(until / PAGE_BYTES);
    for (let index = Math.ceil(from / PAGE_BYTES); index < last; index++)
      this.pieces.set(index, Number.POSITIVE_INFINITY);
  }

  truncate(size: number): void {
    this.size = Math.min(this.size, size);
  }
}
