/** Ways to pick single crash states at random. */
import type { Random } from '../../engine/sim/random.ts';
import type { Crash, CrashSpace } from './crash-space.ts';
import type { Inspection } from './inspector.ts';
import { pickState } from './region.ts';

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

/** Any crash point and any loss, which owes nothing to what recovery reads. */
export function blindState(space: CrashSpace, random: Random): Crash {
  const everything = { from: 0, until: space.points, allowed: new Map(), exclusions: [] };
  return pickState(space, everything, random.below(space.points), [], random);
}

export function replaysEscaped({ replay }: Inspection): boolean {
  for (const { tag } of replay.bindings.values()) if (tag.escaped) return true;
  return false;
}
