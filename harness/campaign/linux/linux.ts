/** `powercut linux`: the seeds of `run`, on a real kernel. */
import { InputError } from '../../../engine/sim/errors.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { isKernelOnly } from '../../input/modes.ts';
import { kernelSettingsOf } from '../../input/settings.ts';
import { trialOf } from '../../judge/trial.ts';
import { KernelLost } from '../../record/linux/machine.ts';
import type { Campaign, Host } from '../campaign.ts';
import { Cases } from '../run/cases.ts';
import type { Batch, BatchResult } from '../run/jobs.ts';
import type { Plan, Target } from '../run/plan.ts';
import { emptySubtotal } from '../run/results.ts';
import { Run } from '../run/run.ts';
import { JUDGE_SEED } from './jobs.ts';
import { conductOnKernels, type KernelOptions, type Kernels } from './kernels.ts';
import { recordRuns } from './runs.ts';
import { shrinkOnKernel } from './shrink.ts';

export const LINUX: Target = { command: 'linux', generatedSeeds: 100, settingsOf: kernelSettingsOf };
/** A kernel that keeps hanging would cost its time limit for every seed. */
const MOST_LOSSES = 3;

/** Undefined if it was interrupted before a kernel was up. */
export function runOnLinux(
  plan: Plan,
  given: KernelOptions,
  host: Host = {},
  onCheckpoint?: (report: Report) => void,
): Promise<Report | undefined> {
  const options = {
    ...given,
    jobs: plan.jobs,
    timeoutMillis: plan.seedTimeoutMillis,
    areUsesLong: isKernelOnly(plan.simulation.fs),
  };
  return conductOnKernels(host, options, (campaign, kernels) => {
    const avoidedBugs = kernels.avoidedUnder(kernelSettingsOf(plan.simulation));
    const cases = new Cases({
      kernel: kernels.release,
      avoidedBugs,
      ...(given.knownBugs && { knownBugs: true }),
      ...plan.cases.config,
    });
    const [was, now] = [plan.earlier?.config.kernel ?? kernels.release, kernels.release];
    if (was !== now)
      throw new InputError(`Cannot resume a run of Linux ${was} on Linux ${now}. Give its --kernel again.`);
    return new Run({ ...plan, cases }, campaign, {
      runBatch: (batch) => runSeed(campaign, kernels, batch),
      shrink: (failure, onCalls) => shrinkOnKernel(campaign, kernels, plan.simulation, failure, onCalls),
      abandon: () => kernels.abandon(),
    }).complete(onCheckpoint);
  });
}

/** Each batch is one seed. */
async function runSeed({ pool }: Campaign, kernels: Kernels, batch: Batch): Promise<BatchResult> {
  const { simulation, range, out } = batch;
  const { workload, first: seed } = range;
  try {
    // Somebody has chosen a workload of their own, and wants its verdict.
    const excusesKnownBugs = batch.workload === undefined && !kernels.options.knownBugs;
    const runs = await recordRuns(kernels, trialOf(kernelSettingsOf(simulation), batch.workload, seed));
    return await pool.call(JUDGE_SEED, { simulation, workload, seed, runs, out, excusesKnownBugs });
  } catch (error) {
    if (!(error instanceof KernelLost)) throw error;
    const subtotal = emptySubtotal();
    subtotal.totals.seeds = 1;
    subtotal.done.push(range);
    subtotal.incomplete.push({ workload, seed, message: `the kernel ${error.message}` });
    return { subtotal, repros: [], millis: Number.POSITIVE_INFINITY, isLast: kernels.losses >= MOST_LOSSES };
  }
}
