/** One workload under one schedule, through its stages: set-up, the run, and after a crash, recovery and the next mount. */
import type { BlockReader } from '../../engine/disk/block.ts';
import type { DataOptions, Format } from '../../engine/fs/calls.ts';
import type { DiskShape } from '../../engine/fs/disk-plan.ts';
import { mkfs } from '../../engine/fs/mkfs.ts';
import { type Recovery, recover } from '../../engine/fs/recovery/recover.ts';
import { invariant } from '../../engine/sim/errors.ts';
import type { ContractFinding } from '../../oracles/contract/explain.ts';
import type { FindingKind } from '../../oracles/finding.ts';
import { fsck } from '../../oracles/fsck/fsck.ts';
import { type ExplicitWorkload, toActions } from '../../workloads/workload.ts';
import { type Settings, settingsOf } from '../config/settings.ts';
import type { Crash } from '../explore/crash-space.ts';
import type { Repro } from '../repro/repro.generated.ts';
import { Examination, type Mounted } from './examination.ts';
import { execute, executeRecovery, logOf, type Recording, type Session } from './execute.ts';

export type Stage = Repro['stage'];

/** Where a finding is: its stage, and the crashes that lead to it. */
export interface Site {
  readonly stage: Stage;
  readonly crashes: readonly Crash[];
}

/** Each mount's writes get bytes of their own. A workload has fewer calls than this. */
export const IDS_PER_MOUNT = 5400;
/** With no calls and this mode, the contract asks for exactly the tree that it starts from. */
const UNCHANGED: DataOptions = { data: 'journal', delalloc: false, autoDaAlloc: true, dioreadNolock: false };
const FORMATTED_KEPT = 16;

const formatted = new Map<string, Mounted>();

/** A fresh file system. It is formatted once and shared. */
export function freshDisk(shape: DiskShape, format: Format): Mounted {
  const { freeBlocks, freeInodes, logBlocks, blocksPerGroup, firstSequence } = shape;
  const key = [format.fs, format.blockSize, freeBlocks, freeInodes, logBlocks, blocksPerGroup, firstSequence].join();
  let mounted = formatted.get(key);
  if (mounted === undefined) {
    if (formatted.size >= FORMATTED_KEPT) formatted.clear();
    mounted = mountable(mkfs(shape, format));
    formatted.set(key, mounted);
  }
  return mounted;
}

/** For an image that is known to be sound. */
export function mountable(image: BlockReader): Mounted {
  const { damage, tree } = fsck(image);
  invariant(damage.length === 0 && tree !== undefined, `a disk that should be sound is not: ${damage[0]?.message}`);
  return { tree, image };
}

/** Whatever is wrong after a crash during recovery, the first recovery did not have it. */
export function kindInStage(stage: Stage, kind: FindingKind): FindingKind {
  return stage === 'recovery' && kind !== 'stuck' ? 'unstable-recovery' : kind;
}

export class Trial {
  private setupExamination: Examination | undefined = undefined;
  private runExamination: Examination | undefined = undefined;

  constructor(
    readonly workload: ExplicitWorkload,
    readonly schedule: number,
    readonly settings: Settings,
  ) {}

  get hasSetup(): boolean {
    return (this.workload.setup?.length ?? 0) > 0;
  }

  /** The set-up runs on a sound system whatever the settings, and only its end is checked. */
  setup(): { examination: Examination; end: Crash | undefined } {
    if (this.setupExamination === undefined) {
      const settings = settingsOf({ ...this.settings.format, options: `data=${this.settings.mount.data}` });
      const fresh = freshDisk(this.workload.disk, this.settings.format);
      const recording = execute(
        { ...this.session(fresh.image, 0), settings },
        toActions([this.workload.setup ?? []], 0, settings.format.blockSize),
      );
      this.setupExamination = new Examination(recording, fresh, settings);
    }
    const examination = this.setupExamination;
    return { examination, end: examination.runFinding ? undefined : { point: examination.space.points - 1, lost: [] } };
  }

  /** What the run starts from. The set-up must have passed. */
  base(): Mounted {
    return this.hasSetup
      ? mountable(this.setup().examination.recording.trace.finalImage())
      : freshDisk(this.workload.disk, this.settings.format);
  }

  /** Runs the workload's processes on a disk. */
  record(base: BlockReader, mount: 1 | 3 = 1): Recording {
    const firstId = (IDS_PER_MOUNT * (mount + 1)) / 2;
    return execute(this.session(base, mount), toActions(this.workload.processes, firstId, base.blockSize));
  }

  run(): Examination {
    if (this.runExamination === undefined) {
      const base = this.base();
      this.runExamination = new Examination(this.record(base.image), base, this.settings);
    }
    return this.runExamination;
  }

  /** The two stages that follow a crash of the run. That state must be a sound one. */
  after(crash: Crash): { recovery: Examination; nextMount: () => Examination } {
    const { space } = this.run();
    const crashed = space.imageOf(crash);
    const log = logOf(space.trace.base);
    const plan: Recovery = recover(crashed, log, this.settings.rules);
    const recovered = mountable(plan.image);
    const recording = executeRecovery(this.session(crashed, 2), log, plan);
    return {
      recovery: new Examination(recording, recovered, this.settings, UNCHANGED),
      nextMount: () => {
        const image = recording.trace.finalImage();
        return new Examination(this.record(image, 3), { tree: recovered.tree, image }, this.settings);
      },
    };
  }

  /** The examination that a site is in, and its own crash there. Undefined if the site does not fit this trial. */
  locate({ stage, crashes }: Site): { examination: Examination; crash: Crash | undefined } | undefined {
    if (stage === 'setup') return { examination: this.setup().examination, crash: this.setup().end };
    if (this.hasSetup && this.setup().examination.findingIn(this.setup().end) !== undefined) return undefined;
    let examination = this.run();
    let crash: Crash | undefined = crashes[0];
    if (stage !== 'run') {
      if (
        crash === undefined ||
        examination.runFinding ||
        !examination.space.allows(crash) ||
        examination.kindOf(crash)
      )
        return undefined;
      const later = this.after(crash);
      examination = stage === 'recovery' ? later.recovery : later.nextMount();
      crash = crashes[1];
    }
    return crash === undefined || examination.space.allows(crash) ? { examination, crash } : undefined;
  }

  /** The kind of finding at a site, if there is one. Much cheaper than `findingAt`. */
  kindAt(site: Site): FindingKind | undefined {
    const { examination, crash } = this.locate(site) ?? {};
    const kind =
      examination?.runFinding?.kind ?? (crash ? examination?.kindOf(crash) : examination?.unmountFinding()?.kind);
    return kind && kindInStage(site.stage, kind);
  }

  /** What is wrong at a site, if anything. */
  findingAt(site: Site): ContractFinding | undefined {
    const located = this.locate(site);
    const finding = located?.examination.findingIn(located.crash);
    if (finding === undefined) return undefined;
    const message = finding.message.replace(/^[a-z]/, (letter) => letter.toUpperCase()).replace(/\.?$/, '.');
    if (kindInStage(site.stage, finding.kind) === finding.kind) return { ...finding, message };
    return {
      kind: 'unstable-recovery',
      cause: 'a second recovery differs',
      message: `A crash during recovery changed its result. ${message}`,
    };
  }

  private session(base: BlockReader, mount: number): Session {
    return { base, settings: this.settings, timing: this.workload.timing, seed: this.schedule, mount };
  }
}
