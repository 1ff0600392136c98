/** A trial whose run happened on a real kernel. From its recording on, it is judged like any other. */
import type { BlockReader } from '../../engine/disk/block.ts';
import { InputError } from '../../engine/sim/errors.ts';
import type { ContractFinding } from '../../oracles/contract/explain.ts';
import type { Finding, FindingKind } from '../../oracles/finding.ts';
import { fsck } from '../../oracles/fsck/fsck.ts';
import { plural } from '../../reports/plain-text.ts';
import { type ExplicitWorkload, roomyDisk } from '../../workloads/workload.ts';
import type { Transcript } from '../input/schemas/transcript.generated.ts';
import type { Settings } from '../input/settings.ts';
import type { Mounted } from '../record/base-image.ts';
import type { Recording } from '../record/execute.ts';
import { type KnownBug, needRoom } from '../record/linux/known-bugs.ts';
import { LINUX_LOG_BLOCKS } from '../record/linux/mountable-log.ts';
import { recordingOf } from '../record/linux/recording.ts';
import type { Performance } from '../record/linux/script.ts';
import { Observer } from './outcomes.ts';
import { simulatedOutcomes } from './simulated-outcomes.ts';
import { type Site, Trial } from './trial.ts';

/** The same calls on a disk that Linux mounts. Its set-up is simulated. */
export function forLinux({ workload, schedule, settings }: Trial, avoided: readonly KnownBug[]): Trial {
  const disk = { ...workload.disk, logBlocks: Math.max(workload.disk.logBlocks, LINUX_LOG_BLOCKS) };
  if (needRoom(avoided)) disk.freeBlocks = Math.max(disk.freeBlocks, roomyDisk(workload).freeBlocks);
  return new Trial({ ...workload, disk }, schedule, settings);
}

export function performanceOf(trial: Trial, base: BlockReader, avoided: readonly KnownBug[]): Performance {
  const { settings, workload, schedule } = trial;
  return {
    base,
    settings,
    timing: workload.timing,
    seed: schedule,
    avoided,
    processes: trial.actions(),
  };
}

export class KernelTrial extends Trial {
  private readonly recorded: Recording;

  constructor(
    workload: ExplicitWorkload,
    schedule: number,
    settings: Settings,
    readonly transcript: Transcript,
  ) {
    // What follows a crash would be the simulator's doing, and say nothing about the kernel.
    super(workload, schedule, { ...settings, simulation: { ...settings.simulation, recrash: 'none' } });
    this.recorded = recordingOf(transcript, this.actions(), settings.format);
  }

  /** The set-up is part of the transcript's disk. */
  override get hasSetup(): boolean {
    return false;
  }

  override base(): Mounted {
    const image = this.recording.trace.base;
    const { damage, tree } = fsck(image);
    if (damage.length > 0 || tree === undefined)
      throw new InputError(`its transcript starts from a damaged disk: ${damage[0].message}.`);
    return { tree, image };
  }

  override record(): Recording {
    return this.recorded;
  }

  override get recording(): Recording {
    return this.recorded;
  }

  /** What a repro file needs to show a finding. */
  transcriptFor(_: Site): Transcript {
    return this.transcript;
  }

  override kindAt(site: Site): FindingKind | undefined {
    return super.kindAt(site) ?? this.unreachedAt(site)?.kind;
  }

  override findingAt(site: Site): ContractFinding | undefined {
    return super.findingAt(site) ?? this.unreachedAt(site);
  }

  /** A legal state is still a finding if the simulator never shows the observed files so. */
  private unreachedAt(site: Site): Finding | undefined {
    const { judge, crash } = this.locate(site) ?? {};
    const paths = this.workload.observe ?? [];
    if (judge === undefined || crash === undefined || paths.length === 0) return undefined;
    const { checked, recovered } = judge.judgePlainly(crash);
    const outcome = new Observer(this, paths, {}).outcomeOf(checked.tree, recovered);
    const simulated = simulatedOutcomes(this);
    if (simulated.reaches(outcome) !== false) return undefined;
    const shown = paths.map((path, at) => `${path}: ${outcome[at]}`).join('; ');
    const message = `Linux can leave ${shown}. The simulator never does, in ${plural(simulated.schedules, 'schedule')}.`;
    return { kind: 'check-failed', cause: 'outcome not simulated', message };
  }
}
