/** The jobs of `run`: a batch of seeds, and the shrinking of one failure. */

import type { Cost, Explanation, Failure, SeedRange } from '../../../reports/report.generated.ts';
import { countCalls, type Workload } from '../../../workloads/workload.ts';
import { explain } from '../../explain/explanation.ts';
import { confirm, reproOf, reproPath } from '../../explain/repro-file.ts';
import { type Reproduction, shrink } from '../../explain/shrink.ts';
import type { Repro } from '../../input/schemas/repro.generated.ts';
import { type Simulation, settingsOf } from '../../input/settings.ts';
import type { TrialResult } from '../../judge/check-trial.ts';
import { KernelTrial } from '../../judge/kernel-trial.ts';
import { knownBugAt } from '../../judge/linux-bugs/linux-bugs.ts';
import { checkAndObserve, type Observed } from '../../judge/outcomes.ts';
import type { Trial } from '../../judge/trial.ts';
import { trialOf } from '../../judge/trial.ts';
import type { Recording } from '../../record/execute.ts';
import type { Heartbeat, Job } from '../job.ts';
import { addUp } from '../tally.ts';
import { classOf } from './median.ts';
import { addHistogram, emptySubtotal, type Subtotal } from './results.ts';

export interface Batch {
  readonly simulation: Simulation;
  /** Undefined for generated workloads. */
  readonly workload: Workload | undefined;
  readonly range: SeedRange;
  readonly keepGoing: boolean;
  readonly out: string;
}

export interface BatchResult {
  readonly subtotal: Subtotal;
  /** One for each failure. */
  readonly repros: Repro[];
  readonly millis: number;
  /** No further seed can run. */
  readonly isLast?: boolean;
}

/** Without `keepGoing`, it ends at the first seed that fails. */
export function runBatch({ simulation, workload, range, keepGoing, out }: Batch, heartbeat: Heartbeat): BatchResult {
  const started = performance.now();
  const settings = settingsOf(simulation);
  const subtotal = emptySubtotal();
  const repros: Repro[] = [];
  let seed = range.first;
  for (; seed <= range.last && (keepGoing || subtotal.failures.length + subtotal.faults.length === 0); seed++) {
    heartbeat(seed);
    const onTiming = (): void => heartbeat(seed);
    const check = (): Observed => checkAndObserve(trialOf(settings, workload, seed), { onTiming });
    countSeed({ subtotal, repros }, { workload: range.workload, seed }, out, check);
  }
  subtotal.done.push({ ...range, last: seed - 1 });
  return { subtotal, repros, millis: performance.now() - started };
}

/** Checks one seed, and adds what came of it. An error in `check` is that seed's fault. */
export function countSeed(
  { subtotal, repros }: Pick<BatchResult, 'subtotal' | 'repros'>,
  where: Pick<Failure, 'workload' | 'seed'>,
  out: string,
  check: () => Observed,
): void {
  const { workload, seed } = where;
  subtotal.totals.seeds++;
  try {
    const { trial, result, states } = check();
    if (states) subtotal.outcomes.push({ workload: workload ?? '', paths: trial.workload.observe ?? [], states });
    const [sighting] = result.sightings;
    if (sighting !== undefined) {
      const finding = confirm({ trial, sighting });
      const { kind, cause, message } = finding;
      repros.push(reproOf(seed, { trial, sighting }, finding));
      const knownBug = trial instanceof KernelTrial ? knownBugAt(trial, sighting) : undefined;
      subtotal.failures.push({
        ...where,
        kind,
        cause,
        message,
        knownBug,
        repro: reproPath(out, seed, workload, 'unshrunk'),
      });
    } else if (result.incomplete !== undefined) subtotal.incomplete.push({ ...where, message: result.incomplete });
    else if (result.excused !== undefined) {
      const { message } = confirm({ trial, sighting: result.excused });
      subtotal.knownBugs?.push({ ...where, bug: knownBugAt(trial, result.excused) as string, message });
    }
    if (subtotal.staleExample === undefined && result.staleExample !== undefined) {
      subtotal.staleExample = { ...where, message: trial.run().describeStale(result.staleExample) ?? '' };
    }
    countTrial(subtotal, trial, result);
  } catch (error) {
    subtotal.faults.push({
      ...where,
      message: error instanceof Error ? (error.stack ?? error.message) : String(error),
    });
  }
}

