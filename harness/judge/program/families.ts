/** Walks the crash states of one execution, and groups them into families. */

import type { Block, BlockReader } from '../../../engine/disk/block.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import { digest } from '../../digest.ts';
import { type Crash, CrashSpace } from '../../explore/crash-space.ts';
import { Explorer } from '../../explore/explorer.ts';
import { type Choices, type Home, keyOfLayout, type Layout, place } from '../../explore/program/listed.ts';
import type { ContentId, Contents } from '../../explore/program/states.ts';
import type { Window } from '../../explore/timeline.ts';
import type { Settings } from '../../input/settings.ts';
import type { Execution } from '../../record/program/execution.ts';
import type { Program } from '../../record/program/program.ts';
import { type Extent, measureExtent } from '../../record/program/schedules.ts';
import { familyOf, Inspector, type LeafPossibility, optionsBehind } from '../inspector.ts';

/** The states that one crash point allows. */
export interface Listed {
  readonly layout: Layout;
  readonly choices: Choices;
}

/** Where in an execution a family was met. */
export interface Origin {
  readonly leaf: number;
  readonly point: number;
  /** How many marks had been made. */
  readonly marks: number;
}

/** The first bytes of a block: as the run wrote them, or else as set-up left them at that place. */
interface Piece extends Home {
  readonly written: Uint8Array | undefined;
}

/** Plain data, which depends on one execution alone, so that any thread can make it. */
export interface Survey {
  readonly extent: Extent;
  readonly crashPoints: number;
  readonly crashStates: bigint;
  readonly pieces: readonly Piece[];
  /** Their choices are indexes into `pieces`. */
  readonly families: readonly (Listed & Origin)[];
  /** A state in which the file system itself is damaged. The walk stops there. */
  readonly damaged: (Origin & { readonly crash: Crash }) | undefined;
  readonly isCutShort: boolean;
}

interface Slots {
  readonly layout: Layout;
  readonly homes: readonly Home[];
  /** By slot. */
  readonly versions: readonly (readonly LeafPossibility[])[];
}

const MOST_LEAVES = 1_000_000;

/** Calls `visit` for each leaf, with its slots unless the file system is damaged. Returns whether it saw enough. */
function walk(
  space: CrashSpace,
  settings: Settings,
  program: Program,
  visit: (explorer: Explorer, leaf: number, slots?: Slots) => 'stop' | undefined,
): boolean {
  const explorer = new Explorer(space);
  const inspector = new Inspector(space.trace, settings.rules);
  let leaves = 0;
  const { end } = explorer.explore(Math.max(MOST_LEAVES, settings.simulation.maxStates), () => {
    const { replay, checked } = inspector.inspect(explorer);
    if (checked.tree === undefined) return visit(explorer, leaves++);
    const { layout, homes } = place(checked.tree, program, settings.format.blockSize);
    const { possibilities } = familyOf(explorer, replay);
    return visit(explorer, leaves++, { layout, homes, versions: homes.map(({ block }) => possibilities(block)) });
  });
  return end !== 'budget';
}

function aliveAt(versions: readonly LeafPossibility[], point: number): readonly LeafPossibility[] {
  return versions.length === 1 ? versions : versions.filter(({ from, until }) => from <= point && point < until);
}

/** The points of a window at which the most versions are possible together. Every other point offers a subset of one. */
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

class Pieces {
  readonly list: Piece[] = [];
  private readonly indexes = new Map<Block, Map<number, number>>();

  constructor(private readonly base: BlockReader) {}

  indexOf(data: Block, { block, length }: Home): number {
    const byLength = this.indexes.get(data) ?? new Map<number, number>();
    let index = byLength.get(length);
    if (index === undefined) {
      index = this.list.push({ block, length, written: data === this.base.read(block) ? undefined : data.bytes }) - 1;
      this.indexes.set(data, byLength.set(length, index));
    }
    return index;
  }
}

export function survey(execution: Execution, settings: Settings, program: Program): Survey {
  const space = new CrashSpace(execution.trace, settings.faults);
  const pieces = new Pieces(execution.trace.base);
  const families: (Listed & Origin)[] = [];
  const known = new Set<string>();
  let damaged: Survey['damaged'];
  const isWhole = walk(space, settings, program, (explorer, leaf, slots) => {
    const open = slots?.versions.filter(({ length }) => length > 1).flat() ?? [];
    const byPoint = new Map<number, { choices: number[][]; key: string }>();
    for (const [marks, window] of execution.markWindows.entries()) {
      const [from, until] = [Math.max(window.from, explorer.from), Math.min(window.until, explorer.until)];
      if (from >= until) continue;
      if (slots === undefined) {
        damaged = { leaf, point: from, marks, crash: explorer.stateAt(from) };
        return 'stop';
      }
      const { layout, homes, versions } = slots;
      for (const point of fullestPoints(open, { from, until })) {
        const at = open.length === 0 ? 0 : point;
        let family = byPoint.get(at);
        if (family === undefined) {
          const choices = homes.map((home, slot) =>
            aliveAt(versions[slot], point).map(({ data }) => pieces.indexOf(data, home)),
          );
          family = { choices, key: keyOfFamily({ layout, choices }) };
          byPoint.set(at, family);
        }
        if (known.has(family.key + marks)) continue;
        known.add(family.key + marks);
        families.push({ layout, choices: family.choices, leaf, point, marks });
      }
    }
    return undefined;
  });
  const counts = { extent: measureExtent(execution), crashPoints: space.points, crashStates: space.countStates() };
  return { ...counts, pieces: pieces.list, families, damaged, isCutShort: !isWhole };
}

export function keyOfFamily({ layout, choices }: Listed): string {
  return digest(keyOfLayout(layout), choices.join(';'));
}

/** A survey's families, with the content ids of `contents`. `base` is what set-up left. */
export function familiesIn({ pieces, families }: Survey, base: BlockReader, contents: Contents): (Listed & Origin)[] {
  const ids = pieces.map(({ block, length, written }) => contents.idOf(written ?? base.read(block).bytes, length));
  const distinct = (indexes: readonly number[]): ContentId[] =>
    indexes.length === 1 ? [ids[indexes[0]]] : [...new Set(indexes.map((index) => ids[index]))];
  return families.map((family) => ({ ...family, choices: family.choices.map(distinct) }));
}

/** The crash that leaves one member of a family. */
export function crashFor(
  execution: Execution,
  settings: Settings,
  program: Program,
  contents: Contents,
  origin: Origin,
  ids: readonly ContentId[],
): Crash {
  let crash: Crash | undefined;
  walk(new CrashSpace(execution.trace, settings.faults), settings, program, (explorer, leaf, slots) => {
    if (leaf < origin.leaf) return undefined;
    const picks = slots?.homes.flatMap(
      ({ length }, slot) =>
        aliveAt(slots.versions[slot], origin.point).findLast(
          ({ data }) => contents.idOf(data.bytes, length) === ids[slot],
        ) ?? [],
    );
    crash = explorer.stateAt(origin.point, optionsBehind(picks ?? []));
    return 'stop';
  });
  invariant(crash !== undefined, 'a leaf was not met again');
  return crash;
}
