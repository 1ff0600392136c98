/** What each data mode lets a crash do to a file's size and pages. docs/contract.md gives the same rules in words. */
import { type DataOptions, PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Effect } from '../../record/program/effects.ts';
import { lastPageOf, type Moment, NEVER, type Page, type Size, type Trail, type Version } from './trail.ts';

const NOTHING = new Uint8Array(0);
const RECENT_FILES = 3;

/** What all files share. */
export interface Disk {
  readonly options: DataOptions;
  /** For each time that blocks were freed, their bytes by page. */
  readonly freed: ReadonlyMap<number, Uint8Array>[];
  /** The pages that can now be in more than one way. */
  readonly mixable: Set<Page>;
}

/** What a sync that begins now will have done once it returns. */
export interface SyncPromise {
  /** The least cut from then on. */
  readonly cut: number;
  keep(step: number): void;
}

function versionOf(bytes: Uint8Array, at: number, blankFrom?: number): Version {
  return { bytes, at, until: NEVER, syncedAt: NEVER, replacedAt: NEVER, blankFrom, isRare: false };
}

/**
 * Any freed block may be given out again. These stand for all: a block of each of the last few files that lost any, and
 * of the first. The likeliest to be taken for data is the last file's block from the same place.
 */
function staleVersions(freed: Disk['freed'], index: number, at: number): Version[] {
  return [...new Set([...freed.slice(-RECENT_FILES).reverse(), ...freed.slice(0, 1)])].map((pages, age) => {
    const aligned = pages.get(index);
    const isRare = age > 0 || aligned === undefined;
    return { ...versionOf(aligned ?? (pages.values().next().value as Uint8Array), at, at), isRare };
  });
}

/** Follows one file through a run, and writes its trail. */
export class FileRules {
  /** The last update that an fsync has to commit, and the last that an fdatasync has to. */
  changedAt = 0;
  layoutAt = 0;
  /** Truncated to zero since it was last closed. */
  flushesOnClose = false;
  /** The last update whose change to the size or the blocks waits for writeback. */
  private delayedAt = 0;
  private current: Size;
  /** The last update that changed its data, and the last step that synced any. */
  private touchedAt: number;
  private syncedAt = -1;
  /** The sizes that the disk can have now, and the least of them. */
  private sizes: Size[] = [];
  private floor = 0;
  private readonly pages = new Map<number, Page>();
  private readonly dirty = new Set<Page>();
  private readonly moments: Moment[] = [];
  /** Had the disk had one of these sizes, a later call would have changed the inode, and any sync would commit that. */
  private readonly outgrown: Size[] = [];

  constructor(
    readonly trail: Trail,
    private readonly disk: Disk,
    at: number,
  ) {
    this.layoutAt = this.touchedAt = at;
    this.current = this.addSize(0, at);
  }

  write({ index, bytes, end }: Effect & { kind: 'page' }, at: number): void {
    const { data, delalloc } = this.disk.options;
    const { size } = this.current;
    const isNew = !this.pages.has(index);
    this.touchedAt = at;
    if (isNew || end > size || data === 'journal') {
      if (delalloc) this.delayedAt = at;
      else this.changedAt = this.layoutAt = at;
    }
    if (end > size) this.grow(index, end, at);
    const pageEnd = (index + 1) * PAGE_BYTES;
    // Writeback goes from the front, and raises the size page by page.
    if (delalloc && isNew && this.floor < pageEnd && pageEnd < size) this.addLagging(pageEnd, at, 'late');
    this.addVersion(this.pages.get(index) ?? this.addPage(index, at, index * PAGE_BYTES < size), bytes, at);
  }

  /** With data=ordered, the next update has the new last page written ahead of its commit. */
  truncate({ size, tail }: Effect & { kind: 'truncate' }, at: number): void {
    this.changedAt = this.layoutAt = at;
    this.flushesOnClose ||= size === 0;
    this.drop(lastPageOf(size) + 1, at);
    this.current.lagsFrom = at;
    this.current = this.addSize(size, at);
    this.commitSize(at);
    this.allowHoles(at);
    const last = this.pages.get(lastPageOf(size));
    if (tail === undefined || last === undefined) return;
    for (const version of this.disk.options.data === 'ordered' ? last.versions : [])
      if (version.blankFrom === undefined) version.until = Math.min(version.until, at + 1);
    this.addVersion(last, tail, at);
  }

  /** Frees the pages from an index on. */
  drop(first: number, at: number): void {
    this.touchedAt = at + 1;
    const dropped = [...this.pages.values()].filter(({ index }) => index >= first);
    if (dropped.length > 0)
      this.disk.freed.push(new Map(dropped.map(({ index, versions }) => [index, versions[versions.length - 1].bytes])));
    for (const page of dropped) {
      page.droppedAt = at;
      this.pages.delete(page.index);
      this.dirty.delete(page);
      this.disk.mixable.delete(page);
    }
  }

  /** For auto_da_alloc: the file gets its blocks and its size in this update. Nothing waits for unwritten ones. */
  flush(at: number): void {
    if (this.dirty.size > 0) this.touchedAt = at;
    for (const size of this.sizes) if (size !== this.current) this.outgrown.push(size);
    this.commitSize(at);
    const { dioreadNolock, data } = this.disk.options;
    for (const page of this.dirty) {
      if (!page.isAllocated && !dioreadNolock && data === 'ordered') page.versions[0].until = at;
      page.isAllocated = true;
    }
  }

