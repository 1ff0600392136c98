/**
 * Works out the sizes that a file can have on the disk. Without delalloc there is one, the size in memory. With it, the
 * size on disk rises only as writeback gives pages their blocks, so it can lag: after 5,000 bytes are appended to an
 * empty file, it is 0, 4,096 or 5,000.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import type { PageRange } from '../../record/program/pages.ts';
import { type DiskSize, type FileHistory, lastPageOf, NEVER, type Page } from './file-history.ts';

/** The disk has a size only under such a condition. */
type Condition = Pick<DiskSize, 'lastBlock' | 'raised'>;

export class SizeRules {
  /** The file has this size in memory. */
  current: DiskSize;
  /** The syncs so far have ruled out every size of the cut before this one, so the journal has committed this update. */
  leastCut = 0;
  /** The disk can now have any `possible` size, oldest first. `floor` is the least of them. */
  private possible: DiskSize[] = [];
  private floor = 0;
  /** A later call has replaced these old sizes. The file's next sync rules them out, whatever its range. */
  private readonly outgrown: DiskSize[] = [];

  /** `pages` are the file's present pages, by index. */
  constructor(
    private readonly fileHistory: FileHistory,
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

  /** Follows a delayed write that ends past the size. Says whether the size on disk is sure to rise with it. */
  grow(index: number, end: number, at: number): boolean {
    const before = this.current;
    before.lagsFrom = at;
    this.current = this.add(end, at, byWriteback('allocated', at));
    if (before.size % PAGE_BYTES === 0) return false;
    const last = this.pages.get(lastPageOf(before.size));
    if (last !== undefined && last.index !== index) {
      if (!last.isAllocated) this.addLagging((last.index + 1) * PAGE_BYTES, at, byWriteback('allocated later', at));
      return false;
    }
    // An append into a block that the file already has raises the size on disk at once, ahead of its data.
    this.ruleOut([before], at);
    if (last?.isAllocated) this.floor = end;
    else if (before.lastBlock === undefined) this.addLagging(before.size, at, { lastBlock: 'none' });
    else this.outgrown.push(before);
    return last?.isAllocated ?? false;
  }

  /** Follows a delayed write into a hole. Writeback goes from the front, and raises the size page by page. */
  fill(index: number, at: number): void {
    const end = (index + 1) * PAGE_BYTES;
    if (this.floor < end && end < this.current.size) this.addLagging(end, at, byWriteback('allocated later', at));
  }

  /**
   * Sets the size. If the disk may have that size already, the truncate need not change it, and this returns that
   * earlier size.
   */
  truncate(size: number, at: number): DiskSize | undefined {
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
      this.addLagging(end, at, { lastBlock: 'allocated' });
      return;
    }
    // If the page in which the range ends gets its block from now on, the size goes further.
    const withBlock = inPage.map((size) => this.withBlock(size)).find((condition) => condition !== undefined);
    if (withBlock !== undefined) this.addLagging(end, at, withBlock);
    if (short.some((size) => size.lastBlock !== 'allocated' || !inPage.includes(size)))
      this.addLagging(end, at, { lastBlock: 'none' });
  }

  /** Gives a hole a block with no writeback, which leaves the size as it is. */
  giveBlock(index: number, at: number): void {
    for (const old of this.possible.filter(
      ({ size, lastBlock }) => lastBlock === 'none' && lastPageOf(size) === index,
    )) {
      this.ruleOut([old], at);
      this.addLagging(old.size, at, { lastBlock: 'allocated', raised: old.raised });
    }
  }

  /**
   * Call this before a range of pages is cleared. A size that the writeback of such a page gave the disk outlasts the
   * page.
   */
  clear({ first, until }: PageRange, at: number): void {
    const isCleared = ({ size }: DiskSize): boolean => first <= lastPageOf(size) && lastPageOf(size) < until;
    if (isCleared(this.current)) {
      this.set(this.current.size, at);
      return;
    }
    for (const old of this.possible.filter(isCleared)) {
      this.ruleOut([old], at);
      this.addLagging(old.size, at, {
        raised: old.raised,
        lastBlock: old.size % PAGE_BYTES === 0 ? undefined : 'none',
      });
    }
  }

