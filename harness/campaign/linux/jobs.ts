/** The jobs of `linux`. The kernels belong to the main thread, so a job gets their transcripts. */
import type { Failure, FindingKind } from '../../../reports/report.generated.ts';
import { MAX_STATES_PER_ATTEMPT, shrinkLosses } from '../../explain/shrink.ts';
import type { Simulation } from '../../input/settings.ts';
import { checkKernelRuns } from '../../judge/check-kernel.ts';
import type { Sighting } from '../../judge/check-trial.ts';
import { knownBugAt } from '../../judge/linux-bugs/linux-bugs.ts';
import type { Heartbeat, Job } from '../job.ts';
import { type BatchResult, countSeed, type Shrunk, shrunkOf } from '../run/jobs.ts';
import { emptySubtotal } from '../run/results.ts';
import { type KernelRun, kernelTrialOf } from './runs.ts';

interface RecordedSeed extends Pick<Failure, 'workload' | 'seed'> {
  readonly simulation: Simulation;
  readonly runs: readonly KernelRun[];
  readonly out: string;
  readonly excusesKnownBugs: boolean;
}

function judgeSeed(recorded: RecordedSeed, heartbeat: Heartbeat): BatchResult {
  const { simulation, workload, seed, runs, out, excusesKnownBugs } = recorded;
  const onTiming = (): void => heartbeat(seed);
  // With no time to go by, the next batch is one seed too.
  const result = { subtotal: emptySubtotal(), repros: [], millis: Number.POSITIVE_INFINITY };
  onTiming();
  countSeed(result, { workload, seed }, out, () =>
    checkKernelRuns(
      runs.map((run) => kernelTrialOf(simulation, run)),
      { onTiming, excusesKnownBugs },
    ),
  );
  result.subtotal.done.push({ workload, first: seed, last: seed });
  return result;
}

interface OneRun {
  readonly simulation: Simulation;
  readonly seed: number;
  readonly run: KernelRun;
}

type Sought = OneRun & { readonly kind: FindingKind };
type Found = { readonly sighting: Sighting } & Partial<Pick<Failure, 'cause' | 'knownBug'>>;
type FailingRun = OneRun & { readonly sighting: Sighting; readonly calls: number };

function seekKind({ simulation, seed, run, kind }: Sought, heartbeat: Heartbeat): Found | undefined {
  const onTiming = (): void => heartbeat(seed);
  onTiming();
  const maxStates = Math.min(simulation.maxStates, MAX_STATES_PER_ATTEMPT);
  const trial = kernelTrialOf({ ...simulation, maxStates }, run);
  const sighting = checkKernelRuns([trial], { onlyKind: kind, onTiming }).result.sightings.at(0);
  return sighting && { sighting, cause: trial.findingAt(sighting)?.cause, knownBug: knownBugAt(trial, sighting) };
}

function explainRun({ simulation, seed, run, sighting, calls }: FailingRun, heartbeat: Heartbeat): Shrunk {
  heartbeat(seed);
  const trial = kernelTrialOf(simulation, run);
  return shrunkOf(
    seed,
    {
      trial,
      sighting: sighting.crashes.length > 0 && !trial.settings.kernelOnly ? shrinkLosses(trial, sighting, 0) : sighting,
    },
    calls,
  );
}

export const JUDGE_SEED: Job<RecordedSeed, BatchResult> = { name: 'judge a seed of Linux', run: judgeSeed };
export const SEEK_KIND: Job<Sought, Found | undefined> = { name: 'seek a kind of finding on Linux', run: seekKind };
export const EXPLAIN_RUN: Job<FailingRun, Shrunk> = { name: 'explain a run on Linux', run: explainRun };
