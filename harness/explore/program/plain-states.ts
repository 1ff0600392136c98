/**
 * The plain states are the simplest things that a crash can do, and a search tries them first. After `write a; fsync a;
 * write b; mark`, a crash at the mark has three: b is gone, b has its size but not its data, or all is there.
 */
import type { Effect } from '../../record/program/effects.ts';
import type { EpochEnd, Epochs } from './epochs.ts';
import type { Cursor, Family } from './facts.ts';
import { indexAt } from './file-history.ts';
import type { Fate, Presets } from './presets.ts';

/** Each family is a single state. They stand in the order in which they are to be tried. */
export interface PlainStates {
  /** Holds the three plain states at the return of each sync, at each mark, and at the end. */
  readonly atPromises: readonly Family[];
  readonly beforeSyncs: readonly Family[];
  /** In each of these, all is kept but one file's data, at the last point before that is synced or deleted. */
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

/** Between these two steps, a file had data that no sync covered. */
interface UnsyncedSpan {
  readonly file: number;
  readonly from: number;
  readonly until: number;
}

/** Returns the spans in the order of their ends. */
function unsyncedSpans(run: readonly (readonly Effect[])[]): UnsyncedSpan[] {
  const [spans, since] = [[] as UnsyncedSpan[], new Map<number, number>()];
  const end = (files: Iterable<number>, until: number): void => {
    for (const file of files) {
      const from = since.get(file);
      if (from !== undefined) spans.push({ file, from, until });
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
  return spans;
}

/**
 * Orders the points from the last backwards, but with the last mark right after the end. A server syncs dozens of files
 * as it shuts down, and by then it has stored what it acknowledged too early.
 */
function inSearchOrder<Point extends EpochEnd>(promises: readonly Point[]): Point[] {
  const points = promises.toReversed();
  const lastMark = points.findLastIndex(({ marks }) => marks > 0 && marks === points[0].marks);
  if (lastMark > 1) points.splice(1, 0, ...points.splice(lastMark, 1));
  return points;
}

/** `run` has the effects of each step. The choices that `ignored` makes are the same in every state. */
export function plainStatesOf<Point extends EpochEnd>(
  { promisePoints, beforeSyncs }: Epochs<Point>,
  run: readonly (readonly Effect[])[],
  ignored: Presets,
  open: (point: Point, presets: Presets) => Cursor,
): PlainStates {
  const stateAt = (point: Point, [names, sizes, data]: Fates, only?: number): Family => {
    const fateOf = (file: number, fate: Fate): Fate =>
      ignored.dataOf(file) ?? (only === undefined || only === file ? fate : 'kept');
    const presets: Presets = {
      names,
      sizeOf: (file) => fateOf(file, sizes),
      dataOf: (file) => fateOf(file, data),
      isIdle: () => false,
    };
    const recipe = { presets, updates: point.updates, open: (others: Presets) => open(point, others) };
    return { marks: point.marks, isOneState: true, recipe, open: () => open(point, presets) };
  };
  const threeAt = (point: Point): Family[] => PLAIN.map((fates) => stateAt(point, fates));
  const points = [...promisePoints, ...beforeSyncs]
    .map((point) => ({ at: point.step, point }))
    .sort((left, right) => left.at - right.at);
  const withoutFile = ({ file, from, until }: UnsyncedSpan): Family[] => {
    const last = points[indexAt(points, until)];
    if (last === undefined || last.at < from || ignored.dataOf(file) !== undefined) return [];
    return OF_ONE_FILE.map((fates) => stateAt(last.point, fates, file));
  };
  return {
    atPromises: inSearchOrder(promisePoints).flatMap(threeAt),
    beforeSyncs: beforeSyncs.toReversed().flatMap(threeAt),
    oneFileLost: unsyncedSpans(run).reverse().flatMap(withoutFile),
  };
}
