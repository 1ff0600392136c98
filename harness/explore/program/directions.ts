/** Turns a derived state into the commits and writebacks that make the simulated file system leave it. */
import type { Direction, Schedule } from '../../input/schemas/app-repro.generated.ts';
import type { DerivedCursor } from './derived.ts';
import { type FileHistory, lastPageOf, type Page, type PageVersion } from './file-history.ts';

/**
 * Actions at one update come in this order. The last two ranks are for what must not be part of that update's commit.
 */
const ORDER = ['allocate', 'extend', 'write', 'leave', 'commit', 'afterwards', 'before the next'] as const;
const MOST_PAGES = 2 ** 19;

interface Planned extends Omit<Direction, 'step' | 'bytes' | 'isEarly'> {
  /** The action comes after this update. */
  readonly at: number;
  readonly order: (typeof ORDER)[number];
}

class Plan {
  readonly planned: Planned[] = [];
  /** The program has to run at least up to this update. */
  last: number;
  /**
   * This is the last update up to the cut after which a writeback can be scheduled. None can follow an update that ends
   * 0 bytes into its call.
   */
  private readonly beforeCommit: number;

  constructor(
    private readonly cursor: DerivedCursor,
    private readonly cut: number,
  ) {
    this.last = cut;
    this.beforeCommit = this.schedulableAtOrBefore(cut);
    this.add(cut, 'commit');
  }

  addFile(fileHistory: FileHistory): void {
    const { cursor } = this;
    const { size, raised } = cursor.sizeOf(fileHistory);
    if (raised !== undefined)
      this.addBeforeCommit(raised.at, raised.action, { file: fileHistory.firstStep, page: lastPageOf(size) });
    for (const index of cursor.indexesOf(fileHistory)) {
      const { version } = cursor.contentOf(fileHistory, index);
      const page = fileHistory.pageAt(index, this.cut);
      if (page !== undefined && version !== undefined) this.addPage(fileHistory, page, version);
    }
  }

  /**
   * Allocates blocks just before each writeback by auto_da_alloc, so that it sends no page that is meant to stay
   * behind.
   */
  allocateBeforeAutoAllocations(): void {
    for (const { fileHistory, at, leftOut, syncedAt } of this.cursor.history.autoAllocations.filter(
      ({ fileHistory }) => fileHistory.firstStep >= 0,
    )) {
      // A later sync would commit new blocks, and so more than the cut. So they must be part of the cut's own commit.
      const isEarly = this.cut < at && syncedAt < this.cursor.epoch.step;
      const [after, order] = isEarly ? [this.beforeCommit, 'allocate' as const] : [at - 1, 'before the next' as const];
      let page = 0;
      for (const until of [...leftOut, MOST_PAGES]) {
        if (page < until)
          this.add(after, 'allocate', { file: fileHistory.firstStep, page, pages: until - page }, order);
        page = until + 1;
      }
    }
  }

  private addPage(fileHistory: FileHistory, page: Page, version: PageVersion): void {
    const { data, delalloc, dioreadNolock } = this.cursor.history.options;
    const size = this.cursor.sizeOf(fileHistory);
    const where = { file: fileHistory.firstStep, page: page.index };
    const isBlank = version.blankFrom !== undefined;
    const isExposed = isBlank && data === 'writeback' && !dioreadNolock;
    // The last page's block brings the size with it, so it is allocated while the file has that size.
    const bringsSize = delalloc && page.index === lastPageOf(size.size) && size.lastBlock === undefined;
    if (bringsSize && (!isBlank || isExposed)) this.addBeforeCommit(Math.max(size.at, page.at), 'allocate', where);
    if (isExposed)
      this.add(this.beforeCommit, 'leave', { ...where, data: Buffer.from(version.bytes).toString('base64') });
    // Linux had filled its block with zeros, so the commit did not wait for the data.
    if (isBlank && data === 'ordered' && !delalloc) this.add(this.runUpTo(this.cut), 'leave', where, 'afterwards');
    if (!isBlank && version.at !== 0) this.addWriteback(version, where);
  }

