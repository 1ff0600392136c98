/**
 * All that one file can be after a crash, at every moment of a run. There are two clocks. Updates are the atomic pieces
 * of the calls, counted from 1, and the journal has committed those up to some one: the cut. Steps count the calls and
 * marks, and say which syncs had returned when the power failed.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Identity, Inode } from '../../record/program/effects.ts';
import type { Value } from './facts.ts';

export const NEVER = Number.POSITIVE_INFINITY;

/** It holds from its update until the next one in its list. */
export interface Change {
  readonly at: number;
}

/** Something that the disk may hold until a commit or a sync rules it out. */
export interface Possibility extends Change {
  /** The first cut that rules it out. */
  until: number;
  /** The step whose return rules it out. */
  syncedAt: number;
}

export interface Size extends Possibility {
  readonly size: number;
  /** The update that gave the file another size in memory. From then on, this one lags. */
  lagsFrom: number;
  /** Whether the disk has this size only with a block for the last page, with one that it got since `at`, or with none. */
  readonly tail?: 'allocated' | 'late' | 'bare';
  /** What the kernel has to do to the last page, right after that update, for the disk to have this size. */
  readonly raised?: { readonly action: 'allocate' | 'extend'; readonly at: number };
  /** No earlier size than that of this update was still possible when this one came. */
  readonly oldestAt: number;
}

export interface Version extends Possibility {
  readonly bytes: Uint8Array;
  /** The update that wrote the page again. */
  replacedAt: number;
  /** For what was never written to this page: zeros, or a deleted file's bytes. The first cut that allows it. */
  blankFrom?: number;
  /** It takes a particular choice of the allocator. */
  readonly isRare: boolean;
}

/** One page of a file, from the write that began it to the truncate or the fallocate that dropped it. */
export interface Page extends Change {
  readonly index: number;
  droppedAt: number;
  /** Oldest first, and blanks before all others. */
  readonly versions: Version[];
  /** No schedule leaves it waiting for its block any longer. */
  isAllocated: boolean;
  /** With delalloc, the update that a sync of this page has to commit. */
  commitAt: number;
  /** The pages that a zero-range dropped from this index. Until that commits, what is written here lands in their block. */
  landsOn: readonly Page[];
}

/** A writeback of the whole file, as it was after an update. At 0, none at all. */
export interface Moment extends Change {
  /** It matters from this cut on. */
  readonly from: number;
  syncedAt: number;
}

export class Trail {
  readonly inodes: (Change & { readonly inode: Inode; node?: Value; stat?: Value })[] = [];
  /** A directory's. */
  readonly names = new Map<string, (Change & { readonly trail: Trail | undefined })[]>();
  readonly listings: (Change & { value?: Value })[] = [];
  readonly sizes: Size[] = [];
  /** By index, oldest first. */
  readonly pages = new Map<number, Page[]>();
  readonly moments: Moment[] = [];
  /** The first step of the run that changed its data. */
  step = -1;
  /** From this cut on, and once this step has returned, its data can be in one way only. */
  rest: { readonly cut: number; readonly step: number } | undefined = undefined;

  constructor(readonly node: Identity) {}

  /** The page that the file has in memory after an update. */
  pageAt(index: number, update: number): Page | undefined {
    const page = latest(this.pages.get(index), update);
    return page !== undefined && update < page.droppedAt ? page : undefined;
  }
}

/** The index of the last change up to an update, or -1. */
export function indexAt(changes: readonly Change[], update: number): number {
  let low = 0;
  for (let high = changes.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (changes[middle].at > update) high = middle;
    else low = middle + 1;
  }
  return low - 1;
}

export function latest<Each extends Change>(changes: readonly Each[] | undefined, update: number): Each | undefined {
  return changes?.[indexAt(changes, update)];
}

export function lastPageOf(size: number): number {
  return Math.ceil(size / PAGE_BYTES) - 1;
}
