/** Runs on XFS, btrfs and f2fs, where the kernel also makes the set-up and recovers the crash states. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import { LayeredImage } from '../../../engine/disk/image.ts';
import { Random } from '../../../engine/sim/random.ts';
import { toActions } from '../../../workloads/workload.ts';
import { CrashSpace } from '../../explore/crash-space.ts';
import { sampleStates } from '../../explore/opaque-recovery.ts';
import type { Recoveries, Transcript } from '../../input/schemas/transcript.generated.ts';
import { DEFAULT_SAMPLES } from '../../input/values.ts';
import { performanceOf } from '../../judge/kernel-trial.ts';
import type { Trial } from '../../judge/trial.ts';
import { imageAfter, type Kernel } from '../../record/linux/kernel.ts';
import { mountingOf } from '../../record/linux/mounting.ts';
import { recordingOf } from '../../record/linux/recording.ts';
import { StoredTrees } from '../../record/linux/recoveries.ts';
import { recoverOnLinux, recoverState } from '../../record/linux/recovery.ts';
import { perform } from '../../record/linux/transcript.ts';
import { IDLE_TIMING } from '../../record/timings.ts';

/** A seed's states are numbered as if each seed before it had so many. That spreads fsck's sample over early and late ones. */
const USUAL_STATES = 17;

/** The disk that a workload's set-up leaves. */
export async function afterSetup(kernel: Kernel, empty: BlockReader, trial: Trial): Promise<BlockReader> {
  if (!trial.hasSetup) return empty;
  const processes = toActions([trial.workload.setup ?? []], 0, empty.blockSize);
  const { log } = await perform(kernel, { ...performanceOf(trial, empty, []), timing: IDLE_TIMING, processes });
  return imageAfter(empty, log);
}

/** By disk. Most seeds start from the same one. */
const firstListings = new WeakMap<BlockReader, Buffer>();

/** `base` is the disk that the run started from. */
export async function recoverStates(
  kernel: Kernel,
  trial: Trial,
  base: BlockReader,
  transcript: Transcript,
): Promise<Recoveries> {
  const { settings, schedule } = trial;
  const { samples = DEFAULT_SAMPLES, maxStates: most } = settings.simulation;
  const { trace } = recordingOf(transcript, trial.actions(), settings.format);
  const [space, mounting, trees] = [new CrashSpace(trace, settings.faults), mountingOf(settings), new StoredTrees()];
  const first =
    firstListings.get(base) ?? (await recoverOnLinux(kernel, new LayeredImage(trace.base), mounting)).listing;
  firstListings.set(base, first);
  trees.add(first);
  const before = USUAL_STATES * Math.max(0, schedule - 1);
  const { leaves, coverage } = await sampleStates(
    space,
    new Random(schedule, 'sample'),
    { samples, most },
    async (crash, nth) => {
      const { listing, ...recovery } = await recoverState(kernel, space.imageOf(crash), mounting, before + nth);
      return { ...recovery, tree: recovery.refusal === undefined ? trees.add(listing) : undefined };
    },
  );
  const states = leaves.map(({ crash, from, until, recovered: { reads: _, ...recovered } }) => ({
    ...crash,
    from,
    until,
    ...recovered,
  }));
  return { coverage, states, ...trees.packed() };
}
