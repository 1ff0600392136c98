/** Whether the simulator reaches an outcome that a real kernel showed. It tries no more schedules than it has to. */
import type { ExplicitWorkload } from '../../workloads/workload.ts';
import type { Settings } from '../input/settings.ts';
import { scatteredTiming } from '../record/timings.ts';
import { emptyResult } from './check-trial.ts';
import { checkAndObserve, Observer } from './outcomes.ts';
import { Trial } from './trial.ts';

/** The effort is counted in crash points and states, so that the result is the same on any machine. */
const MOST = { schedules: 20_000, effort: 4_000_000 };

class SimulatedOutcomes {
  schedules = 0;
  private readonly known = new Set<string>();
  private isWhole = true;
  private effort = 0;

  constructor(
    private readonly workload: Omit<ExplicitWorkload, 'timing'>,
    private readonly settings: Settings,
  ) {}

  /** Undefined if it was not seen, but the simulator's own list is incomplete. */
  reaches(outcome: readonly string[], onTiming?: () => void): boolean | undefined {
    const key = JSON.stringify(outcome);
    while (!this.known.has(key) && this.isWhole && this.schedules < MOST.schedules && this.effort < MOST.effort) {
      onTiming?.();
      for (const state of this.next(onTiming)) this.known.add(JSON.stringify(state));
    }
    return this.known.has(key) || (this.isWhole ? false : undefined);
  }

  /** The first comes with all the systematic timings. */
  private next(onTiming?: () => void): Iterable<string[]> {
    const seed = ++this.schedules;
    const trial = new Trial({ ...this.workload, timing: scatteredTiming(seed) }, seed, this.settings);
    if (seed === 1) {
      const { result, states = [] } = checkAndObserve(trial, { onTiming });
      this.isWhole = result.incomplete === undefined && result.sightings[0]?.stage !== 'setup';
      return states;
    }
    const result = emptyResult();
    const observer = new Observer(trial, this.workload.observe ?? [], {});
    observer.observe(trial, result);
    this.isWhole = result.incomplete === undefined;
    this.effort += trial.run().space.points + result.statesChecked;
    return observer.states.values();
  }
}

/** A campaign asks about one workload after another. */
let latest: { key: string; outcomes: SimulatedOutcomes } | undefined;

export function simulatedOutcomes({ workload: { timing: _, ...workload }, settings }: Trial): SimulatedOutcomes {
  const key = JSON.stringify([workload, settings.simulation]);
  if (latest?.key !== key) latest = { key, outcomes: new SimulatedOutcomes(workload, settings) };
  return latest.outcomes;
}
