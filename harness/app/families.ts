/** Walks the crash states of one execution, and groups them into families. */
import { invariant } from '../../engine/sim/errors.ts';
import type { Settings } from '../config/settings.ts';
import { type Crash, CrashSpace } from '../explore/crash-space.ts';
import { Explorer } from '../explore/explorer.ts';
import { familyOf, Inspector, type LeafPossibility, optionsBehind } from '../explore/inspector.ts';
import type { Execution } from './schedules.ts';
import { type ContentId, digest, type Family, fullestPoints, type Layout, type States } from './states.ts';

/** Where in an execution a family was met. */
export interface Origin {
  readonly leaf: number;
  readonly point: number;
  /** How many marks had been made. */
  readonly marks: number;
}

export interface Survey {
  readonly space: CrashSpace;
  /** Those that were new. */
  readonly families: readonly (Family & Origin)[];
  /** A state in which the file system itself is damaged. The walk stops there. */
  readonly damaged: (Origin & { readonly crash: Crash }) | undefined;
  readonly isCutShort: boolean;
}

interface Version {
  readonly option: LeafPossibility;
  readonly id: ContentId;
}

const MOST_LEAVES = 1_000_000;

/** Calls `visit` for each leaf, with the versions of each slot unless the file system is damaged. */
function walk(
  space: CrashSpace,
  settings: Settings,
  states: States,
  visit: (explorer: Explorer, leaf: number, sound?: { layout: Layout; slots: Version[][] }) => 'stop' | undefined,
): boolean {
  const explorer = new Explorer(space);
  const inspector = new Inspector(space.trace, settings.rules);
  let leaves = 0;
  const { end } = explorer.explore(Math.max(MOST_LEAVES, settings.simulation.maxStates), () => {
    const { replay, checked } = inspector.inspect(explorer);
    if (checked.tree === undefined) return visit(explorer, leaves++);
    const { layout, homes } = states.place(checked.tree, settings.format.blockSize);
    const { possibilities } = familyOf(explorer, replay);
    const slots = homes.map(({ block, length }) =>
      possibilities(block).map((option) => ({ option, id: states.idOf(option.data, length) })),
    );
    return visit(explorer, leaves++, { layout, slots });
  });
  return end !== 'budget';
}

function aliveAt(versions: readonly Version[], point: number): Version[] {
  return versions.filter(({ option }) => option.from <= point && point < option.until);
}

/** `known` holds the keys of the families met so far, and gains those of the new ones. */
export function survey(execution: Execution, settings: Settings, states: States, known: Set<string>): Survey {
  const space = new CrashSpace(execution.trace, settings.faults);
  const families: (Family & Origin)[] = [];
  let damaged: Survey['damaged'];
  const isWhole = walk(space, settings, states, (explorer, leaf, sound) => {
    const open =
      sound?.slots.flatMap((versions) => (versions.length > 1 ? versions.map(({ option }) => option) : [])) ?? [];
    const byPoint = new Map<number, { choices: ContentId[][]; key: string }>();
    for (const [marks, window] of execution.markWindows.entries()) {
      const [from, until] = [Math.max(window.from, explorer.from), Math.min(window.until, explorer.until)];
      if (from >= until) continue;
      if (sound === undefined) {
        damaged = { leaf, point: from, marks, crash: explorer.stateAt(from) };
        return 'stop';
      }
      const { layout, slots } = sound;
      for (const point of fullestPoints(open, { from, until })) {
        const at = open.length === 0 ? 0 : point;
        let family = byPoint.get(at);
        if (family === undefined) {
          const choices = slots.map((versions) =>
            versions.length === 1 ? [versions[0].id] : [...new Set(aliveAt(versions, point).map(({ id }) => id))],
          );
          family = { choices, key: digest(layout.key, choices.join(';')) };
          byPoint.set(at, family);
        }
        if (known.has(family.key + marks)) continue;
        known.add(family.key + marks);
        families.push({ layout, choices: family.choices, leaf, point, marks });
      }
    }
    return undefined;
  });
  return { space, families, damaged, isCutShort: !isWhole };
}

/** The crash that leaves one member of a family. */
export function crashFor(
  execution: Execution,
  settings: Settings,
  states: States,
  origin: Origin,
  contents: readonly ContentId[],
): Crash {
  let crash: Crash | undefined;
  walk(new CrashSpace(execution.trace, settings.faults), settings, states, (explorer, leaf, sound) => {
    if (leaf < origin.leaf) return undefined;
    const picks = sound?.slots.flatMap(
      (versions, slot) => aliveAt(versions, origin.point).findLast(({ id }) => id === contents[slot])?.option ?? [],
    );
    crash = explorer.stateAt(origin.point, optionsBehind(picks ?? []));
    return 'stop';
  });
  invariant(crash !== undefined, 'a leaf was not met again');
  return crash;
}
