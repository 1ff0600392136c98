/** The jobs of `compare`: some seeds under one option set, and the shrinking of one of its failures. */
import type { Cell, Comparison } from '../../../reports/compare-result.generated.ts';
import type { Explanation, FindingKind, SeedRange } from '../../../reports/report.generated.ts';
import { countCalls, type Workload } from '../../../workloads/workload.ts';
import { explain } from '../../explain/explanation.ts';
import { confirm, reproOf } from '../../explain/repro-file.ts';
import { shrink } from '../../explain/shrink.ts';
import type { Repro } from '../../input/schemas/repro.generated.ts';
import { DEFAULT_MAX_STATES, type Simulation, settingsOf } from '../../input/settings.ts';
import { checkTrial, type Sighting } from '../../judge/check-trial.ts';
import { Trial, trialOf } from '../../judge/trial.ts';
import type { Heartbeat, Job } from '../job.ts';
import { countCost } from '../run/jobs.ts';
import { emptySubtotal } from '../run/results.ts';
import { RecoveryWatch } from './recovery-watch.ts';

/**
 * Linux's default intervals, with calls back to back. A seed's own timing is drawn to find bugs: its pauses and forced
 * commits would drown the differences between designs.
 */
export const COST_TIMING: Comparison['costTiming'] = {
  commitMicros: 5_000_000,
  writebackMicros: 30_000_000,
  thinkMicros: 0,
  preemptChance: 0,
};

export function noCounts() {
  return {
    seeds: 0,
    failingSeeds: 0,
    exhaustiveSeeds: 0,
    undecidedSeeds: 0,
    garbageSeeds: 0,
    halfAppliedSeeds: 0,
    halfAppliedDamagedSeeds: 0,
    rejectedTransactions: 0,
    statesChecked: 0,
    costSeeds: 0,
  } satisfies Partial<Cell>;
}

export interface Example {
  readonly workload: string | undefined;
  readonly seed: number;
  readonly sighting: Sighting;
}

export interface Measured {
  readonly counts: ReturnType<typeof noCounts>;
  readonly cost: Cell['cost'];
  readonly kinds: Map<FindingKind, { seeds: number; first: Example }>;
}

interface Subject {
  readonly simulation: Simulation;
  /** Undefined for generated workloads. */
  readonly workload: Workload | undefined;
}

type Seeds = Subject & { readonly range: SeedRange };
type Failing = Subject & { readonly example: Example };

export interface ShrunkExample {
  readonly repro: Repro;
  readonly cause: string;
  readonly explanation: Explanation;
}

function measureSeeds({ simulation, workload, range }: Seeds, heartbeat: Heartbeat): Measured {
  const settings = settingsOf(simulation);
  const { counts, cost, kinds }: Measured = { counts: noCounts(), cost: emptySubtotal().cost, kinds: new Map() };
  for (let seed = range.first; seed <= range.last; seed++) {
    heartbeat(seed);
    const trial = trialOf(settings, workload, seed);
    const watch = new RecoveryWatch(settings.rules);
    const { sightings, exhaustive, statesChecked } = checkTrial(trial, { everyKind: true, leaf: watch.leaf });
    counts.seeds++;
    if (sightings.length > 0) counts.failingSeeds++;
    if (exhaustive) counts.exhaustiveSeeds++;
    else if (sightings.length === 0) counts.undecidedSeeds++;
    if (watch.garbage) counts.garbageSeeds++;
    if (watch.halfApplied) counts.halfAppliedSeeds++;
    if (watch.halfAppliedDamaged) counts.halfAppliedDamagedSeeds++;
    counts.rejectedTransactions += watch.rejected.size;
    counts.statesChecked += statesChecked;
    for (const sighting of sightings) {
      const { seeds, first } = kinds.get(sighting.kind) ?? {
        seeds: 0,
        first: { workload: range.workload, seed, sighting },
      };
      kinds.set(sighting.kind, { seeds: seeds + 1, first });
    }
    if (sightings[0]?.stage === 'setup') continue;
    const processes = trial.workload.processes.map((calls) =>
      calls.filter(({ op }) => workload || (op !== 'sleep' && op !== 'preempt')),
    );
    const recording = new Trial({ ...trial.workload, processes, timing: COST_TIMING }, seed, settings).record(
      trial.base().image,
    );
    if (recording.stuck !== undefined) continue;
    counts.costSeeds++;
    countCost(cost, recording);
  }
  return { counts, cost, kinds };
}

function shrinkExample(
  { simulation, workload, example: { seed, sighting } }: Failing,
  heartbeat: Heartbeat,
): ShrunkExample {
  heartbeat(seed);
  // The comparison's small budget is no part of the failure, and would hold back a later replay.
  const trial = trialOf(settingsOf({ ...simulation, maxStates: DEFAULT_MAX_STATES }), workload, seed);
  const smallest = shrink({ trial, sighting }, (calls) => heartbeat(seed, calls));
  const finding = confirm(smallest);
  const calls = countCalls(trial.workload);
  return {
    repro: reproOf(seed, smallest, finding, calls),
    cause: finding.cause,
    explanation: explain(smallest.trial, smallest.sighting, calls),
  };
}

export const MEASURE_SEEDS: Job<Seeds, Measured> = { name: 'measure seeds', run: measureSeeds };
export const SHRINK_EXAMPLE: Job<Failing, ShrunkExample> = { name: 'shrink example', run: shrinkExample };
