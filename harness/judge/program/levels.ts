/** The ways that a search has yet to try, by level: the plain states, and then all others by how many blocks they lose. */
import { plural } from '../../../reports/plain-text.ts';
import { costAfter, type Route, type Way } from './ways.ts';

/** From 0 on, a level is a number of lost blocks. */
export const LEVEL = {
  atPromises: -3,
  beforeSyncs: -2,
  oneFileLost: -1,
  /** Ways that combine a particular writeback with another, or with a loss. A pass does not need them. */
  combined: Number.POSITIVE_INFINITY,
} as const;

const NAMES = new Map<number, string>([
  [LEVEL.atPromises, 'promise points'],
  [LEVEL.beforeSyncs, 'before each sync'],
  [LEVEL.oneFileLost, 'one file lost'],
  [0, 'no block lost'],
  [LEVEL.combined, 'combined writebacks'],
]);

export function nameOfLevel(level: number): string {
  return NAMES.get(level) ?? `${plural(level, 'block')} lost`;
}

export function levelOf({ losses, timings }: Pick<Way, 'losses' | 'timings'>): number {
  return timings === 0 ? losses : losses + timings === 1 ? 1 : LEVEL.combined;
}

/** The ways of one level. They are tried depth first. */
export class Level {
  /** The ways that have got their verdict. */
  done = 0;
  /** Those that are known so far. */
  known = 0;
  /** The last is the first to be tried. */
  private readonly batches: Iterator<Way>[] = [];
  private waiting = 0;
  /** How many ways it began with, and how many of those have not been taken. */
  private first: { readonly count: number; left: number } | undefined = undefined;

  constructor(readonly number: number) {}

  /** Exact for plain states. Other ways lead to more, and those that are left are taken to lead to as many as the rest did. */
  get total(): number {
    const { count = 0, left = 0 } = this.first ?? {};
    return left === count ? this.known : Math.max(this.known, Math.round((this.done * count) / (count - left)));
  }

  add(ways: Iterator<Way>, count: number): void {
    this.batches.push(ways);
    this.known += count;
    this.waiting += count;
  }

  /** For a way that was taken, and has to be tried again. */
  putBack(way: Way): void {
    this.add([way].values(), 1);
    this.known--;
  }

  take(): Way | undefined {
    const { batches } = this;
    if (this.first === undefined) {
      this.first = { count: this.waiting, left: this.waiting };
      batches.reverse();
    }
    for (; batches.length > 0; batches.pop()) {
      const next = batches[batches.length - 1].next();
      if (next.done) continue;
      this.first.left = Math.min(this.first.left, --this.waiting);
      return next.value;
    }
    return undefined;
  }
}

function* branchesAt(level: number, route: () => Route): Generator<Way> {
  for (const way of route().branches()) if (levelOf(way) === level) yield way;
}

export class Levels {
  private readonly byNumber = new Map<number, Level>();

  /** The one to be tried next. Undefined if none is left. */
  get lowest(): Level | undefined {
    let lowest: Level | undefined;
    for (const level of this.byNumber.values())
      if (lowest === undefined || level.number < lowest.number) lowest = level;
    return lowest;
  }

  /** The ways that are known to wait in the levels after this one, and that a pass needs. */
  knownAfter(number: number): number {
    const later = [...this.byNumber.values()].filter((each) => number < each.number && each.number < LEVEL.combined);
    return later.reduce((sum, { known }) => sum + known, 0);
  }

  at(number: number): Level {
    const level = this.byNumber.get(number) ?? new Level(number);
    this.byNumber.set(number, level);
    return level;
  }

  remove({ number }: Level): void {
    this.byNumber.delete(number);
  }

  /** Those of later levels wait for long, so their route is not kept, but gone `again`. */
  addBranches(route: Route, again: () => Route): void {
    const counts = new Map<number, number>();
    for (const { options } of route.forks) {
      for (let option = 1; option < options.length; option++) {
        const level = levelOf(costAfter(route.way, options[option].cost));
        counts.set(level, (counts.get(level) ?? 0) + 1);
      }
    }
    for (const [level, count] of counts)
      this.at(level).add(branchesAt(level, level === levelOf(route.way) ? () => route : again), count);
  }
}
