/** Whether the simulator reaches an outcome that a real kernel showed. It tries no more seeds than it has to. */
import type { Workload } from '../../workloads/workload.ts';
import type { Settings } from '../input/settings.ts';
import { checkAndObserve } from './outcomes.ts';
import { type Trial, trialOf } from './trial.ts';

/** Each seed tries a commit after every update. Only the order of several processes is left to chance. */
const MOST_SEEDS = { oneProcess: 8, several: 200 };

class SimulatedOutcomes {
  seeds = 0;
  private readonly known = new Set<string>();
  private isWhole = true;

  constructor(
    private readonly workload: Workload,
    private readonly settings: Settings,
  ) {}

  /** Undefined if it was not seen, but the simulator's own list is incomplete. */
  reaches(outcome: readonly string[], onTiming?: () => void): boolean | undefined {
    const key = JSON.stringify(outcome);
    const most = this.workload.processes.length > 1 ? MOST_SEEDS.several : MOST_SEEDS.oneProcess;
    while (!this.known.has(key) && this.isWhole && this.seeds < most) {
      const { result, states = [] } = checkAndObserve(trialOf(this.settings, this.workload, ++this.seeds), {
        onTiming,
      });
      for (const state of states) this.known.add(JSON.stringify(state));
      this.isWhole = result.incomplete === undefined;
    }
    return this.known.has(key) || (this.isWhole ? false : undefined);
  }
}

/** A campaign asks about one workload after another. */
let latest: { key: string; outcomes: SimulatedOutcomes } | undefined;

export function simulatedOutcomes({ workload: { timing: _, ...workload }, settings }: Trial): SimulatedOutcomes {
  const key = JSON.stringify([workload, settings.simulation]);
  if (latest?.key !== key) latest = { key, outcomes: new SimulatedOutcomes(workload, settings) };
  return latest.outcomes;
}
