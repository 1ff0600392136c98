/**
 * No rules can derive the crash states with --torn, 1 KiB blocks, or a disk whose flushes do not work. There the
 * program's calls run on the simulated disk under one schedule after another. This walks the crash states of one such
 * execution, and groups them into families.
 */
import { invariant } from '../../../engine/sim/errors.ts';
import { digest } from '../../digest.ts';
import { type Crash, CrashSpace } from '../../explore/crash-space.ts';
import { Explorer } from '../../explore/explorer.ts';
import { type BlockLocation, type Choices, keyOfLayout, type Layout, layoutOf } from '../../explore/program/listed.ts';
import type { ContentId, Contents } from '../../explore/program/states.ts';
import type { Window } from '../../explore/timeline.ts';
import type { Settings } from '../../input/settings.ts';
import { atOnce, type Work } from '../../pacing.ts';
import type { Execution } from '../../record/program/execution.ts';
import type { Program } from '../../record/program/program.ts';
import { familyOf, Inspector, type LeafPossibility, optionsBehind } from '../inspector.ts';

/** Says where in an execution some states were met. */
interface CrashOrigin {
  readonly leaf: number;
  readonly point: number;
  /** The program had made this many marks. */
  readonly marks: number;
}

/** One crash point allows these states: one tree, whose data blocks each hold any of a list of contents. */
export interface ListedFamily extends CrashOrigin {
  readonly layout: Layout;
  readonly choices: Choices;
}

export interface ScheduleFamilies {
  readonly crashPoints: number;
  readonly crashStates: bigint;
  readonly families: readonly ListedFamily[];
  /** In this state the file system itself is damaged. The walk stops there. */
  readonly damaged: { readonly crash: Crash; readonly marks: number } | undefined;
  readonly isCutShort: boolean;
}

/** Holds the recovered tree of one leaf. */
interface LeafTree {
  readonly layout: Layout;
  readonly locations: readonly BlockLocation[];
  /** Lists the versions that each data block of the layout can have. */
  readonly versions: readonly (readonly LeafPossibility[])[];
}

const MOST_LEAVES = 1_000_000;
const LEAVES_PER_STEP = 256;

/** Calls `visit` for each leaf, with its tree unless the file system is damaged. Returns false if a budget ended the walk. */
function* visitLeaves(
  space: CrashSpace,
  settings: Settings,
  program: Program,
  visit: (explorer: Explorer, leaf: number, tree?: LeafTree) => 'stop' | undefined,
): Work<boolean> {
  const explorer = new Explorer(space);
  const inspector = new Inspector(space.trace, settings.rules);
  let count = 0;
  const visitNext = (): 'stop' | undefined => {
    const { replay, checked } = inspector.inspect(explorer);
    if (checked.tree === undefined) return visit(explorer, count++);
    const { layout, locations } = layoutOf(checked.tree, program, settings.format.blockSize);
    const { possibilities } = familyOf(explorer, replay);
    return visit(explorer, count++, {
      layout,
      locations,
      versions: locations.map(({ block }) => possibilities(block)),
    });
  };
  for (const most = Math.max(MOST_LEAVES, settings.simulation.maxStates); count < most; yield) {
    const wanted = Math.min(LEAVES_PER_STEP, most - count);
    const { leaves, end } = explorer.explore(wanted, visitNext);
    if (end !== 'budget') return true;
    // The explorer stops short of its budget only at a torn block that has too many mixtures.
    if (leaves < wanted) return false;
  }
  return false;
}

function aliveAt(versions: readonly LeafPossibility[], point: number): readonly LeafPossibility[] {
  return versions.length === 1 ? versions : versions.filter(({ from, until }) => from <= point && point < until);
}

/**
 * Returns the points of a window at which the most versions are possible together. Every other point offers a subset of
 * one.
 */
function fullestPoints(versions: readonly Window[], { from, until }: Window): number[] {
  const starts = [...new Set([from, ...versions.map((version) => version.from)])]
    .filter((point) => point >= from && point < until)
    .sort((left, right) => left - right);
  const ends = versions.map((version) => version.until).sort((left, right) => left - right);
  let next = 0;
  return starts.filter((point, at) => {
    while (ends[next] <= point) next++;
    return at === starts.length - 1 || ends[next] <= starts[at + 1];
  });
}

/** `known` has the keys of the families that earlier schedules had, which are left out. The new ones are added to it. */
export function* familiesOfSchedule(
  execution: Execution,
  settings: Settings,
  program: Program,
  contents: Contents,
  known = new Set<string>(),
): Work<ScheduleFamilies> {
  const space = new CrashSpace(execution.trace, settings.faults);
  const families: ListedFamily[] = [];
  let damaged: ScheduleFamilies['damaged'];
  const choicesAt = ({ layout, locations, versions }: LeafTree, point: number): { choices: Choices; key: string } => {
    const choices = locations.map(({ length }, at) => [
      ...new Set(aliveAt(versions[at], point).map(({ data }) => contents.idOf(data.bytes, length))),
    ]);
    return { choices, key: digest(keyOfLayout(layout), choices.join(';')) };
  };
  const isWhole = yield* visitLeaves(space, settings, program, (explorer, leaf, tree) => {
    const undecided = tree?.versions.filter(({ length }) => length > 1).flat() ?? [];
    const byPoint = new Map<number, ReturnType<typeof choicesAt>>();
    for (const [marks, window] of execution.markWindows.entries()) {
      const [from, until] = [Math.max(window.from, explorer.from), Math.min(window.until, explorer.until)];
      if (from >= until) continue;
      if (tree === undefined) {
        damaged = { crash: explorer.stateAt(from), marks };
        return 'stop';
      }
      for (const point of fullestPoints(undecided, { from, until })) {
        // If every block has only one version, all points have the same choices.
        const at = undecided.length === 0 ? 0 : point;
        const { choices, key } = byPoint.get(at) ?? choicesAt(tree, point);
        byPoint.set(at, { choices, key });
        if (!known.has(key + marks)) families.push({ layout: tree.layout, choices, leaf, point, marks });
        known.add(key + marks);
      }
    }
    return undefined;
  });
  return { crashPoints: space.points, crashStates: space.countStates(), families, damaged, isCutShort: !isWhole };
}

/** Returns the crash that leaves one member of a family. */
export function crashFor(
  execution: Execution,
  settings: Settings,
  program: Program,
  contents: Contents,
  origin: CrashOrigin,
  ids: readonly ContentId[],
): Crash {
  let crash: Crash | undefined;
  const space = new CrashSpace(execution.trace, settings.faults);
  const work = visitLeaves(space, settings, program, (explorer, leaf, tree) => {
    if (leaf < origin.leaf) return undefined;
    const picks = tree?.locations.flatMap(
      ({ length }, slot) =>
        aliveAt(tree.versions[slot], origin.point).findLast(
          ({ data }) => contents.idOf(data.bytes, length) === ids[slot],
        ) ?? [],
    );
    crash = explorer.stateAt(origin.point, optionsBehind(picks ?? []));
    return 'stop';
  });
  atOnce(work);
  invariant(crash !== undefined, 'a leaf was not met again');
  return crash;
}