  sync({ isDataOnly, pages: range }: Effect & { kind: 'sync' }, at: number): SyncPromise {
    const pages = [...this.dirty].filter(({ index }) => !range || (range.first <= index && index < range.until));
    const counts = pages.map(({ versions }) => versions.length);
    const needed = Math.min(this.current.size, (range?.until ?? NEVER) * PAGE_BYTES);
    const short = this.sizes.filter(({ size }) => size < needed);
    const others = [...this.outgrown.splice(0), ...(pages.length === this.dirty.size ? this.moments.splice(0) : [])];
    let delayedAt = this.delayedAt;
    if (range !== undefined) {
      const covering = short.length === 0 ? undefined : this.sizes.find(({ size }) => size >= needed);
      delayedAt = pages.reduce((last, page) => Math.max(last, page.at), covering?.at ?? 0);
      this.allowHoles(at);
    }
    const keep = (step: number): void => {
      for (const past of [...short, ...others]) past.syncedAt = Math.min(past.syncedAt, step);
      this.sizes = this.sizes.filter(({ syncedAt }) => syncedAt === NEVER);
      if (short.length > 0) this.floor = Math.max(this.floor, needed);
      for (const [each, page] of pages.entries()) this.settle(page, counts[each], step);
      if (pages.length + short.length + others.length > 0) this.syncedAt = Math.max(this.syncedAt, step);
    };
    return { cut: Math.max(isDataOnly ? 0 : this.changedAt, this.layoutAt, delayedAt), keep };
  }

  /** After the last call. */
  end(): void {
    const isAtRest = this.dirty.size === 0 && this.sizes.length === 1 && this.moments.length === 0;
    if (isAtRest) this.trail.rest = { cut: this.touchedAt, step: this.syncedAt };
  }

  private settle(page: Page, count: number, step: number): void {
    const { versions } = page;
    for (let old = count - 2; old >= 0 && versions[old].syncedAt === NEVER; old--) versions[old].syncedAt = step;
    page.isAllocated = true;
    if (count < versions.length) return;
    this.dirty.delete(page);
    this.disk.mixable.delete(page);
  }

  private grow(index: number, end: number, at: number): void {
    const before = this.current;
    before.lagsFrom = at;
    this.current = this.addSize(end, at, 'allocated');
    if (!this.disk.options.delalloc) {
      this.commitSize(at);
      return;
    }
    if (before.size % PAGE_BYTES === 0) return;
    const last = this.pages.get(lastPageOf(before.size));
    if (last !== undefined && last.index !== index) {
      if (!last.isAllocated) this.addLagging((last.index + 1) * PAGE_BYTES, at, 'late');
      return;
    }
    // An append into a block that the file already has raises the size on disk at once, ahead of its data.
    before.until = at;
    this.sizes.splice(this.sizes.lastIndexOf(before), 1);
    if (last?.isAllocated) {
      this.floor = end;
      this.changedAt = this.layoutAt = at;
    } else if (before.tail === undefined) this.addLagging(before.size, at, 'bare');
    else this.outgrown.push(before);
  }

  private addSize(size: number, at: number, tail?: Size['tail']): Size {
    const added = { size, at, tail, oldestAt: this.sizes[0]?.at ?? at, lagsFrom: NEVER, until: NEVER, syncedAt: NEVER };
    this.trail.sizes.push(added);
    this.sizes.push(added);
    return added;
  }

  private addLagging(size: number, at: number, tail: Size['tail']): void {
    this.addSize(size, at, tail).lagsFrom = at;
  }

  /** From this cut on, the size on disk is the one in memory. */
  private commitSize(at: number): void {
    for (const size of this.sizes) if (size !== this.current) size.until = at;
    this.sizes = [this.current];
    this.floor = this.current.size;
  }

  /** The size on disk may now cover pages that still wait for their blocks. */
  private allowHoles(at: number): void {
    for (const { versions, isAllocated } of this.dirty)
      if (!isAllocated && versions[0].blankFrom === NEVER) versions[0].blankFrom = at;
  }

  private addPage(index: number, at: number, fillsHole: boolean): Page {
    const { options, freed } = this.disk;
    const { data, delalloc, dioreadNolock } = options;
    const versions: Version[] = [];
    const isUnordered = dioreadNolock || data === 'writeback';
    if (isUnordered || delalloc) versions.push(versionOf(NOTHING, at, isUnordered || fillsHole ? at : NEVER));
    if (data === 'writeback' && !dioreadNolock) versions.push(...staleVersions(freed, index, at));
    const page = { index, at, droppedAt: NEVER, versions, isAllocated: !delalloc };
    this.pages.set(index, page);
    this.trail.pages.set(index, [...(this.trail.pages.get(index) ?? []), page]);
    return page;
  }

  private addVersion(page: Page, bytes: Uint8Array, at: number): void {
    const previous = page.versions.at(-1);
    page.versions.push(versionOf(bytes, at));
    if (previous !== undefined && previous.blankFrom === undefined) previous.replacedAt = at;
    if (this.disk.options.data === 'journal') {
      if (previous !== undefined) previous.until = at;
      return;
    }
    if (previous !== undefined && previous.blankFrom !== NEVER) this.disk.mixable.add(page);
    if (this.dirty.has(page)) this.addMoment(at - 1, at);
    else if (this.dirty.add(page).size === 2) this.addMoment(0, 0);
  }

  private addMoment(at: number, from: number): void {
    const moment = { at, from, syncedAt: NEVER };
    this.moments.push(moment);
    this.trail.moments.push(moment);
  }
}
