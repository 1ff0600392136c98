/** Shrinks a failure with fast-check, keeping its kind: calls, processes and sizes first, then the lost writes. */

import * as fc from 'fast-check';
import { WorkloadArbitrary } from '../../workloads/generate.ts';
import type { CallPlace } from '../../workloads/simplify.ts';
import { withoutCalls, withPauseFor } from '../../workloads/simplify.ts';
import {
  countCalls,
  drawTiming,
  type ExplicitWorkload,
  isPacing,
  type Workload,
  type WorkloadCall,
} from '../../workloads/workload.ts';
import type { Crash } from '../explore/crash-space.ts';
import type { Settings } from '../input/settings.ts';
import { checkTrial, type Sighting } from '../judge/check-trial.ts';
import { Trial } from '../judge/trial.ts';
import type { Recording } from '../record/execute.ts';

export interface Reproduction {
  readonly trial: Trial;
  readonly sighting: Sighting;
}

/** Removing a call changes the schedule, so each candidate gets several. A short race is cheap to try, and hard to hit. */
const SCHEDULES = { usual: 3, shortRace: 16, shortUpToCalls: 8, withoutIdle: 200 };
export const MAX_STATES_PER_ATTEMPT = 20_000;
/** The effort is counted in crash points and states, not in time, so that the result is the same on any machine. */
const EFFORT = { rounds: 500_000, idleCalls: 300_000 };
/** A result longer than this is worth another round. */
const SHORT_ENOUGH_CALLS = 6;
const MOST_ROUNDS = 4;

/** `onAttempt` hears how many calls the best so far has. */
export function shrink(original: Reproduction, onAttempt?: (calls: number) => void): Reproduction {
  const shrinker = new Shrinker(original, onAttempt);
  for (let round = 0; round < MOST_ROUNDS && (round === 0 || shrinker.calls > SHORT_ENOUGH_CALLS); round++)
    shrinker.runRound(round);
  if (shrinker.dropIdleCalls()) {
    shrinker.runRound(MOST_ROUNDS);
    shrinker.dropIdleCalls();
  }
  const trial = new Trial(shrinker.best.trial.workload, shrinker.best.trial.schedule, original.trial.settings);
  const { sighting } = shrinker.best;
  return { trial, sighting: sighting.crashes.reduce((best, _, index) => shrinkLosses(trial, best, index), sighting) };
}

class Shrinker {
  private effortLeft = EFFORT.rounds;

  constructor(
    public best: Reproduction,
    private readonly onAttempt?: (calls: number) => void,
  ) {}

  get calls(): number {
    return countCalls(this.best.trial.workload);
  }

  /** Each round has schedules of its own. */
  runRound(round: number): void {
    const start = this.best.trial.workload;
    const tried = new Set([skeletonOf(start)]);
    const firstSchedule = 1 + round * SCHEDULES.shortRace;
    // A failure that shows without a second crash is simpler, and far cheaper to look for.
    if (this.best.sighting.stage === 'next-mount') this.fails(start, firstSchedule, SCHEDULES.shortRace, false);
    minimize(new WorkloadArbitrary({ ops: 0 }), start, (candidate) => {
      if (candidate === start) return true;
      const skeleton = skeletonOf(candidate);
      // A list of calls that has passed once seldom fails with smaller arguments.
      const attempts = !tried.has(skeleton)
        ? schedulesFor(candidate)
        : skeleton === skeletonOf(this.best.trial.workload)
          ? 1
          : 0;
      tried.add(skeleton);
      return this.fails(candidate, firstSchedule, attempts);
    });
  }

  /**
   * A call that failed, or that began after the crash, changed nothing. At most it delayed the others, which another
   * schedule or a pause can do too. So its removal gets far more schedules than any other. Returns whether one went.
   */
  dropIdleCalls(): boolean {
    const before = this.calls;
    this.effortLeft = EFFORT.idleCalls;
    for (let isSmaller = true; isSmaller; ) {
      const { workload } = this.best.trial;
      const idle = idleCallsOf(this.best);
      const groups = idle.length > 1 ? [idle, ...idle.map((place) => [place])] : idle.map((place) => [place]);
      const candidates = [
        ...groups.map((group) => withoutCalls(workload, group)),
        ...idle.map((place) => withPauseFor(workload, place)),
      ];
      isSmaller = candidates.some((candidate) => this.fails(candidate, 1, SCHEDULES.withoutIdle));
    }
    return this.calls < before;
  }

