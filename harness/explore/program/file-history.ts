/**
 * A file's history holds all that the file can be after a crash, at every point of a run. It uses two clocks. Updates
 * are the atomic pieces of the calls, and a crash keeps those up to the cut. Steps count the calls and marks, and tell
 * which syncs had returned when the power failed.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Identity, Inode } from '../../record/program/effects.ts';
import type { Value } from './facts.ts';

export const NEVER = Number.POSITIVE_INFINITY;

/** A change holds from its update until the next change in its list. */
export interface Change {
  readonly at: number;
}

/** A possibility is something that the disk may hold until a commit or a sync rules it out. */
export interface Possibility extends Change {
  /** From this cut on, it is ruled out. */
  until: number;
  /** Once the sync at this step has returned, it is ruled out. */
  syncedAt: number;
}

export interface DiskSize extends Possibility {
  readonly size: number;
  /** This update gave the file another size in memory. From then on, this size lags. */
  lagsFrom: number;
  /**
   * Says what this size requires of the file's last page: that it has a block, that it got its block at update `at` or
   * later, or that it has none. Undefined requires nothing.
   */
  readonly lastBlock?: 'allocated' | 'allocated later' | 'none';
  /** directions.ts makes the simulated disk reach this size by applying `action` to the last page after update `at`. */
  readonly raised?: { readonly action: 'allocate' | 'extend'; readonly at: number };
  /**
   * This update made the oldest size that was still possible when this one was added. `sizesOf` looks back no further.
   */
  readonly oldestAt: number;
}

export interface PageVersion extends Possibility {
  readonly bytes: Uint8Array;
  /** This update wrote the page again. */
  replacedAt: number;
  /**
   * This is set for a blank: zeros or a deleted file's bytes, which were never written to this page. It is the first
   * cut that allows the blank.
   */
  blankFrom?: number;
  /** The disk has this version only after a particular choice of the block allocator. */
  readonly isRare: boolean;
}

/** A page lasts from the write that began it to the truncate or the fallocate that dropped it. */
export interface Page extends Change {
  readonly index: number;
  droppedAt: number;
  /** The versions stand oldest first, with the blanks before all others. */
  readonly versions: PageVersion[];
  /** The page has its block under every schedule. */
  isAllocated: boolean;
  /** With delalloc, a sync of this page has to commit this update. */
  commitAt: number;
  /**
   * These are earlier pages at this index, which a zero-range dropped while it kept their block. If the zero-range does
   * not commit, they show the data that is written here.
   */
  landsOn: readonly Page[];
}

/** The whole file may have been written back as it was after this update. Update 0 stands for no writeback at all. */
export interface WritebackPoint extends Change {
  /** The writeback makes a difference from this cut on. */
  readonly from: number;
  syncedAt: number;
}

export class FileHistory {
  readonly inodes: (Change & { readonly inode: Inode; node?: Value; stat?: Value })[] = [];
  /** For a directory, this maps each name to the files that it has led to. */
  readonly names = new Map<string, (Change & { readonly fileHistory: FileHistory | undefined })[]>();
  readonly listings: (Change & { value?: Value })[] = [];
  readonly sizes: DiskSize[] = [];
  /** Maps each index to the pages that the file has had there, oldest first. */
  readonly pages = new Map<number, Page[]>();
  readonly writebackPoints: WritebackPoint[] = [];
  /** This is the first step of the run that changed the file's data, or -1. */
  firstStep = -1;
  /** From this cut on, and once this step has returned, the file has only one size and one content. */
  settled: { readonly cut: number; readonly step: number } | undefined = undefined;

  constructor(readonly node: Identity) {}

  /** Returns the page that the file has in memory after an update. */
  pageAt(index: number, update: number): Page | undefined {
    const page = latest(this.pages.get(index), update);
    return page !== undefined && update < page.droppedAt ? page : undefined;
  }
}

/** Returns the index of the last change up to an update, or -1. */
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
