/** What a campaign's workers do: run a batch of seeds, or shrink one failure. */
import type { Cost, Explanation, Failure, SeedRange } from '../../reports/report.generated.ts';
import { generateWorkload } from '../../workloads/generate.ts';
import { countCalls, makeExplicit, type Workload } from '../../workloads/workload.ts';
import type { TrialResult } from '../check/check-trial.ts';
import type { Recording } from '../check/execute.ts';
import { checkAndObserve } from '../check/outcomes.ts';
import { Trial } from '../check/trial.ts';
import { type Settings, type Simulation, settingsOf } from '../config/settings.ts';
import { explain } from '../explain/explanation.ts';
import type { Repro } from '../repro/repro.generated.ts';
import { confirm, reproOf, reproPath } from '../repro/repro-file.ts';
import { shrink } from '../repro/shrink.ts';
import { classOf } from './median.ts';
import type { Heartbeat } from './pool.ts';
import { addCovered, addHistogram, addNumbers, emptyPart, type Part } from './tally.ts';

export interface Batch {
  readonly simulation: Simulation;
  /** Undefined for generated workloads. */
  readonly workload: Workload | undefined;
  readonly range: SeedRange;
  readonly keepGoing: boolean;
  readonly out: string;
}

export interface BatchResult {
  readonly part: Part;
  /** One for each failure. */
  readonly repros: Repro[];
  readonly millis: number;
}

export function trialOf(settings: Settings, workload: Workload | undefined, seed: number): Trial {
  const given = workload ?? generateWorkload(seed, settings.simulation, settings.format);
  const { commitSeconds } = settings.mount;
  const timing =
    commitSeconds === undefined ? given.timing : { ...given.timing, commitMicros: Math.round(commitSeconds * 1e6) };
  return new Trial(makeExplicit({ ...given, timing }, seed), seed, settings);
}

/** Without `keepGoing`, it ends at the first seed that fails. */
export function runBatch({ simulation, workload, range, keepGoing, out }: Batch, heartbeat: Heartbeat): BatchResult {
  const started = performance.now();
  const settings = settingsOf(simulation);
  const part = emptyPart();
  const repros: Repro[] = [];
  let seed = range.first;
  for (; seed <= range.last && (keepGoing || part.failures.length + part.faults.length === 0); seed++) {
    heartbeat(seed);
    const where = { workload: range.workload, seed };
    part.totals.seeds++;
    try {
      const onTiming = (): void => heartbeat(seed);
      const { trial, result, states } = checkAndObserve(trialOf(settings, workload, seed), { onTiming });
      if (states) part.outcomes.push({ workload: range.workload ?? '', paths: workload?.observe ?? [], states });
      const [sighting] = result.sightings;
      if (sighting !== undefined) {
        const finding = confirm({ trial, sighting });
        const { kind, cause, message } = finding;
        repros.push(reproOf(seed, { trial, sighting }, finding));
        part.failures.push({ ...where, kind, cause, message, repro: reproPath(out, seed, range.workload, 'unshrunk') });
      } else if (result.incomplete !== undefined) part.incomplete.push({ ...where, message: result.incomplete });
      if (part.staleExample === undefined && result.staleExample !== undefined) {
        part.staleExample = { ...where, message: trial.run().describeStale(result.staleExample) ?? '' };
      }
      countTrial(part, trial, result);
    } catch (error) {
      part.faults.push({ ...where, message: error instanceof Error ? (error.stack ?? error.message) : String(error) });
    }
  }
  part.done.push({ ...range, last: seed - 1 });
  return { part, repros, millis: performance.now() - started };
}

/** Adds a trial's figures to a part, apart from the count of seeds. */
export function countTrial(part: Part, trial: Trial, result: TrialResult): void {
  const { totals, hardPaths, cost } = part;
  const { crashPoints, statesChecked, recrashedStates, staleStates, revokedReplays, orphanCleanups } = result;
  const covered = result.statesCovered();
  addCovered(totals, covered);
  addHistogram(part, { [classOf(covered)]: 1 });
  // A failing state is built from its bytes to confirm it.
  const statesFromBytes = result.statesFromBytes + Math.min(1, result.sightings[0]?.crashes.length ?? 0);
  addNumbers(totals, { crashPoints, statesChecked, statesFromBytes, recrashedStates, staleStates });
  if (result.sightings.length > 0) totals.failingSeeds++;
  if (result.exhaustive) totals.exhaustiveSeeds++;
  if (recrashedStates > 0) totals.recrashedSeeds++;
  if (result.sightings[0]?.stage === 'setup') return;

  const { recording } = trial.run();
  const { counters, diskStalls, history } = recording;
  for (const ofMount of counters) addNumbers(hardPaths, ofMount);
  addNumbers(hardPaths, { revokedReplays, orphanCleanups, diskStalls, remounts: Math.max(0, counters.length - 1) });
  countCost(cost, recording);
  let busyUntil = 0;
  for (const { result: returned, implicit, invokedAt, returnedAt } of history) {
    if (!implicit) totals.syscalls++;
    if (!implicit && invokedAt < busyUntil) hardPaths.overlappingCalls++;
    if (returned.kind === 'error' && returned.errno === 'EOPNOTSUPP') totals.unsupportedCalls++;
    busyUntil = Math.max(busyUntil, returnedAt);
  }
}

export function countCost(cost: Cost, { trace, history, counters, elapsedMicros }: Recording): void {
  for (const ofMount of counters) addNumbers(cost, ofMount);
  addNumbers(cost, { blocksWritten: trace.writes.length, flushes: trace.flushCount, simulatedMicros: elapsedMicros });
  for (const { call, result: returned, invokedMicros, returnedMicros } of history) {
    if ((call.op === 'fsync' || call.op === 'fdatasync') && returned.kind === 'ok' && Number.isFinite(returnedMicros)) {
      cost.fsyncs++;
      cost.fsyncMicros += returnedMicros - invokedMicros;
    }
  }
}

export interface Shrunk {
  readonly repro: Repro;
  readonly explanation: Explanation;
}

/** Finds the seed's failure again, which is cheaper than carrying it around, and shrinks it. */
export function shrinkFailure(
  { simulation, workload, seed }: Pick<Batch, 'simulation' | 'workload'> & Pick<Failure, 'seed'>,
  heartbeat: Heartbeat,
): Shrunk | undefined {
  heartbeat(seed);
  const onTiming = (): void => heartbeat(seed);
  const { trial, result } = checkAndObserve(trialOf(settingsOf(simulation), workload, seed), { onTiming });
  const [sighting] = result.sightings;
  if (sighting === undefined) return undefined;
  const smallest = shrink({ trial, sighting });
  const calls = countCalls(trial.workload);
  return {
    repro: reproOf(seed, smallest, confirm(smallest), calls),
    explanation: explain(smallest.trial, smallest.sighting, calls),
  };
}