  /** Follows a writeback by auto_da_alloc, which gives a block to the pages up to this index, or by default to all. */
  autoAllocate(at: number, index = NEVER): void {
    const isShort = ({ size, lastBlock }: DiskSize): boolean =>
      lastPageOf(size) < index || (lastPageOf(size) === index && size % PAGE_BYTES !== 0 && lastBlock !== 'allocated');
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
   * Follows a sync of the pages before `until`, of which the last dirty one has the index `last`. In the result, `cut`
   * is the first update by which the disk can have a size that the sync allows. `keep` takes the step at which the sync
   * returns, and says whether any size was ruled out.
   *
   * If the file extends past the synced range, Linux raises the size on disk only for a page with no block yet. So an
   * old size within the last synced page can survive, and hide the synced bytes past it. That is the bug sync-past-size.
   */
  sync(until: number, last: number, at: number): { cut: number; keep(step: number): boolean } {
    const end = Math.min(this.current.size, until * PAGE_BYTES);
    const isPartial = end < this.current.size;
    const stays = ({ size, lastBlock }: DiskSize): boolean =>
      lastPageOf(size) > last ||
      last < 0 ||
      (lastPageOf(size) === last &&
        (size % PAGE_BYTES === 0 ||
          lastBlock === 'allocated' ||
          (lastBlock === undefined && this.pages.get(last)?.isAllocated === true)));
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
      this.leastCut = Math.max(this.leastCut, this.cutAfterGap(past));
      if (short.length > 0)
        this.floor = Math.max(
          this.floor,
          this.possible.reduce((least, { size }) => Math.min(least, size), end),
        );
      return past.length > 0;
    };
    return { cut: covering?.at ?? 0, keep };
  }

  /** If the sizes that were just ruled out leave some cuts with none, returns the first cut after those. Otherwise 0. */
  private cutAfterGap(ruledOut: readonly DiskSize[]): number {
    const { sizes } = this.fileHistory;
    const [first, oldest] = ruledOut.reduce(
      ([at, oldestAt], size) => [Math.min(at, size.at), Math.min(oldestAt, size.oldestAt)],
      [NEVER, NEVER],
    );
    let covered = NEVER;
    for (let index = sizes.length - 1; index >= 0 && sizes[index].at >= oldest && covered > first; index--)
      if (sizes[index].syncedAt === NEVER && sizes[index].until >= covered) covered = sizes[index].at;
    return covered > first ? covered : 0;
  }

  /**
   * Returns the condition under which the disk has this size together with a block for its last page, if it can have
   * both.
   */
  private withBlock({ size, lastBlock, raised, at }: DiskSize): Condition | undefined {
    const page = this.pages.get(lastPageOf(size));
    if (page === undefined || lastBlock === 'none') return undefined;
    return lastBlock === undefined ? byWriteback('allocated', Math.max(at, page.at)) : { lastBlock, raised };
  }

  private ruleOut(sizes: readonly DiskSize[], at: number): void {
    for (const size of sizes) {
      const index = this.possible.lastIndexOf(size);
      invariant(index >= 0, 'only a size that is still possible is ruled out');
      size.until = at;
      this.possible.splice(index, 1);
    }
  }

  private add(size: number, at: number, { lastBlock, raised }: Condition = {}): DiskSize {
    invariant(at >= (this.fileHistory.sizes.at(-1)?.at ?? 0), 'sizes stand in the order of their updates');
    const oldestAt = this.possible[0]?.at ?? at;
    const added = { size, at, lastBlock, raised, oldestAt, lagsFrom: NEVER, until: NEVER, syncedAt: NEVER };
    this.fileHistory.sizes.push(added);
    this.possible.push(added);
    return added;
  }

  private addLagging(size: number, at: number, condition: Condition): void {
    this.add(size, at, condition).lagsFrom = at;
  }
}

function byWriteback(lastBlock: 'allocated' | 'allocated later', at: number): Condition {
  return { lastBlock, raised: { action: 'allocate', at } };
}
