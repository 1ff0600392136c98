/** The runs that one seed gets on a real kernel. */
import { countCalls, type ExplicitWorkload, type FullTiming } from '../../../workloads/workload.ts';
import type { Transcript } from '../../input/schemas/transcript.generated.ts';
import { kernelSettingsOf, type Simulation } from '../../input/settings.ts';
import { forLinux, KernelTrial, performanceOf } from '../../judge/kernel-trial.ts';
import { RecoveredTrial } from '../../judge/recovered-trial.ts';
import type { Trial } from '../../judge/trial.ts';
import { mountingOf } from '../../record/linux/mounting.ts';
import { transcribe } from '../../record/linux/transcript.ts';
import { systematicTimings } from '../../record/timings.ts';
import type { Kernels } from './kernels.ts';
import { afterSetup, recoverStates } from './recovering.ts';

/** A KernelTrial on its way to a worker. A repro file is one too. */
export interface KernelRun {
  readonly workload: ExplicitWorkload;
  readonly schedule: number;
  readonly transcript: Transcript;
}

const MOST_TIMINGS = 48;

export function kernelTrialOf(simulation: Simulation, { workload, schedule, transcript }: KernelRun): KernelTrial {
  const settings = kernelSettingsOf(simulation);
  return new (settings.kernelOnly ? RecoveredTrial : KernelTrial)(workload, schedule, settings, transcript);
}

/** A workload that observes files also gets a commit after each call in turn, with and without writeback. */
function timingsOf({ workload, settings }: Trial): FullTiming[] {
  if (!workload.observe?.length) return [workload.timing];
  const calls = countCalls({ processes: workload.processes });
  const all = systematicTimings({ handles: calls, unwrittenPages: 0 }, settings).filter(
    ({ convertPages, reuseEarly, thinkMicros }) => !convertPages && !reuseEarly && thinkMicros === 0,
  );
  // An odd stride takes both kinds of writeback.
  const stride = Math.ceil(all.length / MOST_TIMINGS) | 1;
  // On a slow disk, a commit overtakes the data that is still on its way.
  const slow = all.flatMap((timing) => (timing.commitAfterHandle === 'every' ? [{ ...timing, stallChance: 1 }] : []));
  return [workload.timing, ...all.filter((_, at) => at % stride === 0), ...slow];
}

export function recordRuns(kernels: Kernels, own: Trial, timings = timingsOf(own)): Promise<KernelRun[]> {
  return kernels.use(async (kernel) => {
    const avoided = kernels.avoidedUnder(own.settings);
    const trial = forLinux(own, avoided);
    const { kernelOnly } = own.settings;
    const base = kernelOnly
      ? await afterSetup(kernel, await kernels.emptyDisk(kernel, mountingOf(own.settings)), trial)
      : trial.base().image;
    const performance = performanceOf(trial, base, avoided);
    const runs: KernelRun[] = [];
    for (const timing of timings) {
      const transcript = await transcribe(kernel, { ...performance, timing });
      if (kernelOnly) transcript.recoveries = await recoverStates(kernel, trial, base, transcript);
      runs.push({ workload: { ...trial.workload, timing }, schedule: trial.schedule, transcript });
    }
    return runs;
  });
}