  /** Tries the schedule that failed last, then new ones. */
  private fails(candidate: Workload, firstSchedule: number, attempts: number, mayCrashAgain = true): boolean {
    const { stage } = this.best.sighting;
    const recrash = mayCrashAgain && (stage === 'recovery' || stage === 'next-mount') ? 'all' : 'none';
    const {
      settings,
      schedule,
      workload: { disk, timing },
    } = this.best.trial;
    const searching: Settings = {
      ...settings,
      simulation: { ...settings.simulation, recrash, maxStates: MAX_STATES_PER_ATTEMPT },
    };
    for (let attempt = 0; attempt < attempts && this.effortLeft > 0; attempt++) {
      this.onAttempt?.(this.calls);
      const other = firstSchedule + attempt;
      const workload: ExplicitWorkload = {
        ...candidate,
        disk,
        timing: attempt % 2 === 0 ? timing : otherTiming(attempt, other),
      };
      const trial = new Trial(workload, attempt === 0 ? schedule : other, searching);
      const { sightings, crashPoints, statesChecked } = checkTrial(trial, { onlyKind: this.best.sighting.kind });
      this.effortLeft -= crashPoints + statesChecked + 1;
      if (sightings.length === 0) continue;
      this.best = { trial, sighting: sightings[0] };
      return true;
    }
    return false;
  }
}

function idleCallsOf({ trial, sighting }: Reproduction): CallPlace[] {
  const { setup = [], processes } = trial.workload;
  const idleIn = (
    lists: readonly WorkloadCall[][],
    firstList: number,
    { history }: Recording,
    point = Number.POSITIVE_INFINITY,
  ): CallPlace[] =>
    lists.flatMap((calls, process) => {
      const places = calls.flatMap((call, at) =>
        isPacing(call) || call.op === 'remount' ? [] : [{ list: firstList + process, at }],
      );
      const records = history.filter((record) => record.process === process && !record.implicit && !record.unmounts);
      return places.filter(
        (_, at) => records[at] === undefined || records[at].result.kind === 'error' || records[at].invokedAt >= point,
      );
    });
  const inSetup = trial.hasSetup ? idleIn([setup], 0, trial.setup().judge.recording) : [];
  if (sighting.stage === 'setup') return inSetup;
  const point = sighting.stage === 'next-mount' ? undefined : sighting.crashes[0]?.point;
  return [...inSetup, ...idleIn(processes, 1, trial.run().recording, point)];
}

/** The calls, apart from their sizes and flags. */
function skeletonOf({ setup, processes }: Workload): string {
  return JSON.stringify([setup, processes], ['op', 'path', 'from', 'to', 'fd']);
}

function schedulesFor(workload: Workload): number {
  const isShortRace = workload.processes.length > 1 && countCalls(workload) <= SCHEDULES.shortUpToCalls;
  return isShortRace ? SCHEDULES.shortRace : SCHEDULES.usual;
}

/** A commit after every update stands in for the syncs that were removed. */
function otherTiming(attempt: number, seed: number): ExplicitWorkload['timing'] {
  return attempt % 4 === 1 ? { ...drawTiming(seed), commitAfterHandle: 'every' } : drawTiming(seed);
}

export function shrinkLosses(trial: Trial, sighting: Sighting, index: number): Sighting {
  const crash = sighting.crashes[index];
  let best = sighting;
  minimize(fc.subarray(crash.lost), crash.lost, (lost: Crash['lost']) => {
    const candidate = { ...sighting, crashes: sighting.crashes.with(index, { ...crash, lost }) };
    if (trial.kindAt(candidate) !== sighting.kind) return false;
    best = candidate;
    return true;
  });
  return best;
}

/** Has fast-check shrink one given counterexample. */
function minimize<T>(arbitrary: fc.Arbitrary<T>, failing: T, stillFails: (value: T) => boolean): void {
  let thrown: { error: unknown } | undefined;
  const holds = (value: T): boolean => {
    try {
      return thrown !== undefined || !stillFails(value);
    } catch (error) {
      // fast-check would take a fault in powercut for one more failure.
      thrown = { error };
      return true;
    }
  };
  fc.check(fc.property(arbitrary, holds), { examples: [[failing]], numRuns: 1, seed: 0 });
  if (thrown !== undefined) throw thrown.error;
}
