/** A campaign's cases, numbered from 0: each seed of the first workload, then of the second, and so on. */
import { InputError } from '../../../engine/sim/errors.ts';
import type { ReportConfig, SeedRange } from '../../../reports/report.generated.ts';
import { MAX_SEED, parseSeeds, type SeedSpan, type Shard } from '../../input/values.ts';

/** The cases from `start` up to, but not including, `end`. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

export class Cases {
  /** Only time limits the run. */
  readonly isOpenEnded: boolean;
  readonly all: Span;
  private readonly seeds: SeedSpan;
  private readonly perWorkload: number;
  private readonly ordinals: Map<string | undefined, number>;

  constructor(readonly config: ReportConfig) {
    this.isOpenEnded = config.seeds.endsWith('..');
    this.seeds = parseSeeds(this.isOpenEnded ? config.seeds + MAX_SEED : config.seeds);
    this.perWorkload = this.seeds.last - this.seeds.first + 1;
    const names = config.workloads.length === 0 ? [undefined] : config.workloads.map(({ name }) => name);
    this.ordinals = new Map(names.map((name, ordinal) => [name, ordinal]));
    this.all = { start: 0, end: names.length * this.perWorkload };
  }

  /** Shards are consecutive, and differ in size by at most one. */
  shard(shard: Shard | undefined): Span {
    if (shard === undefined) return this.all;
    const boundary = (index: number): number =>
      Number((BigInt(this.all.end) * BigInt(index) + BigInt(shard.count - 1)) / BigInt(shard.count));
    return { start: boundary(shard.index - 1), end: boundary(shard.index) };
  }

  indexOf({ workload, seed }: { workload?: string; seed: number }): number {
    const ordinal = this.ordinals.get(workload);
    if (ordinal === undefined || seed < this.seeds.first || seed > this.seeds.last) {
      throw new InputError(
        `A report holds seed ${seed}${workload === undefined ? '' : ` of ${workload}`}, which its config does not ask for.`,
      );
    }
    return ordinal * this.perWorkload + seed - this.seeds.first;
  }

  spansOf(ranges: readonly SeedRange[]): Span[] {
    return ranges.map(({ workload, first, last }) => ({
      start: this.indexOf({ workload, seed: first }),
      end: this.indexOf({ workload, seed: last }) + 1,
    }));
  }

  /** A span that crosses workloads gives several ranges. */
  rangesOf(spans: readonly Span[]): SeedRange[] {
    const ranges: SeedRange[] = [];
    for (const span of spans) {
      for (let start = span.start; start < span.end; ) {
        const ordinal = Math.floor(start / this.perWorkload);
        const end = Math.min(span.end, (ordinal + 1) * this.perWorkload);
        const first = this.seeds.first + (start % this.perWorkload);
        ranges.push({ workload: this.config.workloads[ordinal]?.name, first, last: first + end - start - 1 });
        start = end;
      }
    }
    return ranges;
  }
}

export function union(spans: readonly Span[]): Span[] {
  const merged: Span[] = [];
  for (const span of spans.toSorted((left, right) => left.start - right.start)) {
    const last = merged.at(-1);
    if (last !== undefined && span.start <= last.end)
      merged[merged.length - 1] = { start: last.start, end: Math.max(last.end, span.end) };
    else if (span.start < span.end) merged.push(span);
  }
  return merged;
}

export function subtract(spans: readonly Span[], removed: readonly Span[]): Span[] {
  const holes = union(removed);
  return union(spans).flatMap(({ start, end }) => {
    const left: Span[] = [];
    let from = start;
    for (const hole of holes) {
      if (hole.start > from && from < end) left.push({ start: from, end: Math.min(end, hole.start) });
      from = Math.max(from, hole.end);
    }
    return from < end ? [...left, { start: from, end }] : left;
  });
}

export function sizeOf(spans: readonly Span[]): number {
  return spans.reduce((sum, { start, end }) => sum + end - start, 0);
}
