/** What one block can hold after a crash, at every crash point of a trace. */
import { Block, type BlockNumber } from '../../engine/disk/block.ts';
import type { DiskWrite } from '../../engine/disk/trace.ts';
import { type Option, Part, type Run, type Versions, type Window } from './part.ts';

export type { Option, Window };

/** A torn block has too many mixtures of sectors to list. */
export const TOO_MANY_MIXTURES = Symbol('too many mixtures');
const MAX_MIXTURES = 20_000;

/** A block persists in parts: whole, or with torn writes, sector by sector. */
export class Timeline implements Versions {
  readonly writes: DiskWrite[] = [];
  from: readonly number[] = [];
  until: readonly number[] = [];
  /** Made on first use: most blocks are never read. */
  private madeParts: Part[] | undefined = undefined;
  private mixtures: Map<string, Option> | undefined = undefined;
  private listed: (Window & { readonly options: readonly Option[] }) | undefined = undefined;

  /** For the explorer: the mixture last read. */
  recent: Option | undefined = undefined;

  constructor(
    readonly block: BlockNumber,
    private readonly base: Block,
    readonly partCount: number,
  ) {}

  /** Called once, after all writes were added. `end` is one past the last crash point. */
  seal(durableAt: readonly number[], end: number): void {
    const { writes } = this;
    const from = new Array<number>(writes.length + 1);
    const until = new Array<number>(writes.length + 1);
    from[0] = 0;
    until[writes.length] = end;
    for (let version = writes.length; version > 0; version--) {
      const { id, submittedAt } = writes[version - 1];
      from[version] = submittedAt;
      until[version - 1] = Math.min(until[version], durableAt[id]);
    }
    this.from = from;
    this.until = until;
  }

  dataOf(version: number): Block {
    return version === 0 ? this.base : this.writes[version - 1].data;
  }

  windowOf(version: number): Window {
    return { from: this.from[version], until: this.until[version] };
  }

  oldestAt(point: number): number {
    return firstAbove(this.until, point);
  }

  newestAt(point: number): number {
    return firstAbove(this.from, point) - 1;
  }

  get parts(): readonly Part[] {
    this.madeParts ??= this.makeParts();
    return this.madeParts;
  }

  /** Every content that the block can have somewhere in a window, oldest first. `settled` has the parts' runs, if any. */
  optionsIn(from: number, until: number, settled?: readonly (Run | undefined)[]): readonly Option[] {
    if (this.partCount === 1) return settled?.[0]?.runs ?? this.parts[0].runsIn(from, until);
    if (settled !== undefined) return this.mixturesIn(from, until, settled);
    // The contract asks again for each cut that it tries.
    if (this.listed?.from !== from || this.listed.until !== until)
      this.listed = { from, until, options: this.mixturesIn(from, until, []) };
    return this.listed.options;
  }

  /** The content that these runs give the block's first parts. The same runs give the same object. */
  mixtureOf(runs: readonly Run[]): Option {
    this.mixtures ??= new Map();
    const key = runs.map((run) => run.first).join();
    const option = this.mixtures.get(key) ?? this.optionOf(runs);
    this.mixtures.set(key, option);
    return option;
  }

  /** A walk can read more mixtures than fit in memory. Only between visits may they lose their identity. */
  forgetExcess(): void {
    if ((this.mixtures?.size ?? 0) <= MAX_MIXTURES) return;
    this.mixtures = undefined;
    this.listed = undefined;
  }

  private makeParts(): Part[] {
    const size = this.base.bytes.length / this.partCount;
    const parts = new Array<Part>(this.partCount);
    for (let index = 0; index < this.partCount; index++)
      parts[index] = new Part(this, index * size, (index + 1) * size);
    return parts;
  }

  private mixturesIn(from: number, until: number, settled: readonly (Run | undefined)[]): Option[] {
    const options: Option[] = [];
    const extend = (chosen: Run[], start: number, end: number): void => {
      if (chosen.length === this.partCount) {
        if (options.push(this.mixtureOf(chosen)) > MAX_MIXTURES) throw TOO_MANY_MIXTURES;
        return;
      }
      for (const run of settled[chosen.length]?.runs ?? this.parts[chosen.length].runsIn(start, end))
        extend([...chosen, run], Math.max(start, run.from), Math.min(end, run.until));
    };
    extend([], from, until);
    return options;
  }

  private optionOf(runs: readonly Run[]): Option {
    let { from, until, soleFrom, soleUntil, first, last } = runs[0];
    for (const run of runs) {
      from = Math.max(from, run.from);
      until = Math.min(until, run.until);
      soleFrom = Math.max(soleFrom, run.soleFrom);
      soleUntil = Math.min(soleUntil, run.soleUntil);
      first = Math.max(first, run.first);
      last = Math.min(last, run.last);
    }
    // If one version has all these parts, it is the content. Its identity lets earlier work on it be reused.
    return {
      timeline: this,
      data: first <= last ? this.dataOf(first) : this.mix(runs),
      runs,
      from,
      until,
      soleFrom,
      soleUntil,
    };
  }

  private mix(runs: readonly Run[]): Block {
    const mixed = Block.zeroed(this.base.bytes.length);
    for (const { part, data } of runs) mixed.bytes.set(data.bytes.subarray(part.start, part.end), part.start);
    return mixed;
  }
}

/** The first index whose value exceeds `bound`, in a list that never decreases. */
function firstAbove(values: readonly number[], bound: number): number {
  let low = 0;
  for (let high = values.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (values[middle] > bound) high = middle;
    else low = middle + 1;
  }
  return low;
}
