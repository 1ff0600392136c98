/** A set of crash states that the explorer treats as one: how many they are, and one to show. */
import type { Random } from '../../engine/sim/random.ts';
import type { Crash, CrashSpace } from './crash-space.ts';
import type { Part, Run } from './part.ts';
import type { Option, Timeline, Window } from './timeline.ts';

/** A part of a block under a checksum: its runs that are as it was summed, and the others. */
export interface Member {
  readonly good: readonly Run[];
  readonly bad: readonly Run[];
}

/** At least one of these is not as it was summed. */
export type Exclusion = readonly Member[];

export interface Region extends Window {
  /** Parts that are not here may hold anything. */
  readonly allowed: ReadonlyMap<Part, readonly Run[]>;
  readonly exclusions: readonly Exclusion[];
}

/** Summed over crash points and regions. */
export function countStates(space: CrashSpace, regions: readonly Region[]): bigint {
  let total = 0n;
  space.forEachCount((from, until, states) => {
    // No block gains or loses a version within a stretch, so its first point speaks for all.
    for (const region of regions) {
      const points = Math.min(until, region.until) - Math.max(from, region.from);
      if (points > 0) total += BigInt(points) * shareOf(region, from, states);
    }
  });
  return total;
}

function shareOf({ allowed, exclusions }: Region, point: number, states: bigint): bigint {
  let share = states;
  for (const [part, runs] of allowed) share = (share / part.waysAt(point)) * part.waysAt(point, runs);
  for (const members of exclusions) {
    let all = 1n;
    let allGood = 1n;
    for (const { good } of members) {
      const { part } = good[0];
      const possible = allowed.get(part);
      all *= part.waysAt(point, possible);
      allGood *= part.waysAt(
        point,
        good.filter((run) => possible?.includes(run) ?? true),
      );
    }
    share = all === 0n ? 0n : (share / all) * (all - allGood);
  }
  return share;
}

export function pickState(
  space: CrashSpace,
  region: Region,
  point: number,
  picks: Iterable<Option>,
  random?: Random,
): Crash {
  const fixed = fixRuns(region, point, picks, random);
  const touched = new Set<Timeline>();
  for (const { timeline } of fixed.keys()) touched.add(space.timelineOf(timeline.block));
  const lost: Crash['lost'] = [];
  for (const timeline of random === undefined ? touched : space.timelines.values()) {
    const oldest = timeline.oldestAt(point);
    const newest = timeline.newestAt(point);
    if (oldest === newest) continue;
    const kept: number[] = [];
    for (let part = 0; part < timeline.partCount; part++) {
      const run = touched.has(timeline) ? fixed.get(timeline.parts[part]) : undefined;
      kept.push(run === undefined ? (random?.between(oldest, newest) ?? newest) : Math.min(newest, run.last));
    }
    addLosses(lost, timeline, kept, newest);
  }
  return { point, lost: lost.sort((left, right) => left.write - right.write) };
}

/** A run at this crash point for each part that the region or the picks constrain. */
function fixRuns(region: Region, point: number, picks: Iterable<Option>, random?: Random): Map<Part, Run | undefined> {
  const isAlive = (run: Run): boolean => run.from <= point && point < run.until;
  const fixed = new Map<Part, Run | undefined>();
  for (const [part, runs] of region.allowed) fixed.set(part, runs.findLast(isAlive));
  for (const { runs } of picks) for (const run of runs) fixed.set(run.part, run);
  for (const members of region.exclusions) {
    if (members.some(({ bad }) => bad.some((run) => fixed.get(run.part) === run))) continue;
    const spoilers = members.flatMap(({ bad }) => bad.filter((run) => isAlive(run) && !fixed.has(run.part)));
    const spoiler = random?.pick(spoilers) ?? spoilers[spoilers.length - 1];
    fixed.set(spoiler.part, spoiler);
  }
  return fixed;
}

/** `kept` has the version that each part keeps. The writes after it, up to version `newest`, are lost. */
function addLosses(lost: Crash['lost'], { writes }: Timeline, kept: readonly number[], newest: number): void {
  for (let version = Math.min(...kept) + 1; version <= newest; version++) {
    const sectors: number[] = [];
    for (let part = 0; part < kept.length; part++) if (kept[part] < version) sectors.push(part);
    const write = writes[version - 1].id;
    lost.push(sectors.length === kept.length ? { write } : { write, sectors });
  }
}
