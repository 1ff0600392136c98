/** What one block can hold after a crash, at every crash point of a trace. */
import { Block, type BlockNumber, sameBytes } from '../../engine/disk/block.ts';
import type { DiskWrite } from '../../engine/disk/trace.ts';

/** The crash points from `from` up to, but not including, `until`. */
export interface Window {
  readonly from: number;
  readonly until: number;
}

/** Consecutive versions of a block that agree on one of its parts, and when the disk can hold one of them. */
interface Run extends Window {
  /** Version 0 is the base image's, and version n the nth write's. */
  readonly first: number;
  readonly last: number;
  /** In between, the part can hold nothing else. */
  readonly soleFrom: number;
  readonly soleUntil: number;
}

/** One content that a block can have. */
export interface Option extends Window {
  readonly timeline: Timeline;
  readonly data: Block;
  /** One for each part. */
  readonly runs: readonly Run[];
  readonly soleFrom: number;
  readonly soleUntil: number;
}

/** A torn block has too many mixtures of sectors to list. */
export const TOO_MANY_MIXTURES = Symbol('too many mixtures');
const MAX_MIXTURES = 20_000;

/** A block persists in parts: whole, or with torn writes, sector by sector. */
export class Timeline {
  readonly writes: DiskWrite[] = [];
  /** By version: the first crash point at which the disk can hold it, and the first at which a later one is durable. */
  private readonly from = [0];
  private readonly until: number[] = [];
  private readonly runs: Run[][] = [];
  /** By part and version: the index of its run. */
  private readonly runOfVersion: number[][] = [];
  private readonly whole: Option[][] = [];
  private mixtures: Map<string, Option> | undefined = undefined;

  /** For the explorer: the option last seen alone in a window, and the one chosen in a visit. */
  recent: Option | undefined = undefined;
  chosen: Option | undefined = undefined;
  chosenIn = -1;

  constructor(
    readonly block: BlockNumber,
    private readonly base: Block,
    readonly parts: number,
  ) {}

  /** Called once, after all writes were added. `end` is one past the last crash point. */
  seal(durableAt: readonly number[], end: number): void {
    for (const write of this.writes) this.from.push(write.submittedAt);
    let superseded = end;
    for (let version = 0; version <= this.writes.length; version++) this.until.push(end);
    for (let version = this.writes.length - 1; version >= 0; version--) {
      superseded = Math.min(superseded, durableAt[this.writes[version].id]);
      this.until[version] = superseded;
    }
  }

  dataOf(version: number): Block {
    return version === 0 ? this.base : this.writes[version - 1].data;
  }

  windowOf(version: number): Window {
    return { from: this.from[version], until: this.until[version] };
  }

  /** The oldest and the newest version that the disk can hold at a crash point. It can hold all in between. */
  oldestAt(point: number): number {
    return firstAbove(this.until, point);
  }

  newestAt(point: number): number {
    return firstAbove(this.from, point) - 1;
  }

  /** The ways in which the block can persist at a crash point; with `option`, those that give this content. */
  waysAt(point: number, option?: Option): bigint {
    const [oldest, newest] = [this.oldestAt(point), this.newestAt(point)];
    if (option === undefined) return BigInt(newest - oldest + 1) ** BigInt(this.parts);
    return option.runs.reduce(
      (ways, run) => ways * BigInt(Math.max(0, Math.min(newest, run.last) - Math.max(oldest, run.first) + 1)),
      1n,
    );
  }

  /** Every content that the block can have somewhere in a window, oldest first. */
  optionsIn(from: number, until: number): readonly Option[] {
    if (this.runs.length === 0) for (let part = 0; part < this.parts; part++) this.runs.push(this.runsOf(part));
    if (this.parts > 1) return this.mixturesIn(this.runs, from, until);
    const runs = this.runs[0];
    const first = this.firstRunAlive(0, from);
    if (until <= runs[first].soleUntil) return this.wholeOption(runs, first);
    const options: Option[] = [];
    for (let index = first; index < runs.length && runs[index].from < until; index++)
      options.push(this.wholeOption(runs, index)[0]);
    return options;
  }

  private firstRunAlive(part: number, point: number): number {
    return this.runOfVersion[part][this.oldestAt(point)];
  }

  private wholeOption(runs: readonly Run[], index: number): Option[] {
    this.whole[index] ??= [this.optionOf([runs[index]])];
    return this.whole[index];
  }

  private runsOf(part: number): Run[] {
    const size = this.base.bytes.length / this.parts;
    const runs: Run[] = [];
    const indexes: number[] = [];
    this.runOfVersion.push(indexes);
    for (let first = 0, last = 0; last < this.from.length; last++) {
      indexes.push(runs.length);
      const isLast = last + 1 === this.from.length;
      if (!isLast && sameBytes(this.dataOf(last).bytes, this.dataOf(last + 1).bytes, part * size, (part + 1) * size))
        continue;
      const soleFrom = first === 0 ? 0 : this.until[first - 1];
      const soleUntil = isLast ? this.until[last] : this.from[last + 1];
      runs.push({ first, last, from: this.from[first], until: this.until[last], soleFrom, soleUntil });
      first = last + 1;
    }
    return runs;
  }

  private mixturesIn(runsByPart: readonly Run[][], from: number, until: number): Option[] {
    const mixtures = this.mixtures ?? new Map<string, Option>();
    this.mixtures = mixtures;
    const options: Option[] = [];
    const extend = (chosen: Run[], start: number, end: number): void => {
      if (chosen.length === this.parts) {
        const key = chosen.map((run) => run.first).join();
        const option = mixtures.get(key) ?? this.optionOf(chosen);
        mixtures.set(key, option);
        if (options.push(option) > MAX_MIXTURES) throw TOO_MANY_MIXTURES;
        return;
      }
      const runs = runsByPart[chosen.length];
      for (let index = this.firstRunAlive(chosen.length, start); runs[index]?.from < end; index++) {
        extend([...chosen, runs[index]], Math.max(start, runs[index].from), Math.min(end, runs[index].until));
      }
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
    const size = mixed.bytes.length / this.parts;
    for (const [part, run] of runs.entries())
      mixed.bytes.set(this.dataOf(run.first).bytes.subarray(part * size, (part + 1) * size), part * size);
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