/** Adds a trial's figures to a subtotal, apart from the count of seeds. */
export function countTrial(subtotal: Subtotal, trial: Trial, result: TrialResult): void {
  const { totals, hardPaths, cost } = subtotal;
  const [sighting] = result.sightings;
  const covered = result.statesCovered();
  addHistogram(subtotal, { [classOf(covered)]: 1 });
  totals.statesCovered = String(BigInt(totals.statesCovered) + covered);
  totals.crashPoints += result.crashPoints;
  totals.statesChecked += result.statesChecked;
  if (trial.settings.kernelOnly)
    addUp(totals, { sampledSeeds: Number(result.isSample ?? 0), statesWithFsck: result.statesWithFsck });
  // A failing state is built from its bytes to confirm it.
  else addUp(totals, { statesFromBytes: result.statesFromBytes + (sighting?.crashes.length ? 1 : 0) });
  totals.recrashedStates += result.recrashedStates;
  totals.staleStates += result.staleStates;
  if (sighting !== undefined) totals.failingSeeds++;
  if (result.exhaustive) totals.exhaustiveSeeds++;
  if (result.recrashedStates > 0) totals.recrashedSeeds++;
  if (sighting?.stage === 'setup') return;

  const { recording } = trial;
  const { counters, diskStalls } = recording;
  const { revokedReplays, orphanCleanups } = result;
  for (const ofMount of counters) addUp(hardPaths, ofMount);
  addUp(hardPaths, { revokedReplays, orphanCleanups, diskStalls, remounts: Math.max(0, counters.length - 1) });
  countCost(cost, recording);
  countHistory(subtotal, recording);
}

function countHistory({ totals, hardPaths }: Subtotal, { history, kernel }: Recording): void {
  let busyUntil = 0;
  for (const { result, implicit, unmounts, invokedAt, returnedAt } of history) {
    if (!implicit) totals.syscalls++;
    if (!implicit && invokedAt < busyUntil) hardPaths.overlappingCalls++;
    if (result.kind === 'error' && result.errno === 'EOPNOTSUPP') totals.unsupportedCalls++;
    // The engine counts these itself.
    if (kernel !== undefined) {
      const isFull = result.kind === 'error' && result.errno === 'ENOSPC';
      addUp(hardPaths, { enospc: Number(isFull), remounts: Number(unmounts && !implicit) });
    }
    busyUntil = Math.max(busyUntil, returnedAt);
  }
}

export function countCost(cost: Cost, { trace, history, counters, elapsedMicros }: Recording): void {
  for (const ofMount of counters) addUp(cost, ofMount);
  addUp(cost, { blocksWritten: trace.writes.length, flushes: trace.flushCount, simulatedMicros: elapsedMicros });
  for (const { call, result: returned, invokedMicros, returnedMicros } of history) {
    if ((call.op === 'fsync' || call.op === 'fdatasync') && returned.kind === 'ok' && Number.isFinite(returnedMicros)) {
      cost.fsyncs++;
      cost.fsyncMicros += returnedMicros - invokedMicros;
    }
  }
}

type FailingSeed = Pick<Batch, 'simulation' | 'workload'> & Pick<Failure, 'seed'>;

export interface Shrunk {
  readonly repro: Repro;
  readonly explanation: Explanation;
}

/** Finds the seed's failure again, which is cheaper than carrying it around, and shrinks it. */
function shrinkFailure({ simulation, workload, seed }: FailingSeed, heartbeat: Heartbeat): Shrunk | undefined {
  heartbeat(seed);
  const onTiming = (): void => heartbeat(seed);
  const { trial, result } = checkAndObserve(trialOf(settingsOf(simulation), workload, seed), { onTiming });
  const [sighting] = result.sightings;
  if (sighting === undefined) return undefined;
  const smallest = shrink({ trial, sighting }, (calls) => heartbeat(seed, calls));
  return shrunkOf(seed, smallest, countCalls(trial.workload));
}

export function shrunkOf(seed: number, smallest: Reproduction, callsBefore: number): Shrunk {
  return {
    repro: reproOf(seed, smallest, confirm(smallest), callsBefore),
    explanation: explain(smallest.trial, smallest.sighting, callsBefore),
  };
}

export const RUN_BATCH: Job<Batch, BatchResult> = { name: 'run batch', run: runBatch };
export const SHRINK_FAILURE: Job<FailingSeed, Shrunk | undefined> = { name: 'shrink failure', run: shrinkFailure };
