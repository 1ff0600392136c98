/**
 * The sizes that a file can have on the disk. Without delalloc there is one, the size in memory. With it, the size on disk
 * rises only as writeback gives pages their blocks, so it can lag: after 5,000 bytes are appended to an empty file, it is
 * 0, 4,096 or 5,000.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import type { PageRange } from '../../record/program/pages.ts';
import { lastPageOf, NEVER, type Page, type Size, type Trail } from './trail.ts';

/** What it takes for the disk to have a size. */
type Condition = Pick<Size, 'tail' | 'raised'>;

export class SizeRules {
  /** The size in memory. */
  current: Size;
  /** The sizes that the disk can have now, oldest first, and the least of them. */
  private possible: Size[] = [];
  private floor = 0;
  /** Had the disk had one of these sizes, a later call would have changed the inode, and any sync would commit that. */
  private readonly outgrown: Size[] = [];

  /** `pages` are the file's present pages, by index. */
  constructor(
    private readonly trail: Trail,
    private readonly pages: ReadonlyMap<number, Page>,
    at: number,
  ) {
    this.current = this.add(0, at);
  }

  get isSettled(): boolean {
    return this.possible.length === 1;
  }

  /** Sets the size in memory and on the disk. */
  set(size: number, at: number): void {
    this.current.lagsFrom = at;
    this.current = this.add(size, at);
    this.commit(at);
  }

  /** From this cut on, the size on disk is the one in memory. */
  private commit(at: number): void {
    for (const size of this.possible) if (size !== this.current) size.until = at;
    this.possible = [this.current];
    this.floor = this.current.size;
  }

  /** For a delayed write that ends past the size. Says whether the size on disk is sure to rise with it. */
  grow(index: number, end: number, at: number): boolean {
    const before = this.current;
    before.lagsFrom = at;
    this.current = this.add(end, at, byWriteback('allocated', at));
    if (before.size % PAGE_BYTES === 0) return false;
    const last = this.pages.get(lastPageOf(before.size));
    if (last !== undefined && last.index !== index) {
      if (!last.isAllocated) this.addLagging((last.index + 1) * PAGE_BYTES, at, byWriteback('late', at));
      return false;
    }
    // An append into a block that the file already has raises the size on disk at once, ahead of its data.
    this.ruleOut([before], at);
    if (last?.isAllocated) this.floor = end;
    else if (before.tail === undefined) this.addLagging(before.size, at, { tail: 'bare' });
    else this.outgrown.push(before);
    return last?.isAllocated ?? false;
  }

  /** For a delayed write into a hole. Writeback goes from the front, and raises the size page by page. */
  fill(index: number, at: number): void {
    const end = (index + 1) * PAGE_BYTES;
    if (this.floor < end && end < this.current.size) this.addLagging(end, at, byWriteback('late', at));
  }

  /** If the disk may have that size already, the truncate need not change it. The result is then that earlier size. */
  truncate(size: number, at: number): Size | undefined {
    const same = this.possible.find((each) => each.size === size);
    if (same !== undefined) this.outgrown.push(...this.possible.filter((each) => each.size !== size));
    this.set(size, at);
    return same;
  }

  /** A fallocate raises the size on disk to the end of its range, even where delayed data lies further on. */
  raise(end: number, at: number): void {
    if (end >= this.current.size) {
      this.set(end, at);
      return;
    }
    const short = this.possible.filter(({ size }) => size < end);
    if (short.length === 0) return;
    this.ruleOut(short, at);
    this.floor = Math.max(this.floor, end);
    const index = lastPageOf(end);
    if (end % PAGE_BYTES === 0) {
      this.addLagging(end, at, {});
      return;
    }
    const [page, inPage] = [this.pages.get(index), short.filter(({ size }) => lastPageOf(size) === index)];
    if (page?.isAllocated) {
      this.addLagging(end, at, { tail: 'allocated' });
      return;
    }
    // If the page in which the range ends gets its block from now on, the size goes further.
    const withBlock = inPage.map((size) => this.withBlock(size)).find((condition) => condition !== undefined);
    if (withBlock !== undefined) this.addLagging(end, at, withBlock);
    if (short.some((size) => size.tail !== 'allocated' || !inPage.includes(size)))
      this.addLagging(end, at, { tail: 'bare' });
  }

  /** A hole gets a block with no writeback, so the size stays. */
  giveBlock(index: number, at: number): void {
    for (const old of this.possible.filter(({ size, tail }) => tail === 'bare' && lastPageOf(size) === index)) {
      this.ruleOut([old], at);
      this.addLagging(old.size, at, { tail: 'allocated', raised: old.raised });
    }
  }

