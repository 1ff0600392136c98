/**
 * Decides which runs of a check are traced. A trace shows what the check did not read, which can save any number of runs, but
 * it makes a run several times as slow. Only counts decide, never a clock, so a search goes the same way on every machine.
 */

import { digest } from '../../digest.ts';
import type { State } from '../../explore/program/states.ts';

/** A trace costs as much as this many untraced runs. */
const COST = 4;
/** With this credit the first eight runs are traced. They also show whether the check keeps to its own folder. */
const FIRST_CREDIT = 8 * COST;
const MOST_CREDIT = 32 * COST;
/**
 * While tracing does not pay, one run is traced after so many untraced runs and their child branches. The gap doubles.
 */
const SAMPLE_EVERY = { first: 64, most: 512 };
/** The first run on each new sketch of a state is traced too, for up to this many sketches. */
const MOST_SKETCHES = 16;

/**
 * A sketch says which files there are and which are empty, with numbered names taken as one. Recovery often depends
 * on just that.
 */
function sketchOf(state: State, hasMarks: boolean): string {
  const names = new Set(
    state.map(({ path, size }) => `${path.replace(/[\da-f]{2,}|\d/g, '#').replace(/#+/g, '#')} ${size > 0}`),
  );
  return digest(`${hasMarks}`, [...names].sort().join('\0'));
}

export class Tracing {
  /** The credit is the runs that traces have lately saved, less what they cost. */
  private credit = FIRST_CREDIT;
  private sinceTrace = 0;
  private gap = SAMPLE_EVERY.first;
  private readonly sketches = new Set<string>();

  get pays(): boolean {
    return this.credit > 0;
  }

  /** Says whether more savings could still change anything. It takes work to count them. */
  get wantsSavings(): boolean {
    return this.credit < MOST_CREDIT / 2;
  }

  /**
   * Returns how many runs may be under way. Until their results are in, it is not known whether more traces would pay.
   */
  get mostUnderWay(): number {
    return this.pays ? Math.ceil(this.credit / COST) : Number.POSITIVE_INFINITY;
  }

  /**
   * Says whether to trace a run that is about to start. `children` counts the branches that it would lead to if it were
   * not traced.
   */
  decide(state: State, hasMarks: boolean, children: number): boolean {
    const { sketches } = this;
    const isNew = sketches.size < MOST_SKETCHES && sketches.size < sketches.add(sketchOf(state, hasMarks)).size;
    if (!this.pays) this.sinceTrace += 1 + children;
    if (!this.pays && !isNew && this.sinceTrace < this.gap) return false;
    if (this.sinceTrace >= this.gap) this.gap = Math.min(SAMPLE_EVERY.most, 2 * this.gap);
    this.sinceTrace = 0;
    return true;
  }

  noteTraced(): void {
    this.credit = Math.max(-1, this.credit - COST);
  }

  noteSaved(runs: number): void {
    this.credit = Math.min(MOST_CREDIT, this.credit + runs);
  }
}
