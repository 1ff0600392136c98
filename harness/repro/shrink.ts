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
const MAX_EFFORT = 300_000;

export function shrink(original: Reproduction): Reproduction {
  const { trial, sighting } = shrinkWorkload(original);
  return { trial, sighting: sighting.crashes.reduce((best, _, index) => shrinkLosses(trial, best, index), sighting) };
}

function shrinkWorkload(original: Reproduction): Reproduction {
  const { settings } = original.trial;
  const { kind, stage } = original.sighting;
  const recrash = stage === 'recovery' || stage === 'next-mount' ? 'all' : 'none';
  const searching: Settings = {
    ...settings,
    simulation: { ...settings.simulation, recrash, maxStates: MAX_STATES_PER_ATTEMPT },
  };
  let best = original;
  let effort = 0;
  const tried = new Set([skeletonOf(original.trial.workload)]);

  const stillFails = (candidate: Workload): boolean => {
    if (candidate === original.trial.workload) return true;
    const { disk, timing } = best.trial.workload;
    const skeleton = skeletonOf(candidate);
    // A list of calls that has passed once seldom fails with smaller arguments.
    const attempts = !tried.has(skeleton)
      ? schedulesFor(candidate)
      : skeleton === skeletonOf(best.trial.workload)
        ? 1
        : 0;
    tried.add(skeleton);
    for (let attempt = 0; attempt < attempts && effort < MAX_EFFORT; attempt++) {
      const workload: ExplicitWorkload = {
        ...candidate,
        disk,
        timing: attempt % 2 === 0 ? timing : otherTiming(attempt),
      };
      const trial = new Trial(workload, attempt === 0 ? best.trial.schedule : attempt, searching);
      const result = checkTrial(trial, { onlyKind: kind });
      effort += result.crashPoints + result.statesChecked + 20;
      if (result.sightings.length === 0) continue;
      best = { trial, sighting: result.sightings[0] };
      return true;
    }
    return false;
  };

  minimize(new WorkloadArbitrary({ ops: 0 }), original.trial.workload, stillFails);
  return { trial: new Trial(best.trial.workload, best.trial.schedule, settings), sighting: best.sighting };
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
function otherTiming(attempt: number): ExplicitWorkload['timing'] {
  return attempt % 4 === 1 ? { ...drawTiming(attempt), commitAfterHandle: 'every' } : drawTiming(attempt);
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
