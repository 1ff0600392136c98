/** Turns a derived state into the commits and writebacks that make the simulated file system leave it. */
import type { Direction, Schedule } from '../../input/schemas/app-repro.generated.ts';
import type { DerivedCursor } from './derived.ts';
import { lastPageOf, type Page, type Trail, type Version } from './trail.ts';

/** At one update, in this order. The last two are for what must not be part of that update's commit. */
const TURNS = ['allocate', 'extend', 'write', 'leave', 'commit', 'afterwards', 'before the next'] as const;
const MOST_PAGES = 2 ** 19;

interface Planned extends Omit<Direction, 'step' | 'bytes' | 'isEarly'> {
  /** It comes after this update. */
  readonly at: number;
  readonly turn: (typeof TURNS)[number];
}

class Plan {
  readonly planned: Planned[] = [];
  /** The last update that has to be made. */
  last: number;
  /** The last moment for what the commit is to hold. Before a call has done any bytes, only the commit itself can come. */
  private readonly beforeCommit: number;

  constructor(
    private readonly cursor: DerivedCursor,
    private readonly cut: number,
  ) {
    this.last = cut;
    this.beforeCommit = this.wholeBefore(cut);
    this.add(cut, 'commit');
  }

  addFile(trail: Trail): void {
    const { cursor } = this;
    const { size, raised } = cursor.sizeOf(trail);
    if (raised !== undefined)
      this.addBeforeCommit(raised.at, raised.action, { file: trail.step, page: lastPageOf(size) });
    for (const index of cursor.indexesOf(trail)) {
      const { version } = cursor.contentOf(trail, index);
      const page = trail.pageAt(index, this.cut);
      if (page !== undefined && version !== undefined) this.addPage(trail, page, version);
    }
  }

  /** auto_da_alloc then finds nothing to do, and so sends no page that is meant to stay behind. */
  allocateBeforeFlushes(): void {
    for (const { trail, at, leftOut } of this.cursor.history.flushes.filter(({ trail }) => trail.step >= 0)) {
      let page = 0;
      for (const until of [...leftOut, MOST_PAGES]) {
        if (page < until)
          this.add(at - 1, 'allocate', { file: trail.step, page, pages: until - page }, 'before the next');
        page = until + 1;
      }
    }
  }

  private addPage(trail: Trail, page: Page, version: Version): void {
    const { data, delalloc, dioreadNolock } = this.cursor.history.options;
    const size = this.cursor.sizeOf(trail);
    const where = { file: trail.step, page: page.index };
    const isBlank = version.blankFrom !== undefined;
    const isExposed = isBlank && data === 'writeback' && !dioreadNolock;
    // The last page's block brings the size with it, so it is allocated while the file has that size.
    const bringsSize = delalloc && page.index === lastPageOf(size.size) && size.tail === undefined;
    if (bringsSize && (!isBlank || isExposed)) this.addBeforeCommit(Math.max(size.at, page.at), 'allocate', where);
    if (isExposed)
      this.add(this.beforeCommit, 'leave', { ...where, data: Buffer.from(version.bytes).toString('base64') });
    // Linux had filled its block with zeros, so the commit did not wait for the data.
    if (isBlank && data === 'ordered' && !delalloc) this.add(this.cut, 'leave', where, 'afterwards');
    if (!isBlank && version.at !== 0) this.addWriteback(version, where);
  }

  /** Has a page written back while it holds this version. */
  private addWriteback(version: Version, where: Partial<Direction>): void {
    const { cut, beforeCommit } = this;
    if (version.at <= beforeCommit) {
      const at = this.wholeBefore(Math.min(beforeCommit, version.replacedAt - 1));
      this.add(at, 'write', where);
      // Or a later commit would write the page again, ahead of itself.
      if (at < beforeCommit) this.add(at, 'commit');
      return;
    }
    if (this.cursor.history.options.delalloc) this.add(beforeCommit, 'write', where);
    const at = this.wholeAfter(version.at);
    this.add(at, 'write', where, at <= cut ? 'write' : 'afterwards');
    this.last = Math.max(this.last, at);
  }

  /** Plans an action as soon after an update as it can come, but in time for the commit to hold it. */
  private addBeforeCommit(update: number, action: Direction['action'], where: Partial<Direction>): void {
    this.add(Math.min(this.beforeCommit, this.wholeAfter(update)), action, where);
  }

  private add(
    at: number,
    action: Direction['action'],
    what: Partial<Direction> = {},
    turn: Planned['turn'] = action,
  ): void {
    // Until the run changes a file, it is on the disk as set-up left it.
    if (at > 0 && (what.file ?? 0) <= this.cursor.history.walk.places[at].step)
      this.planned.push({ at, action, ...what, turn });
  }

  /** The nearest update, this one included, at which a writeback can come. */
  private wholeBefore(update: number): number {
    return this.cursor.history.walk.places[update].bytes === 0 ? this.wholeBefore(update - 1) : update;
  }

  private wholeAfter(update: number): number {
    return this.cursor.history.walk.places[update].bytes === 0 ? this.wholeAfter(update + 1) : update;
  }
}

export function scheduleFor(cursor: DerivedCursor): Schedule {
  const { history, epoch } = cursor;
  const cut = cursor.settle();
  const plan = new Plan(cursor, cut);
  for (const trail of history.options.data === 'journal' ? [] : history.trails.values())
    if (trail.sizes[0]?.at <= cut && trail.step >= 0) plan.addFile(trail);
  plan.allocateBeforeFlushes();
  const { places, epochs } = history.walk;
  const steps = Math.max(1 + places[plan.last].step, epochs.stepsBefore(epoch));
  const directions: Direction[] = [];
  plan.planned.sort((left, right) => left.at - right.at || TURNS.indexOf(left.turn) - TURNS.indexOf(right.turn));
  for (const { at, turn, ...what } of plan.planned) {
    // A sync that comes between two updates would commit it.
    const end = turn === 'before the next' ? { step: places[at + 1].step - 1 } : places[at];
    if (end.step < steps) append(directions, { ...end, ...what });
  }
  return { directions, steps };
}

/** A repeated commit is left out, and the same action on neighbouring pages becomes one direction. */
function append(directions: Direction[], next: Direction): void {
  const last = directions.at(-1);
  const keys = ['step', 'bytes', 'isEarly', 'action', 'file', 'data'] as const;
  const isAlike = last !== undefined && keys.every((key) => last[key] === next[key]);
  if (isAlike && next.action === 'commit') return;
  const pages = last?.pages ?? 1;
  if (isAlike && next.page === (last.page ?? 0) + pages) last.pages = pages + (next.pages ?? 1);
  else directions.push(next);
}
