/** One workload under one schedule, through its stages: set-up, the run, and after a crash, recovery and the next mount. */

import type { BlockReader } from '../../engine/disk/block.ts';
import type { DataOptions } from '../../engine/fs/calls.ts';
import { type Recovery, recover } from '../../engine/fs/recovery/recover.ts';
import type { ContractFinding } from '../../oracles/contract/explain.ts';
import type { FindingKind } from '../../oracles/finding.ts';
import { generateWorkload } from '../../workloads/generate.ts';
import type { Workload } from '../../workloads/workload.generated.ts';
import { type Action, type ExplicitWorkload, makeExplicit, toActions } from '../../workloads/workload.ts';
import type { Crash } from '../explore/crash-space.ts';
import type { Repro } from '../input/schemas/repro.generated.ts';
import { failsWrites, type Settings, settingsOf } from '../input/settings.ts';
import type { Mounted } from '../record/base-image.ts';
import { freshDisk, logOf, mountable } from '../record/base-image.ts';
import { execute, executeRecovery, type Recording, type Session } from '../record/execute.ts';
import { executeWithFault } from '../record/write-faults.ts';
import { checkReplayed } from './inspector.ts';
import { Judge } from './judge.ts';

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

/** Whatever is wrong after a crash during recovery, the first recovery did not have it. */
export function kindInStage(stage: Stage, kind: FindingKind): FindingKind {
  return stage === 'recovery' && kind !== 'stuck' ? 'unstable-recovery' : kind;
}

export class Trial {
  private setupJudge: Judge | undefined = undefined;
  private runJudge: Judge | undefined = undefined;

  constructor(
    readonly workload: ExplicitWorkload,
    readonly schedule: number,
    readonly settings: Settings,
  ) {}

  get hasSetup(): boolean {
    return (this.workload.setup?.length ?? 0) > 0;
  }

  /** The set-up runs on a sound system whatever the settings, and only its end is checked. */
  setup(): { judge: Judge; end: Crash | undefined } {
    if (this.setupJudge === undefined) {
      const settings = settingsOf({ ...this.settings.format, options: `data=${this.settings.mount.data}` });
      const fresh = freshDisk(this.workload.disk, this.settings.format);
      const recording = execute(
        { ...this.session(fresh.image, 0), settings },
        toActions([this.workload.setup ?? []], 0, settings.format.blockSize),
      );
      this.setupJudge = new Judge(recording, fresh, settings);
    }
    const judge = this.setupJudge;
    return { judge, end: judge.runFinding ? undefined : { point: judge.space.points - 1, lost: [] } };
  }

  /** What the run starts from. The set-up must have passed. */
  base(): Mounted {
    return this.hasSetup
      ? mountable(this.setup().judge.recording.trace.finalImage())
      : freshDisk(this.workload.disk, this.settings.format);
  }

  /** Runs the workload's processes on a disk. */
  record(base: BlockReader, mount: 1 | 3 = 1): Recording {
    const run = mount === 1 && failsWrites(this.settings) ? executeWithFault : execute;
    return run(this.session(base, mount), this.actions(mount));
  }

  actions(mount: 1 | 3 = 1): Action[][] {
    return toActions(this.workload.processes, (IDS_PER_MOUNT * (mount + 1)) / 2, this.settings.format.blockSize);
  }

  run(): Judge {
    if (this.runJudge === undefined) {
      const base = this.base();
      this.runJudge = new Judge(this.record(base.image), base, this.settings);
    }
    return this.runJudge;
  }

  get recording(): Recording {
    return this.run().recording;
  }

  /** The two stages that follow a crash of the run. That state must be a sound one. */
  after(crash: Crash): { recovery: Judge; nextMount: () => Judge } {
    const { space } = this.run();
    const crashed = space.imageOf(crash);
    const log = logOf(space.trace.base);
    const plan: Recovery = recover(crashed, log, this.settings.rules, true, failsWrites(this.settings));
    const recovered = mountable(plan.image);
    const recording = executeRecovery(this.session(crashed, 2), log, plan);
    return {
      recovery: new Judge(recording, recovered, this.settings, UNCHANGED),
      nextMount: () => {
        const image = recording.trace.finalImage();
        return new Judge(this.record(image, 3), { tree: recovered.tree, image }, this.settings);
      },
    };
  }

  /** The judge that a site is in, and its own crash there. Undefined if the site does not fit this trial. */
  locate({ stage, crashes }: Site): { judge: Judge; crash: Crash | undefined } | undefined {
    if (stage === 'setup') return { judge: this.setup().judge, crash: this.setup().end };
    if (this.hasSetup && this.setup().judge.findingIn(this.setup().end) !== undefined) return undefined;
    let judge = this.run();
    let crash: Crash | undefined = crashes[0];
    if (stage !== 'run') {
      if (crash === undefined || judge.runFinding || !judge.space.allows(crash) || judge.kindOf(crash))
        return undefined;
      const later = this.after(crash);
      judge = stage === 'recovery' ? later.recovery : later.nextMount();
      crash = crashes[1];
    }
    return crash === undefined || judge.space.allows(crash) ? { judge, crash } : undefined;
  }

  /** The kind of finding at a site, if there is one. Much cheaper than `findingAt`. */
  kindAt(site: Site): FindingKind | undefined {
    const { judge, crash } = this.locate(site) ?? {};
    const kind = judge?.runFinding?.kind ?? (crash ? judge?.kindOf(crash) : judge?.unmountFinding()?.kind);
    return kind && kindInStage(site.stage, kind);
  }

  /** What is wrong at a site, if anything. */
  findingAt(site: Site): ContractFinding | undefined {
    const located = this.locate(site);
    const finding = located?.judge.findingIn(located.crash);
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
    const isDamaged = (disk: BlockReader): boolean => checkReplayed(disk).finding !== undefined;
    return { base, settings: this.settings, timing: this.workload.timing, seed: this.schedule, mount, isDamaged };
  }
}

/** Without a workload, the seed's generated one. */
export function trialOf(settings: Settings, workload: Workload | undefined, seed: number): Trial {
  const given = workload ?? generateWorkload(seed, settings.simulation, settings.format);
  const { commitSeconds } = settings.mount;
  const timing =
    commitSeconds === undefined ? given.timing : { ...given.timing, commitMicros: Math.round(commitSeconds * 1e6) };
  return new Trial(makeExplicit({ ...given, timing }, seed), seed, settings);
}
