/** A trial on XFS, btrfs or f2fs. The kernel has recovered its crash states, and its transcript holds what came back. */
import type { ContractFinding } from '../../oracles/contract/explain.ts';
import type { FindingKind } from '../../oracles/finding.ts';
import { type Shown, SyncContract } from '../../oracles/sync-contract/sync-contract.ts';
import { plural } from '../../reports/plain-text.ts';
import type { ExplicitWorkload } from '../../workloads/workload.ts';
import { type Crash, CrashSpace } from '../explore/crash-space.ts';
import { movedTo } from '../explore/opaque-recovery.ts';
import type { RecoveredState, Recoveries, Transcript } from '../input/schemas/transcript.generated.ts';
import type { Settings } from '../input/settings.ts';
import type { Mounted } from '../record/base-image.ts';
import { demand } from '../record/linux/contents.ts';
import { BEYOND_LIMITS } from '../record/linux/listing.ts';
import { type Listing, treesOf } from '../record/linux/recoveries.ts';
import { emptyResult, type TrialOptions, type TrialResult, UNDECIDED } from './check-trial.ts';
import { errorInLog } from './judge.ts';
import { KernelTrial } from './kernel-trial.ts';
import type { Site } from './trial.ts';

export class RecoveredTrial extends KernelTrial {
  readonly space: CrashSpace;
  readonly recoveries: Recoveries;
  private readonly trees: Listing[];
  readonly contract: SyncContract;
  private readonly runFinding: ContractFinding | undefined;

  constructor(workload: ExplicitWorkload, schedule: number, settings: Settings, transcript: Transcript) {
    super(workload, schedule, settings, transcript);
    const { trace, history } = this.recording;
    const { format, mount, kernelOnly, faults, maxConfigurations } = settings;
    demand(transcript.recoveries, `a run on ${kernelOnly} needs "recoveries"`);
    this.recoveries = transcript.recoveries;
    this.space = new CrashSpace(trace, faults);
    this.trees = treesOf(this.recoveries);
    for (const { point, lost, from, until, tree = 0 } of this.recoveries.states) {
      const isInside = from <= point && point < until && until <= this.space.points && tree < this.trees.length;
      demand(isInside && lost.every(({ write }) => write < trace.writes.length), 'it has a state that its run lacks');
    }
    this.contract = new SyncContract(
      this.base(),
      history,
      { ...format, ...mount, isLinux: true, kernelOnly },
      maxConfigurations,
    );
    this.runFinding = errorInLog(transcript.errors) ?? this.contract.historyFinding;
  }

  override base(): Mounted {
    const [first] = this.trees;
    demand('tree' in first, 'it starts from a damaged disk');
    return first;
  }

  override kindAt(site: Site): FindingKind | undefined {
    return this.findingAt(site)?.kind;
  }

  override findingAt({ crashes: [crash] }: Site): ContractFinding | undefined {
    const state = crash && this.stateOf(crash);
    const finding = this.runFinding ?? (state && this.judge(state, crash.point, crash.point + 1)?.finding);
    return finding && { ...finding, message: finding.message.replace(/^[a-z]/, (letter) => letter.toUpperCase()) };
  }

  /** A repro file needs no state but its own. */
  override transcriptFor({ crashes: [crash] }: Site): Transcript {
    const { trees, contents } = this.recoveries;
    const state = crash && this.stateOf(crash);
    const own = state?.tree === undefined ? [] : [trees[state.tree]];
    const states = state ? [{ ...state, tree: own.length || undefined }] : [];
    return { ...this.transcript, recoveries: { coverage: 'sample', states, trees: [trees[0], ...own], contents } };
  }

  /** The stored state that stands for a crash. */
  stateOf(crash: Crash): RecoveredState | undefined {
    const { point } = crash;
    return this.recoveries.states.find(
      (state) =>
        state.from <= point &&
        point < state.until &&
        JSON.stringify(movedTo(this.space, state, point).lost) === JSON.stringify(crash.lost),
    );
  }

  /** Undefined if the mount failed, or the tree could not be read. */
  treeOf({ tree }: RecoveredState): Shown | undefined {
    const listing = tree === undefined ? undefined : this.trees[tree];
    return listing && 'tree' in listing ? listing : undefined;
  }

  /** Of the states that fail, it gives one that lost least. */
  check({ onlyKind, excuses }: Pick<TrialOptions, 'onlyKind' | 'excuses'>): TrialResult {
    const { space, runFinding, contract } = this;
    const { states, coverage } = this.recoveries;
    const result = { ...emptyResult(), crashPoints: space.points };
    const note = (kind: FindingKind, ...crashes: Crash[]): void => {
      const sighting = { kind, stage: 'run', crashes } as const;
      if ((onlyKind ?? kind) !== kind) return;
      if (excuses?.(sighting)) result.excused ??= sighting;
      else result.sightings.push(sighting);
    };
    if (runFinding !== undefined) {
      note(runFinding.kind);
      return result;
    }
    for (const state of states.toSorted((left, right) => left.lost.length - right.lost.length)) {
      const listing = this.trees[state.tree ?? 0];
      if ('problem' in listing && BEYOND_LIMITS.test(listing.problem)) {
        result.incomplete = `${listing.path} could not be listed: ${listing.problem}`;
        continue;
      }
      const found = this.judge(state, state.from, state.until);
      if (found !== undefined) note(found.finding.kind, movedTo(space, state, found.point));
      if (result.sightings.length > 0) break;
    }
    if (contract.undecided) result.incomplete = UNDECIDED;
    if (coverage === 'cut short')
      result.incomplete = `its sample needs more than the ${plural(states.length, 'state')} that --max-states allows`;
    const passes = result.sightings.length === 0 && (result.incomplete ?? result.excused) === undefined;
    return {
      ...result,
      exhaustive: passes && coverage === 'exhaustive',
      isSample: passes && coverage === 'sample',
      statesChecked: states.length,
      statesWithFsck: states.filter(({ complaints }) => complaints !== undefined).length,
      statesCovered: () => (coverage === 'exhaustive' ? space.countStates() : BigInt(states.length)),
    };
  }

  private judge(
    state: RecoveredState,
    from: number,
    until: number,
  ): { point: number; finding: ContractFinding } | undefined {
    const finding = damageIn(state, this.trees[state.tree ?? 0]);
    const shown = this.treeOf(state);
    return finding
      ? { point: Math.max(from, Math.min(state.point, until - 1)), finding }
      : shown && this.contract.check(shown, from, until);
  }
}

/** What is wrong with a recovery, whatever the calls were. */
export function damageIn(
  { refusal, errors = [], complaints = [] }: Pick<RecoveredState, 'refusal' | 'errors' | 'complaints'>,
  listing: Listing | undefined,
): ContractFinding | undefined {
  if (refusal !== undefined) {
    const message = [`Linux refuses to mount the disk, with ${refusal}.`, ...errors].join(' ');
    return { kind: 'recovery-failed', cause: 'mount refused', message };
  }
  if (listing !== undefined && 'problem' in listing) {
    const message = [`After recovery, ${listing.path} is damaged: ${listing.problem}.`, ...errors].join(' ');
    return { kind: 'corrupt', cause: 'damaged tree', message };
  }
  if (complaints.length === 0) return errorInLog(errors);
  return {
    kind: 'corrupt',
    cause: 'fsck objects',
    message: `After recovery and a clean unmount, fsck says: ${complaints.join(' | ')}`,
  };
}
