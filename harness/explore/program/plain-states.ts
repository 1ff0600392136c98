/**
 * The plainest things that a crash can do, which a search tries first. After `write a; fsync a; write b; mark`, they are
 * that b is gone, that b has its size but not its data, and that all is there.
 */
import type { Effect } from '../../record/program/effects.ts';
import type { EpochEnd, Epochs } from './epochs.ts';
import type { Cursor, Family } from './facts.ts';
import type { Fate, Presets } from './presets.ts';
import { indexAt } from './trail.ts';

/** Each family is a single state. They stand in the order in which they are to be tried. */
export interface PlainStates {
  /** The three plain states at the return of each sync, at each mark, and at the end. */
  readonly atPromises: readonly Family[];
  readonly beforeSyncs: readonly Family[];
  /** All is kept but one file's data, at the last moment before that is synced or deleted. */
  readonly oneFileLost: readonly Family[];
}

type Fates = readonly [names: Fate, sizes: Fate, data: Fate];

const PLAIN: readonly Fates[] = [
  ['lost', 'lost', 'lost'],
  ['kept', 'kept', 'lost'],
  ['kept', 'kept', 'kept'],
];
const OF_ONE_FILE: readonly Fates[] = [
  ['kept', 'lost', 'lost'],
  ['kept', 'kept', 'lost'],
];

/** The steps between which a file had data that no sync covered. */
interface Stretch {
  readonly file: number;
  readonly from: number;
  readonly until: number;
}

/** In the order of their ends. */
function unsyncedStretches(run: readonly (readonly Effect[])[]): Stretch[] {
  const [stretches, since] = [[] as Stretch[], new Map<number, number>()];
  const end = (files: Iterable<number>, until: number): void => {
    for (const file of files) {
      const from = since.get(file);
      if (from !== undefined) stretches.push({ file, from, until });
      since.delete(file);
    }
  };
  for (const [step, effects] of run.entries()) {
    for (const effect of effects) {
      const { kind } = effect;
      if (kind === 'sync' || kind === 'evict') end(effect.node ? [effect.node.id] : since.keys(), step);
      if ((kind === 'page' || kind === 'truncate' || kind === 'range') && !since.has(effect.node.id))
        since.set(effect.node.id, step);
    }
  }
  end(since.keys(), run.length);
  return stretches;
}

/**
 * From the last backwards, but with the last mark right after the end. A server syncs dozens of files as it shuts down,
 * and by then it has stored what it acknowledged too early.
 */
function inSearchOrder<Moment extends EpochEnd>(promises: readonly Moment[]): Moment[] {
  const moments = promises.toReversed();
  const lastMark = moments.findLastIndex(({ marks }) => marks > 0 && marks === moments[0].marks);
  if (lastMark > 1) moments.splice(1, 0, ...moments.splice(lastMark, 1));
  return moments;
}

/** `run` has the effects of each step. What `ignored` settles stays as it is. */
export function plainStatesOf<Moment extends EpochEnd>(
  { promises, beforeSyncs }: Epochs<Moment>,
  run: readonly (readonly Effect[])[],
  ignored: Presets,
  open: (moment: Moment, presets: Presets) => Cursor,
): PlainStates {
  const stateAt = (moment: Moment, [names, sizes, data]: Fates, only?: number): Family => {
    const fateOf = (file: number, fate: Fate): Fate =>
      ignored.dataOf(file) ?? (only === undefined || only === file ? fate : 'kept');
    const presets: Presets = {
      names,
      sizeOf: (file) => fateOf(file, sizes),
      dataOf: (file) => fateOf(file, data),
      isIdle: () => false,
    };
    const recipe = { presets, updates: moment.updates, open: (others: Presets) => open(moment, others) };
    return { marks: moment.marks, isOneState: true, recipe, open: () => open(moment, presets) };
  };
  const threeAt = (moment: Moment): Family[] => PLAIN.map((fates) => stateAt(moment, fates));
  const moments = [...promises, ...beforeSyncs]
    .map((moment) => ({ at: moment.step, moment }))
    .sort((left, right) => left.at - right.at);
  const withoutFile = ({ file, from, until }: Stretch): Family[] => {
    const last = moments[indexAt(moments, until)];
    if (last === undefined || last.at < from || ignored.dataOf(file) !== undefined) return [];
    return OF_ONE_FILE.map((fates) => stateAt(last.moment, fates, file));
  };
  return {
    atPromises: inSearchOrder(promises).flatMap(threeAt),
    beforeSyncs: beforeSyncs.toReversed().flatMap(threeAt),
    oneFileLost: unsyncedStretches(run).reverse().flatMap(withoutFile),
  };
}
