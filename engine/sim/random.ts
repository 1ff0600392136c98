import seedrandom from 'seedrandom';

/** One named stream of a seed. Streams are independent, so a draw added to one never shifts another. */
export class Random {
  /** A number in [0, 1). */
  readonly fraction: () => number;

  constructor(seed: number | string, stream: string) {
    this.fraction = seedrandom.alea(`${stream}:${seed}`);
  }

  /** An integer in [0, limit). */
  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }

  /** An integer in [low, high]. */
  between(low: number, high: number): number {
    return low + this.below(high - low + 1);
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  shuffled<T>(items: readonly T[]): T[] {
    const result = [...items];
    for (let last = result.length - 1; last > 0; last--) {
      const other = this.below(last + 1);
      [result[last], result[other]] = [result[other], result[last]];
    }
    return result;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }
}
