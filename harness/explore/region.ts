/** A set of crash states that the explorer treats as one: how many they are, and one to show. */
import type { Random } from '../../engine/sim/random.ts';
import type { Crash, CrashSpace } from './crash-space.ts';
import type { Option, Timeline, Window } from './timeline.ts';

/** A block under a checksum: its contents that are the summed one, and the others. */
export interface Member {
  readonly good: readonly Option[];
  readonly bad: readonly Option[];
}

/** At least one of these is not as it was summed. */
export type Exclusion = readonly Member[];

export interface Region extends Window {
  /** Blocks that are not here may hold anything. */
  readonly allowed: ReadonlyMap<Timeline, readonly Option[]>;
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
  const ways = (timeline: Timeline, options: readonly Option[] | undefined): bigint =>
    options?.reduce((sum, option) => sum + timeline.waysAt(point, option), 0n) ?? timeline.waysAt(point);
  let share = states;
  for (const [timeline, options] of allowed) share = (share / timeline.waysAt(point)) * ways(timeline, options);
  for (const members of exclusions) {
    let all = 1n;
    let allGood = 1n;
    for (const { good } of members) {
      const { timeline } = good[0];
      const possible = allowed.get(timeline);
      all *= ways(timeline, possible);
      allGood *= ways(
        timeline,
        good.filter((option) => possible?.includes(option) ?? true),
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
  const isAlive = (option: Option): boolean => option.from <= point && point < option.until;
  const fixed = new Map<Timeline, Option | undefined>();
  for (const [timeline, options] of region.allowed) fixed.set(timeline, options.findLast(isAlive));
  for (const option of picks) fixed.set(option.timeline, option);
  for (const members of region.exclusions) {
    if (members.some(({ bad }) => bad.some((option) => fixed.get(option.timeline) === option))) continue;
    const spoilers = members.flatMap(({ bad }) =>
      bad.filter((option) => isAlive(option) && !fixed.has(option.timeline)),
    );
    const spoiler = random?.pick(spoilers) ?? spoilers[spoilers.length - 1];
    fixed.set(spoiler.timeline, spoiler);
  }

  const lost: Crash['lost'] = [];
  for (const timeline of random === undefined ? fixed.keys() : space.timelines.values()) {
    const oldest = timeline.oldestAt(point);
    const newest = timeline.newestAt(point);
    if (oldest === newest) continue;
    const kept = Array.from({ length: timeline.parts }, (_, part) => {
      const run = fixed.get(timeline)?.runs[part];
      return run === undefined ? (random?.between(oldest, newest) ?? newest) : Math.min(newest, run.last);
    });
    for (let version = Math.min(...kept) + 1; version <= newest; version++) {
      const sectors = kept.flatMap((keptVersion, part) => (keptVersion < version ? [part] : []));
      const write = timeline.writes[version - 1].id;
      lost.push(sectors.length === timeline.parts ? { write } : { write, sectors });
    }
  }
  return { point, lost: lost.sort((left, right) => left.write - right.write) };
}
