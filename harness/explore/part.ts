/** A piece of a block that persists as one: the whole block, or with torn writes, one sector. */
import { type Block, type BlockNumber, sameBytes } from '../../engine/disk/block.ts';
import type { DiskWrite } from '../../engine/disk/trace.ts';

/** The crash points from `from` up to, but not including, `until`. */
export interface Window {
  readonly from: number;
  readonly until: number;
}

/** A block's versions, and when the disk can hold each. Version 0 is the base image's, and version n the nth write's. */
export interface Versions {
  readonly block: BlockNumber;
  readonly writes: readonly DiskWrite[];
  /** By version: the first crash point at which the disk can hold it, and the first at which a later one is durable. */
  readonly from: readonly number[];
  readonly until: readonly number[];
  dataOf(version: number): Block;
  /** The oldest and the newest version that the disk can hold at a crash point. It can hold all in between. */
  oldestAt(point: number): number;
  newestAt(point: number): number;
}

/** One content that a block can have. */
export interface Option extends Window {
  readonly timeline: Versions;
  readonly data: Block;
  /** One for each part that it settles. */
  readonly runs: readonly Run[];
  /** In between, those parts can hold nothing else. */
  readonly soleFrom: number;
  readonly soleUntil: number;
}

/**
 * Consecutive versions of a block that agree on one part, and when the disk can hold one of them. As an option it
 * settles that part alone, and its `data` says nothing of the others.
 */
export class Run implements Option {
  readonly timeline: Versions;
  readonly data: Block;
  readonly runs: readonly Run[] = [this];
  readonly from: number;
  readonly until: number;
  readonly soleFrom: number;
  readonly soleUntil: number;

  constructor(
    readonly part: Part,
    readonly first: number,
    readonly last: number,
  ) {
    const { timeline } = part;
    const { from, until } = timeline;
    this.timeline = timeline;
    this.data = timeline.dataOf(first);
    this.from = from[first];
    this.until = until[last];
    this.soleFrom = first === 0 ? 0 : until[first - 1];
    this.soleUntil = last === timeline.writes.length ? until[last] : from[last + 1];
  }
}

export class Part {
  private readonly runs: Run[] = [];
  /** By version: the index of its run. */
  private readonly runOfVersion: number[] = [];

  /** For the explorer: the run last seen alone in a window, and the one chosen in a visit. */
  recent: Run | undefined = undefined;
  chosen: Run | undefined = undefined;
  chosenIn = -1;

  /** It spans the bytes from `start` up to, but not including, `end`. */
  constructor(
    readonly timeline: Versions,
    readonly start: number,
    readonly end: number,
  ) {
    const newest = timeline.writes.length;
    for (let first = 0, last = 0; last <= newest; last++) {
      this.runOfVersion.push(this.runs.length);
      if (last < newest && this.agrees(timeline.dataOf(last), timeline.dataOf(last + 1))) continue;
      this.runs.push(new Run(this, first, last));
      first = last + 1;
    }
  }

  /** Whether two contents of the block are the same in this part. */
  agrees(left: Block, right: Block): boolean {
    return left === right || sameBytes(left.bytes, right.bytes, this.start, this.end);
  }

  /** Every run that the disk can hold somewhere in a window, oldest first. */
  runsIn(from: number, until: number): readonly Run[] {
    const { runs } = this;
    const first = this.runOfVersion[this.timeline.oldestAt(from)];
    if (until <= runs[first].soleUntil) return runs[first].runs;
    let end = first;
    while (end < runs.length && runs[end].from < until) end++;
    return runs.slice(first, end);
  }

  /** The versions that the part can have at a crash point; with `runs`, those that lie in one of them. */
  waysAt(point: number, runs?: readonly Run[]): bigint {
    const [oldest, newest] = [this.timeline.oldestAt(point), this.timeline.newestAt(point)];
    if (runs === undefined) return BigInt(newest - oldest + 1);
    let ways = 0;
    for (const { first, last } of runs) ways += Math.max(0, Math.min(newest, last) - Math.max(oldest, first) + 1);
    return BigInt(ways);
  }
}