  /** Comes before these pages are cleared. A size that the writeback of one has given the disk outlasts that page. */
  clear({ first, until }: PageRange, at: number): void {
    const isCleared = ({ size }: Size): boolean => first <= lastPageOf(size) && lastPageOf(size) < until;
    if (isCleared(this.current)) {
      this.set(this.current.size, at);
      return;
    }
    for (const old of this.possible.filter(isCleared)) {
      this.ruleOut([old], at);
      this.addLagging(old.size, at, { raised: old.raised, tail: old.size % PAGE_BYTES === 0 ? undefined : 'bare' });
    }
  }

  /** For auto_da_alloc, which gives a block to the page with this index, or without one, to all. */
  flush(at: number, index = NEVER): void {
    const isShort = ({ size, tail }: Size): boolean =>
      lastPageOf(size) < index || (lastPageOf(size) === index && size % PAGE_BYTES !== 0 && tail !== 'allocated');
    const short = this.possible.filter((size) => size !== this.current && isShort(size));
    this.outgrown.push(...short);
    this.ruleOut(short, at);
    if (index >= lastPageOf(this.current.size)) {
      this.commit(at);
      return;
    }
    for (const old of short.filter(({ size }) => lastPageOf(size) === index)) {
      const withBlock = this.withBlock(old);
      if (withBlock !== undefined) this.addLagging(old.size, at, withBlock);
    }
  }

  /**
   * For a sync of the pages before `until`, of which the one at `last` is the last that is dirty. `cut` is the first update by
   * which the disk can have a size that the sync allows. `keep` takes the step at which the sync returns, and says whether
   * any size was ruled out.
   *
   * Where the file goes on behind those pages, Linux raises the size only for a page that has no block yet. That is the bug
   * sync-past-size: a size that ends in the last page can stay, and then hides what was written behind it.
   */
  sync(until: number, last: number, at: number): { cut: number; keep(step: number): boolean } {
    const end = Math.min(this.current.size, until * PAGE_BYTES);
    const isPartial = end < this.current.size;
    const stays = ({ size, tail }: Size): boolean =>
      lastPageOf(size) > last ||
      last < 0 ||
      (lastPageOf(size) === last &&
        (size % PAGE_BYTES === 0 ||
          tail === 'allocated' ||
          (tail === undefined && this.pages.get(last)?.isAllocated === true)));
    const lagging = this.possible.filter(({ size }) => size < end);
    const short = lagging.filter((size) => !isPartial || !stays(size));
    const past = [...short, ...this.outgrown.splice(0)];
    const covering = short.length === 0 ? undefined : this.possible.find((size) => !short.includes(size));
    for (const raised of lagging.length === 0 ? [] : new Set([end, Math.min(end, (last + 1) * PAGE_BYTES)])) {
      const isNew = raised > lagging[0].size && !this.possible.some(({ size }) => size === raised);
      if (isNew) this.addLagging(raised, at, { raised: { action: 'extend', at } });
    }
    const keep = (step: number): boolean => {
      for (const size of past) size.syncedAt = Math.min(size.syncedAt, step);
      this.possible = this.possible.filter(({ syncedAt }) => syncedAt === NEVER);
      invariant(this.possible.includes(this.current), 'no sync rules out the size in memory');
      if (short.length > 0)
        this.floor = Math.max(
          this.floor,
          this.possible.reduce((least, { size }) => Math.min(least, size), end),
        );
      return past.length > 0;
    };
    return { cut: covering?.at ?? 0, keep };
  }

  /** How the disk can have had this size together with a block for its last page, if it can. */
  private withBlock({ size, tail, raised, at }: Size): Condition | undefined {
    const page = this.pages.get(lastPageOf(size));
    if (page === undefined || tail === 'bare') return undefined;
    return tail === undefined ? byWriteback('allocated', Math.max(at, page.at)) : { tail, raised };
  }

  private ruleOut(sizes: readonly Size[], at: number): void {
    for (const size of sizes) {
      const index = this.possible.lastIndexOf(size);
      invariant(index >= 0, 'only a size that is still possible is ruled out');
      size.until = at;
      this.possible.splice(index, 1);
    }
  }

  private add(size: number, at: number, { tail, raised }: Condition = {}): Size {
    invariant(at >= (this.trail.sizes.at(-1)?.at ?? 0), 'sizes stand in the order of their updates');
    const oldestAt = this.possible[0]?.at ?? at;
    const added = { size, at, tail, raised, oldestAt, lagsFrom: NEVER, until: NEVER, syncedAt: NEVER };
    this.trail.sizes.push(added);
    this.possible.push(added);
    return added;
  }

  private addLagging(size: number, at: number, condition: Condition): void {
    this.add(size, at, condition).lagsFrom = at;
  }
}

function byWriteback(tail: 'allocated' | 'late', at: number): Condition {
  return { tail, raised: { action: 'allocate', at } };
}
