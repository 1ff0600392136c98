/** Shrinks a failure by running simpler workloads on the kernel. A kernel does not repeat itself, so the result varies. */
import { InputError } from '../../../engine/sim/errors.ts';
import type { Failure } from '../../../reports/report.generated.ts';
import { simplerWorkloads } from '../../../workloads/simplify.ts';
import { countCalls, type ExplicitWorkload, type FullTiming, makeExplicit } from '../../../workloads/workload.ts';
import { readDocument } from '../../input/document.ts';
import type { Repro } from '../../input/schemas/repro.generated.ts';
import { kernelSettingsOf, type Simulation } from '../../input/settings.ts';
import type { Sighting } from '../../judge/check-trial.ts';
import { Trial } from '../../judge/trial.ts';
import { KernelLost } from '../../record/linux/machine.ts';
import { IDLE_TIMING } from '../../record/timings.ts';
import type { Campaign } from '../campaign.ts';
import type { Shrunk } from '../run/jobs.ts';
import { EXPLAIN_RUN, SEEK_KIND } from './jobs.ts';
import type { Kernels } from './kernels.ts';
import { type KernelRun, recordRuns } from './runs.ts';

const MOST_MILLIS = 10_000;
/** It stands in for the syncs that are removed, and depends least on chance. */
const COMMIT_EVERY_CALL: FullTiming = { ...IDLE_TIMING, commitAfterHandle: 'every' };

export async function shrinkOnKernel(
  { pool }: Campaign,
  kernels: Kernels,
  simulation: Simulation,
  failure: Failure,
  onCalls: (calls: number) => void,
): Promise<Shrunk | undefined> {
  const repro = readRepro(failure.repro);
  if (repro?.transcript === undefined) return undefined;
  const { seed, kind, cause, knownBug } = failure;
  const { schedule, stage, crashes, transcript } = repro;
  const settings = kernelSettingsOf(simulation);
  let run: KernelRun = { workload: makeExplicit(repro.workload, seed), schedule, transcript };
  let sighting: Sighting = { kind, stage, crashes };
  // It takes the simulator a long time to rule out an outcome, for each workload that is tried.
  const deadline = performance.now() + (kind === 'check-failed' ? -1 : MOST_MILLIS);

  const fails = async (workload: ExplicitWorkload): Promise<boolean> => {
    if (performance.now() > deadline) return false;
    onCalls(countCalls(run.workload));
    const [other] = await recordRuns(kernels, new Trial(workload, schedule, settings), [workload.timing]);
    const found = await pool.call(SEEK_KIND, { simulation, seed, run: other, kind });
    const isAlike = found?.cause === cause && found.knownBug === knownBug;
    if (isAlike) [run, sighting] = [other, found.sighting];
    return isAlike;
  };
  /** Those before `from` have just been tried, on a workload that was much the same. */
  const nextFailing = async (from: number): Promise<number | undefined> => {
    const { disk, timing } = run.workload;
    let index = 0;
    for (const simpler of simplerWorkloads(run.workload)) {
      if (performance.now() > deadline) break;
      // A disk without barriers fails with no call at all, which would explain nothing.
      if (index++ >= from && countCalls(simpler) > 0 && (await fails({ ...simpler, disk, timing }))) return index - 1;
    }
    return undefined;
  };
  try {
    if (!(await fails({ ...run.workload, timing: IDLE_TIMING })))
      await fails({ ...run.workload, timing: COMMIT_EVERY_CALL });
    for (let from: number | undefined = 0; from !== undefined; ) {
      const found: number | undefined = await nextFailing(from);
      from = found ?? (from > 0 ? 0 : undefined);
    }
  } catch (error) {
    if (!(error instanceof KernelLost)) throw error;
  }
  return pool.call(EXPLAIN_RUN, { simulation, seed, run, sighting, calls: countCalls(repro.workload) });
}

/** Transcripts are too large to keep for every failure. Undefined if the file could not be written. */
function readRepro(path: string): Repro | undefined {
  try {
    return readDocument<Repro>(path, 'repro').value;
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}