  /** Has a page written back while it holds this version. */
  private addWriteback(version: PageVersion, where: Partial<Direction>): void {
    const { cut, beforeCommit } = this;
    if (version.at <= beforeCommit) {
      const at = this.schedulableAtOrBefore(Math.min(beforeCommit, version.replacedAt - 1));
      this.add(at, 'write', where);
      // Without this commit, a later one would write the page again as ordered data.
      if (at < beforeCommit) this.add(at, 'commit');
      return;
    }
    if (this.cursor.history.options.delalloc) this.add(beforeCommit, 'write', where);
    const at = this.runUpTo(version.at);
    this.add(at, 'write', where, at <= cut ? 'write' : 'afterwards');
  }

  /** Has the program run past an update, to where an action can follow it. Returns the update after which that is. */
  private runUpTo(update: number): number {
    const at = this.schedulableAtOrAfter(update);
    this.last = Math.max(this.last, at);
    return at;
  }

  /** Plans an action as soon after an update as it can come, but in time for the commit to hold it. */
  private addBeforeCommit(update: number, action: Direction['action'], where: Partial<Direction>): void {
    this.add(Math.min(this.beforeCommit, this.schedulableAtOrAfter(update)), action, where);
  }

  private add(
    at: number,
    action: Direction['action'],
    what: Partial<Direction> = {},
    order: Planned['order'] = action,
  ): void {
    // Until the run changes a file, that file is on the disk as the setup left it.
    if (at > 0 && (what.file ?? 0) <= this.cursor.history.walk.updateEnds[at].step)
      this.planned.push({ at, action, ...what, order });
  }

  /** Returns the nearest update, this one or an earlier one, after which a writeback can come. */
  private schedulableAtOrBefore(update: number): number {
    return this.cursor.history.walk.updateEnds[update].bytes === 0 ? this.schedulableAtOrBefore(update - 1) : update;
  }

  private schedulableAtOrAfter(update: number): number {
    return this.cursor.history.walk.updateEnds[update].bytes === 0 ? this.schedulableAtOrAfter(update + 1) : update;
  }
}

export function scheduleFor(cursor: DerivedCursor): Schedule {
  const { history, epoch } = cursor;
  const cut = cursor.fixCut();
  const plan = new Plan(cursor, cut);
  for (const fileHistory of history.options.data === 'journal' ? [] : history.fileHistories.values())
    if (fileHistory.sizes[0]?.at <= cut && fileHistory.firstStep >= 0) plan.addFile(fileHistory);
  plan.allocateBeforeAutoAllocations();
  const { updateEnds, epochs } = history.walk;
  const steps = Math.max(1 + updateEnds[plan.last].step, epochs.stepsBefore(epoch));
  const directions: Direction[] = [];
  plan.planned.sort((left, right) => left.at - right.at || ORDER.indexOf(left.order) - ORDER.indexOf(right.order));
  for (const { at, order, ...what } of plan.planned) {
    // A sync between two updates would commit the action, so it waits until just before the next update's call.
    const end = order === 'before the next' ? { step: updateEnds[at + 1].step - 1 } : updateEnds[at];
    if (end.step < steps) append(directions, { ...end, ...what });
  }
  return { directions, steps };
}

/** Adds a direction. A repeated commit is left out, and the same action on neighbouring pages becomes one direction. */
function append(directions: Direction[], next: Direction): void {
  const last = directions.at(-1);
  const keys = ['step', 'bytes', 'isEarly', 'action', 'file', 'data'] as const;
  const isAlike = last !== undefined && keys.every((key) => last[key] === next[key]);
  if (isAlike && next.action === 'commit') return;
  const pages = last?.pages ?? 1;
  if (isAlike && next.page === (last.page ?? 0) + pages) last.pages = pages + (next.pages ?? 1);
  else directions.push(next);
}
