/** Ways to pick single crash states at random. */
import type { Random } from '../../engine/sim/random.ts';
import type { Crash, CrashSpace } from './crash-space.ts';
import { pickState, type Region } from './region.ts';

/** Keeps one item of each sort out of a stream, each with a chance in proportion to its weight. */
export class Reservoirs<Item> {
  private readonly kept = new Map<string, { weight: number; item: Item }>();

  constructor(private readonly random: Random) {}

  get items(): Item[] {
    return [...this.kept.values()].map(({ item }) => item);
  }

  /** `make` is called only if the item is kept. */
  offer(sort: string, weight: number, make: () => Item): void {
    const kept = this.kept.get(sort);
    if (kept === undefined) this.kept.set(sort, { weight, item: make() });
    else {
      kept.weight += weight;
      if (this.random.below(kept.weight) < weight) kept.item = make();
    }
  }
}

export function anyStateOf(space: CrashSpace, region: Region, random: Random): Crash {
  return pickState(space, region, random.between(region.from, region.until - 1), [], random);
}

/** Any crash point and any loss, which owes nothing to what recovery reads. */
export function blindState(space: CrashSpace, random: Random): Crash {
  return anyStateOf(space, { from: 0, until: space.points, allowed: new Map(), exclusions: [] }, random);
}
