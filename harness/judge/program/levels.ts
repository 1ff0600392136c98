/**
 * Keeps the branches that a search has yet to try, by level: the plain states, and then all others by how many blocks
 * they lose.
 */
import { plural } from '../../../reports/plain-text.ts';
import { type Branch, type BranchCursor, costAfter } from './branches.ts';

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
export function rankOf({ losses, timings }: Pick<Branch, 'losses' | 'timings'>): number {
  if (timings === 0) return losses;
  return losses + timings === 1 ? RANK.oneLoss : RANK.combined;
}

/** Holds the branches of one level. They are tried depth first. */
export class Level {
  /** This many branches have got their verdict. */
  done = 0;
  /** This many branches are known so far. */
  known = 0;
  /** The last batch is the first to be tried. */
  private readonly batches: Iterator<Branch>[] = [];
  private waiting = 0;
  /** The level began with `count` branches, and `left` of those have not been taken. */
  private first: { readonly count: number; left: number } | undefined = undefined;

  readonly kind: LevelKind;

  constructor(readonly rank: number) {
    this.kind = LEVELS.get(rank)?.kind ?? 'mixtures';
  }

  /**
   * The total is exact for plain states. Other branches have children, and those that are left are taken to have as
   * many as the rest did.
   */
  get total(): number {
    const { count = 0, left = 0 } = this.first ?? {};
    return left === count ? this.known : Math.max(this.known, Math.round((this.done * count) / (count - left)));
  }

  add(branches: Iterator<Branch>, count: number): void {
    this.batches.push(branches);
    this.known += count;
    this.waiting += count;
  }

  /** Returns a branch that was taken, so that it is tried again. */
  putBack(branch: Branch): void {
    this.add([branch].values(), 1);
    this.known--;
  }

  take(): Branch | undefined {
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

function* childrenAt(rank: number, branchCursor: () => BranchCursor): Generator<Branch> {
  for (const branch of branchCursor().children()) if (rankOf(branch) === rank) yield branch;
}

export class Levels {
  private readonly byRank = new Map<number, Level>();

  /** Returns the level that is to be tried next, or undefined if none is left. */
  get lowest(): Level | undefined {
    let lowest: Level | undefined;
    for (const level of this.byRank.values()) if (lowest === undefined || level.rank < lowest.rank) lowest = level;
    return lowest;
  }

  /** Counts the branches that are known to wait in the levels after this one, and that a pass needs. */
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

  /** Queues a branch's children. Those of later levels wait for long, so their cursor is not kept, but made `again`. */
  addChildren(branchCursor: BranchCursor, again: () => BranchCursor): void {
    const counts = new Map<number, number>();
    for (const { options } of branchCursor.choicePoints) {
      for (let option = 1; option < options.length; option++) {
        const rank = rankOf(costAfter(branchCursor.branch, options[option].cost));
        counts.set(rank, (counts.get(rank) ?? 0) + 1);
      }
    }
    for (const [rank, count] of counts)
      this.at(rank).add(childrenAt(rank, rank === rankOf(branchCursor.branch) ? () => branchCursor : again), count);
  }
}
