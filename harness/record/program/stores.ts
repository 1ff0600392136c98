/**
 * Stores through a mapping are seen only as the difference between two moments at which the program was held. So the order
 * of consecutive `store` steps of one moment means nothing, and no crash state may depend on it. Such steps are called a series.
 */
import type { Effect } from './effects.ts';

interface StepLike {
  readonly op: string;
  readonly overlaps?: number;
  readonly moment?: number;
}

/** The first and the last index of each series. The return of a sync that overlaps the stores also ends one. */
export function seriesOfStores(steps: readonly StepLike[]): { first: number; last: number }[] {
  const series: { first: number; last: number }[] = [];
  const syncReturns = new Set<number>();
  for (const [index, { op, overlaps, moment }] of steps.entries()) {
    if (overlaps) syncReturns.add(index + overlaps);
    if (op !== 'store') continue;
    const latest = series.at(-1);
    const goesOn = latest?.last === index - 1 && steps[latest.last].moment === moment;
    if (goesOn && !syncReturns.has(latest.last)) latest.last = index;
    else series.push({ first: index, last: index });
  }
  return series;
}

/** Gives the last step of each series the effects of them all, with each page once, in the order of files and pages. */
export function joinStores(steps: readonly StepLike[], effects: (readonly Effect[])[]): void {
  for (const { first, last } of seriesOfStores(steps)) {
    const inodes: (Effect & { kind: 'inode' })[] = [];
    const pages = new Map<string, Effect & { kind: 'page' }>();
    for (let step = first; step <= last; step++) {
      for (const effect of effects[step]) {
        if (effect.kind === 'inode') inodes.push(effect);
        if (effect.kind === 'page') pages.set(`${effect.node.id} ${effect.index}`, { ...effect, storedBy: step });
      }
      effects[step] = [];
    }
    effects[last] = [
      ...inodes,
      ...[...pages.values()].sort((left, right) => left.node.id - right.node.id || left.index - right.index),
    ];
  }
}
