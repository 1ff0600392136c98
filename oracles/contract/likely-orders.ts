/**
 * A real kernel gives no hint of the order in which its calls took effect. This guesses one, and where there are too many
 * to try them all, mends the guess a few calls at a time. Like a hint, it can only acquit.
 */
import type { CallRecord } from '../../engine/fs/calls.ts';
import { linearize } from '../linearizability/checker.ts';
import type { ReferenceModel } from '../model/reference-model.ts';
import type { Point } from './linearizations.ts';

const MOST_ATTEMPTS = 3000;
const MOST_CALLS_MOVED = 4;
const MAX_CONFIGURATIONS = 5000;

/** A call mostly returns as soon as it gives up its lock. A sync promises least if it comes as early as it can. */
export function likelyMoment({ call: { op }, invokedAt, returnedAt }: CallRecord): number {
  return op === 'fsync' || op === 'fdatasync' || op === 'sync' ? invokedAt : returnedAt;
}

export class LikelyOrders<Search> {
  /** By call: when it is taken to have acted. */
  private moments: number[];
  private attempts = 0;
  private random = 1;

  constructor(
    private readonly model: ReferenceModel,
    private readonly history: readonly CallRecord[],
    private readonly searchOf: (points: readonly Point[]) => Search,
    private best: Search,
  ) {
    this.moments = history.map(likelyMoment);
  }

  /**
   * Whether each of some states is legal in some order that is found. `firstDoubt` gives the first crash point, from a given
   * one on, at which a search does not allow them.
   */
  acquit(firstDoubt: (search: Search, from: number) => number | undefined, from: number): boolean {
    let doubt = firstDoubt(this.best, from);
    while (doubt !== undefined && this.attempts++ < MOST_ATTEMPTS) {
      const moments = this.moved(doubt);
      const rank = ({ index }: CallRecord): number => moments[index];
      const found = linearize(this.model, this.history, { maxConfigurations: MAX_CONFIGURATIONS, rank });
      if (found.verdict !== 'linearizable') continue;
      const search = this.searchOf(found.nodes);
      const later = firstDoubt(search, doubt);
      if (later !== doubt) [this.moments, this.best, doubt] = [moments, search, later];
    }
    return doubt === undefined;
  }

  /** The latest calls before the crash are the likeliest to matter. */
  private moved(point: number): number[] {
    const movable = this.history.filter(({ invokedAt, returnedAt }) => invokedAt < point && returnedAt > invokedAt + 1);
    const moments = [...this.moments];
    for (let count = Math.ceil(MOST_CALLS_MOVED * this.fraction()); count > 0 && movable.length > 0; count--) {
      const { index, invokedAt, returnedAt } = movable[Math.floor(movable.length * Math.sqrt(this.fraction()))];
      moments[index] = invokedAt + this.fraction() * (returnedAt - invokedAt);
    }
    return moments;
  }

  /** Lehmer's generator. The same history gets the same verdict. */
  private fraction(): number {
    this.random = (this.random * 48_271) % 2_147_483_647;
    return this.random / 2_147_483_647;
  }
}
