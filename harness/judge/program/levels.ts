/** The ways that a search has yet to try, by level: the plain states, and then all others by how many blocks they lose. */
import { plural } from '../../../reports/plain-text.ts';
import { costAfter, type Route, type Way } from './ways.ts';

export type LevelKind = 'plain' | 'noLoss' | 'oneLoss' | 'mixtures' | 'combined';

/** Levels are tried in the order of their ranks. The rank of a level that is not listed here is its number of lost blocks. */
export const RANK = {
  atPromises: -3,
  beforeSyncs: -2,
  oneFileLost: -1,
  noLoss: 0,
  oneLoss: 1,
  /** These states combine a writeback at one particular time with another, or with a loss. A pass does not need them. */
  combined: Number.POSITIVE_INFINITY,
} as const;

const LEVELS = new Map<number, { name: string; kind: LevelKind }>([
  [RANK.atPromises, { name: 'promise points', kind: 'plain' }],
  [RANK.beforeSyncs, { name: 'before each sync', kind: 'plain' }],
  [RANK.oneFileLost, { name: 'one file lost', kind: 'plain' }],
  [RANK.noLoss, { name: 'no block lost', kind: 'noLoss' }],
  [RANK.oneLoss, { name: '1 block lost', kind: 'oneLoss' }],
  [RANK.combined, { name: 'combined writebacks', kind: 'combined' }],
]);

export function nameOfLevel(rank: number): string {
  return LEVELS.get(rank)?.name ?? `${plural(rank, 'block')} lost`;
}

/** One writeback at a particular time, with nothing else, counts as one loss. */
export function rankOf({ losses, timings }: Pick<Way, 'losses' | 'timings'>): number {
  if (timings === 0) return losses;
  return losses + timings === 1 ? RANK.oneLoss : RANK.combined;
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

  readonly kind: LevelKind;

  constructor(readonly rank: number) {
    this.kind = LEVELS.get(rank)?.kind ?? 'mixtures';
  }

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

function* branchesAt(rank: number, route: () => Route): Generator<Way> {
  for (const way of route().branches()) if (rankOf(way) === rank) yield way;
}

export class Levels {
  private readonly byRank = new Map<number, Level>();

  /** The one to be tried next. Undefined if none is left. */
  get lowest(): Level | undefined {
    let lowest: Level | undefined;
    for (const level of this.byRank.values()) if (lowest === undefined || level.rank < lowest.rank) lowest = level;
    return lowest;
  }

  /** The ways that are known to wait in the levels after this one, and that a pass needs. */
  knownAfter(rank: number): number {
    const later = [...this.byRank.values()].filter((each) => rank < each.rank && each.rank < RANK.combined);
    return later.reduce((sum, { known }) => sum + known, 0);
  }

  at(rank: number): Level {
    const level = this.byRank.get(rank) ?? new Level(rank);
    this.byRank.set(rank, level);
    return level;
  }

  remove({ rank }: Level): void {
    this.byRank.delete(rank);
  }

  /** Those of later levels wait for long, so their route is not kept, but gone `again`. */
  addBranches(route: Route, again: () => Route): void {
    const counts = new Map<number, number>();
    for (const { options } of route.forks) {
      for (let option = 1; option < options.length; option++) {
        const rank = rankOf(costAfter(route.way, options[option].cost));
        counts.set(rank, (counts.get(rank) ?? 0) + 1);
      }
    }
    for (const [rank, count] of counts)
      this.at(rank).add(branchesAt(rank, rank === rankOf(route.way) ? () => route : again), count);
  }
}
