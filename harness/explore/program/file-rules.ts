/**
 * Says what each data mode lets a crash do to a file's size and pages. docs/reference/contract.md gives the same rules
 * in words.
 */
import { type DataOptions, PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import { covers, NO_RANGES, without, withRange } from '../../../oracles/model/ranges.ts';
import type { Effect } from '../../record/program/effects.ts';
import { indexesIn, type PageRange, pagesIn, wholePagesIn } from '../../record/program/pages.ts';
import {
  type FileHistory,
  lastPageOf,
  NEVER,
  type Page,
  type PageVersion,
  type WritebackPoint,
} from './file-history.ts';
import { SizeRules } from './size-rules.ts';

const NOTHING = new Uint8Array(0);
const RECENT_FILES = 3;
/** This is Linux's default for extent_max_zeroout_kb, less the page that is written. */
const ZERO_OUT_PAGES = 7;

/** The rules of all files share this state. */
export interface SharedState {
  readonly options: DataOptions;
  /** Only ext4 has unwritten blocks, and so can preallocate. */
  readonly hasExtents: boolean;
  /** Holds the bytes of freed blocks by page index, with one map for each time that a file lost any. */
  readonly freed: ReadonlyMap<number, Uint8Array>[];
  /** These pages can now have more than one version on the disk. */
  readonly mixable: Set<Page>;
}

/** Is called when a sync returns, with the step at which it does. Returns the update that the journal has then surely committed. */
export type SyncPromise = (step: number) => number;

/** Describes one writeback by auto_da_alloc. */
export interface AutoAllocation {
  readonly fileHistory: FileHistory;
  readonly at: number;
  /** It gave these pages their blocks. */
  readonly pages: readonly Page[];
  /** It may have left out the pages with these indexes, which are in order. */
  readonly leftOut: readonly number[];
  /** At this step a later sync of the file returned. Whatever its range, it committed those blocks. */
  syncedAt: number;
}

export function versionOf(bytes: Uint8Array, at: number, blankFrom?: number): PageVersion {
  return { bytes, at, until: NEVER, syncedAt: NEVER, replacedAt: NEVER, blankFrom, isRare: false };
}

/**
 * Returns the deleted data that a new page may show. Any freed block can be given out again, so a few stand for all: a
 * block of each of the last few files that lost any, and of the first. A program is likeliest to be misled by the last
 * file's block from the same offset.
 */
function staleVersions(freed: SharedState['freed'], index: number, at: number): PageVersion[] {
  return [...new Set([...freed.slice(-RECENT_FILES).reverse(), ...freed.slice(0, 1)])].map((pages, age) => {
    const aligned = pages.get(index);
    const isRare = age > 0 || aligned === undefined;
    return { ...versionOf(aligned ?? (pages.values().next().value as Uint8Array), at, at), isRare };
  });
}

/** Follows one regular file through a run, and writes its history. */
export class FileRules {
  /** An fsync has to commit up to `changedAt`, and an fdatasync up to `layoutAt`. */
  changedAt = 0;
  layoutAt = 0;
  /** The file was truncated to zero since it was last closed, so auto_da_alloc writes it back at the next close. */
  allocatesOnClose = false;
  private readonly unsyncedAllocations: AutoAllocation[] = [];
  /** This is the last update whose change to the size or the blocks waits for writeback. */
  private delayedAt = 0;
  /** `touchedAt` is the last update that changed the file's data, and `syncedAt` the last step that synced any. */
  private touchedAt: number;
  private syncedAt = -1;
  private readonly pages = new Map<number, Page>();
  private readonly sizes: SizeRules;
  private readonly dirty = new Set<Page>();
  private readonly writebackPoints: WritebackPoint[] = [];
  /** These pages have a block from a fallocate. */
  private preallocated = NO_RANGES;
  /** Maps each index to the dropped pages whose block the next page there lands on. See `Page.landsOn`. */
  private readonly zeroed = new Map<number, readonly Page[]>();

  constructor(
    readonly fileHistory: FileHistory,
    private readonly disk: SharedState,
    at: number,
  ) {
    this.layoutAt = this.touchedAt = at;
    this.sizes = new SizeRules(fileHistory, this.pages, at);
  }

  get size(): number {
    return this.sizes.current.size;
  }

  write({ index, bytes, end }: Effect & { kind: 'page' }, at: number): void {
    const { data, delalloc } = this.disk.options;
    const { size, sizes } = this;
    const isNew = !this.pages.has(index);
    this.touchedAt = at;
    if (isNew || end > size || data === 'journal') {
      if (delalloc) this.delayedAt = at;
      else this.changedAt = this.layoutAt = at;
    }
    if (end > size && !delalloc) sizes.set(end, at);
    else if (end > size && sizes.grow(index, end, at)) this.changedAt = this.layoutAt = at;
    if (delalloc && isNew) sizes.fill(index, at);
    // Writeback can begin in the middle of a file, and so leave the page before this one a hole.
    const last = this.pages.get(lastPageOf(size));
    if (isNew && last !== undefined && last.index < index) this.allowHoles(at, [last]);
    this.addVersion(this.pages.get(index) ?? this.addPage(index, at, index * PAGE_BYTES < size), bytes, at);
  }

  /** With data=ordered, the new last page is written ahead of the commit that holds the next update. */
  truncate({ size, tail }: Effect & { kind: 'truncate' }, at: number): void {
    this.changedAt = at;
    this.allocatesOnClose ||= size === 0;
    if (size <= this.size) this.preallocated = without(this.preallocated, lastPageOf(size) + 1, NEVER);
    this.drop({ first: lastPageOf(size) + 1, until: NEVER }, at);
    const same = this.sizes.truncate(size, at);
    const last = this.pages.get(lastPageOf(size));
    // fdatasync commits the truncate only if that changed the size on disk. If not, it commits what had set that size.
    this.layoutAt = same === undefined ? at : Math.max(this.layoutAt, same.raised?.at ?? 0);
    if (same?.lastBlock === 'none' && last !== undefined) last.commitAt = at;
    this.delayedAt = [...this.dirty].reduce((latest, page) => Math.max(latest, page.commitAt), 0);
    this.allowHoles(at);
    if (tail === undefined || last === undefined) return;
    for (const version of this.disk.options.data === 'ordered' ? last.versions : [])
      if (version.blankFrom === undefined) version.until = Math.min(version.until, at + 1);
    this.addVersion(last, tail, at);
  }

  /** Follows one piece of a fallocate. The pages at its ragged ends are overwritten in place. */
  fallocate(piece: Effect & { kind: 'range' }, at: number): void {
    const { action, from, until, keepsSize, edges } = piece;
    const writesZeros = !this.disk.hasExtents && action !== 'punch';
    if (writesZeros && action === 'allocate' && keepsSize) return;
    this.changedAt = this.layoutAt = this.touchedAt = at;
    const [touched, whole] = [pagesIn(from, until - from), wholePagesIn(piece)];
    if (writesZeros) this.writeZeros(piece, at);
    else if (action === 'punch') this.preallocated = without(this.preallocated, whole.first, whole.until);
    else this.preallocated = withRange(this.preallocated, touched.first, touched.until);
    if (!keepsSize) this.sizes.raise(until, at);
    if (action !== 'allocate' && !writesZeros) {
      this.sizes.clear(whole, at);
      this.drop(whole, at, action === 'zero');
    }
    if (!keepsSize || (action !== 'allocate' && !writesZeros)) this.allowHoles(at);
    for (const [index, bytes] of edges) {
      const page = this.pages.get(index);
      invariant(page !== undefined, 'only a page with data is cleared in part');
      this.addVersion(page, bytes, at);
    }
  }

  /** Drops the pages of a range. Their blocks are freed, unless they stay with the file as unwritten ones. */
  drop(range: PageRange, at: number, keepsBlocks = false): void {
    this.touchedAt = at + 1;
    const dropped = indexesIn(this.pages, range).map((index) => this.pages.get(index) as Page);
    if (dropped.length > 0) this.disk.freed.push(new Map(dropped.map((page) => [page.index, bytesOf(page)])));
    for (const index of keepsBlocks ? [] : indexesIn(this.zeroed, range)) this.zeroed.delete(index);
    for (const page of dropped) {
      page.droppedAt = at;
      this.pages.delete(page.index);
      this.dirty.delete(page);
      this.disk.mixable.delete(page);
      if (keepsBlocks && this.disk.options.data !== 'journal') this.zeroed.set(page.index, [...page.landsOn, page]);
    }
  }

  /**
   * Follows a writeback by auto_da_alloc, which gives the file its blocks and its size in this update. Nothing waits
   * for unwritten blocks.
   */
  autoAllocate(at: number): AutoAllocation {
    if (this.dirty.size > 0) this.touchedAt = at;
    // auto_da_alloc acts only on a file with delayed blocks. So a preallocated page is sure to be written only if a
    // delayed page at a higher index was first written no earlier than it.
    const waiting = [...this.dirty].filter((page) => !page.isAllocated).sort((left, right) => right.index - left.index);
    const [pages, leftOut]: [Page[], number[]] = [[], []];
    let [highest, latestAt] = [-1, -1];
    for (const page of waiting) {
      if (!covers(this.preallocated, page.index)) latestAt = Math.max(latestAt, page.at);
      if (latestAt < page.at) {
        leftOut.push(page.index);
        continue;
      }
      highest = Math.max(highest, page.index);
      if (this.commitWaitsForData) page.versions[0].until = at;
      page.isAllocated = true;
      pages.push(page);
    }
    this.sizes.autoAllocate(at, leftOut.length === 0 ? undefined : highest);
    const allocation = { fileHistory: this.fileHistory, at, pages, leftOut: leftOut.reverse(), syncedAt: NEVER };
    if (pages.length > 0) this.unsyncedAllocations.push(allocation);
    return allocation;
  }

  private get commitWaitsForData(): boolean {
    const { dioreadNolock, data } = this.disk.options;
    return !dioreadNolock && data === 'ordered';
  }

  sync({ isDataOnly, pages: range }: Effect & { kind: 'sync' }, at: number): SyncPromise {
    const pages = [...this.dirty].filter(({ index }) => !range || (range.first <= index && index < range.until));
    const counts = pages.map(({ versions }) => versions.length);
    const size = this.sizes.sync(
      range?.until ?? NEVER,
      pages.reduce((last, { index }) => Math.max(last, index), -1),
      at,
    );
    const writebackPoints = pages.length === this.dirty.size ? this.writebackPoints.splice(0) : [];
    const allocations = this.unsyncedAllocations.splice(0);
    const allocated = allocations.flatMap((allocation) => allocation.pages);
    let delayedAt = this.delayedAt;
    if (range !== undefined) {
      delayedAt = [...pages, ...allocated].reduce((last, page) => Math.max(last, page.commitAt), size.cut);
      this.allowHoles(at);
    }
    const cut = Math.max(isDataOnly ? 0 : this.changedAt, this.layoutAt, delayedAt);
    return (step) => {
      for (const point of writebackPoints) point.syncedAt = Math.min(point.syncedAt, step);
      for (const allocation of allocations) allocation.syncedAt = step;
      for (const { versions } of this.commitWaitsForData ? allocated : [])
        versions[0].syncedAt = Math.min(versions[0].syncedAt, step);
      for (const [each, page] of pages.entries()) this.markSynced(page, counts[each], step);
      if (size.keep(step) || pages.length + writebackPoints.length > 0) this.syncedAt = Math.max(this.syncedAt, step);
      return Math.max(cut, this.sizes.leastCut);
    };
  }

  /** Notes, after the last call, whether the file has settled. */
  end(): void {
    const hasOneState = this.dirty.size === 0 && this.sizes.isSettled && this.writebackPoints.length === 0;
    if (hasOneState) this.fileHistory.settled = { cut: this.touchedAt, step: this.syncedAt };
  }

  /** ext3 has no unwritten blocks. Holes get written zeros ahead of the commit, and a zero-range overwrites the data. */
  private writeZeros(piece: Effect & { kind: 'range' }, at: number): void {
    const { first, until } = wholePagesIn(piece);
    for (const index of piece.pages) {
      const page = this.pages.get(index);
      if (page === undefined && !piece.keepsSize) {
        this.keepPage(index, at, [versionOf(NOTHING, at)]).isAllocated = true;
        this.sizes.giveBlock(index, at);
      }
      if (page && piece.action === 'zero' && first <= index && index < until) this.addVersion(page, NOTHING, at);
    }
  }

  private markSynced(page: Page, count: number, step: number): void {
    const { versions } = page;
    for (let old = count - 2; old >= 0 && versions[old].syncedAt === NEVER; old--) versions[old].syncedAt = step;
    page.isAllocated = true;
    page.landsOn = [];
    if (count < versions.length) return;
    this.dirty.delete(page);
    this.disk.mixable.delete(page);
  }

  /** Lets these pages be holes, since the size on disk may now cover them while they still wait for their blocks. */
  private allowHoles(at: number, pages: Iterable<Page> = this.dirty): void {
    for (const { versions, isAllocated } of pages)
      if (!isAllocated && versions[0].blankFrom === NEVER) versions[0].blankFrom = at;
  }

  private addPage(index: number, at: number, fillsHole: boolean): Page {
    const { options, freed } = this.disk;
    const { data, delalloc, dioreadNolock } = options;
    const versions: PageVersion[] = [];
    const isUnordered = dioreadNolock || data === 'writeback';
    if (isUnordered || delalloc || (fillsHole && this.mayBeZeroedOut(index)))
      versions.push(versionOf(NOTHING, at, isUnordered || fillsHole ? at : NEVER));
    if (data === 'writeback' && !dioreadNolock) versions.push(...staleVersions(freed, index, at));
    return this.keepPage(index, at, versions);
  }

  /**
   * ext4 may fill a short unwritten extent with zeros instead of splitting it (extent_max_zeroout_kb). A later write
   * there is an overwrite, which the commit does not wait for.
   */
  private mayBeZeroedOut(index: number): boolean {
    const near = { first: Math.max(0, index - ZERO_OUT_PAGES), until: index + ZERO_OUT_PAGES + 1 };
    return (
      this.disk.options.data === 'ordered' && covers(this.preallocated, index) && indexesIn(this.pages, near).length > 0
    );
  }

  private keepPage(index: number, at: number, versions: PageVersion[]): Page {
    const { delalloc } = this.disk.options;
    const landsOn = this.zeroed.get(index) ?? [];
    this.zeroed.delete(index);
    const page = { index, at, droppedAt: NEVER, versions, isAllocated: !delalloc, commitAt: at, landsOn };
    this.pages.set(index, page);
    this.fileHistory.pages.set(index, this.fileHistory.pages.get(index)?.concat(page) ?? [page]);
    return page;
  }

  private addVersion(page: Page, bytes: Uint8Array, at: number): void {
    for (const earlier of page.landsOn) pushVersion(earlier, bytes, at);
    const previous = pushVersion(page, bytes, at);
    if (this.disk.options.data === 'journal') {
      if (previous !== undefined) previous.until = at;
      return;
    }
    if (previous !== undefined && previous.blankFrom !== NEVER) this.disk.mixable.add(page);
    if (this.dirty.has(page)) this.addWritebackPoint(at - 1, at);
    else if (this.dirty.add(page).size === 2) this.addWritebackPoint(0, 0);
  }

  private addWritebackPoint(at: number, from: number): void {
    // One update can change many pages.
    if (at > 0 && this.writebackPoints.findLast((point) => point.at > 0)?.at === at) return;
    const point = { at, from, syncedAt: NEVER };
    this.writebackPoints.push(point);
    this.fileHistory.writebackPoints.push(point);
  }
}

/** Returns what the page holds in memory. */
function bytesOf({ versions }: Page): Uint8Array {
  return versions[versions.length - 1].bytes;
}

/** Returns the version that was the newest until now. */
function pushVersion({ versions }: Page, bytes: Uint8Array, at: number): PageVersion | undefined {
  const previous = versions.at(-1);
  invariant(at >= (previous?.at ?? 0), 'the versions of a page stand in the order of their updates');
  versions.push(versionOf(bytes, at));
  if (previous !== undefined && previous.blankFrom === undefined) previous.replacedAt = at;
  return previous;
}
