/** Shrinks a failure with fast-check, keeping its kind: calls, processes and sizes first, then the lost writes. */
import fc from 'fast-check';
import { WorkloadArbitrary } from '../../workloads/generate.ts';
import { countCalls, drawTiming, type ExplicitWorkload, type Workload } from '../../workloads/workload.ts';
import { checkTrial, type Sighting } from '../check/check-trial.ts';
import { Trial } from '../check/trial.ts';
import type { Settings } from '../config/settings.ts';
import type { Crash } from '../explore/crash-space.ts';

export interface Reproduction {
  readonly trial: Trial;
  readonly sighting: Sighting;
}

/** Removing a call changes the schedule, so each candidate gets several. A short race is cheap to try, and hard to hit. */
const SCHEDULES = { usual: 3, shortRace: 16, shortUpToCalls: 8 };
const MAX_STATES_PER_ATTEMPT = 20_000;
/** The effort is counted in crash points and states, not in time, so that the result is the same on any machine. */
const MAX_EFFORT = 500_000;
/** A result longer than this is worth another round. */
const SHORT_ENOUGH_CALLS = 6;
const MOST_ROUNDS = 4;

export function shrink(original: Reproduction): Reproduction {
  const search = new Search(original);
  for (let round = 0; round < MOST_ROUNDS && (round === 0 || search.calls > SHORT_ENOUGH_CALLS); round++)
    search.runRound(round);
  const trial = new Trial(search.best.trial.workload, search.best.trial.schedule, original.trial.settings);
  const { sighting } = search.best;
  return { trial, sighting: sighting.crashes.reduce((best, _, index) => shrinkLosses(trial, best, index), sighting) };
}

class Search {
  private effort = 0;

  constructor(public best: Reproduction) {}

  get calls(): number {
    return countCalls(this.best.trial.workload);
  }

  /** Each round has schedules of its own. */
  runRound(round: number): void {
    const start = this.best.trial.workload;
    const tried = new Set([skeletonOf(start)]);
    const firstSchedule = 1 + round * SCHEDULES.shortRace;
    // A failure that shows without a second crash is simpler, and far cheaper to look for.
    if (this.best.sighting.stage === 'next-mount') this.fails(start, firstSchedule, SCHEDULES.shortRace, 'none');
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
      const { stage } = this.best.sighting;
      return this.fails(
        candidate,
        firstSchedule,
        attempts,
        stage === 'recovery' || stage === 'next-mount' ? 'all' : 'none',
      );
    });
  }

  /** Tries the schedule that failed last, then new ones. */
  private fails(candidate: Workload, firstSchedule: number, attempts: number, recrash: 'all' | 'none'): boolean {
    const {
      settings,
      schedule,
      workload: { disk, timing },
    } = this.best.trial;
    const searching: Settings = {
      ...settings,
      simulation: { ...settings.simulation, recrash, maxStates: MAX_STATES_PER_ATTEMPT },
    };
    for (let attempt = 0; attempt < attempts && this.effort < MAX_EFFORT; attempt++) {
      const other = firstSchedule + attempt;
      const workload: ExplicitWorkload = {
        ...candidate,
        disk,
        timing: attempt % 2 === 0 ? timing : otherTiming(attempt, other),
      };
      const trial = new Trial(workload, attempt === 0 ? schedule : other, searching);
      const { sightings, crashPoints, statesChecked } = checkTrial(trial, { onlyKind: this.best.sighting.kind });
      this.effort += crashPoints + statesChecked + 1;
      if (sightings.length === 0) continue;
      this.best = { trial, sighting: sightings[0] };
      return true;
    }
    return false;
  }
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

function shrinkLosses(trial: Trial, sighting: Sighting, index: number): Sighting {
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
