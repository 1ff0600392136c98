/** Explores a trial: every crash state of its run, and for some states, every crash state of what follows. */

import { invariant } from '../../engine/sim/errors.ts';
import { Random } from '../../engine/sim/random.ts';
import type { FindingKind } from '../../oracles/finding.ts';
import { plural } from '../../reports/plain-text.ts';
import type { Crash } from '../explore/crash-space.ts';
import type { Coverage, Judge, Listener } from './judge.ts';
import { RecrashSample } from './recrash.ts';
import { kindInStage, type Site, type Stage, type Trial } from './trial.ts';
import { Witness } from './witness.ts';

export interface Sighting extends Site {
  readonly kind: FindingKind;
}

export interface TrialOptions {
  /** Go on after a finding, and keep the first of each kind. */
  readonly everyKind?: boolean;
  /** Look for this kind alone. */
  readonly onlyKind?: FindingKind;
  /** Whether a finding is to be passed over. The search then goes on, and the seed does not count as covered. */
  readonly excuses?: ((sighting: Sighting) => boolean) | undefined;
  /** Sees each leaf of the run. */
  readonly leaf?: Listener['leaf'];
}

export interface TrialResult {
  sightings: Sighting[];
  /** The first that was passed over. */
  excused?: Sighting | undefined;
  /** Why not every state was covered, if a finding is not the reason. */
  incomplete: string | undefined;
  /** A state looked illegal, and not every order of the calls could be ruled out. */
  undecided: boolean;
  exhaustive: boolean;
  /** Only where the kernel recovers: it passed on a sample of its states, and on so many its fsck ran. */
  isSample?: boolean;
  statesWithFsck?: number;
  crashPoints: number;
  statesChecked: number;
  statesFromBytes: number;
  statesCovered: () => bigint;
  recrashedStates: number;
  revokedReplays: number;
  orphanCleanups: number;
  staleStates: number;
  /** The first state of the run that shows stale bytes which the contract allows. */
  staleExample: Crash | undefined;
}

interface Watchers extends Pick<Listener, 'leaf' | 'stale'> {
  readonly witness?: Witness;
}

export const UNDECIDED = 'a state looks illegal, but the history has too many linearizations to rule them all out';

export function emptyResult(): TrialResult {
  return {
    sightings: [],
    incomplete: undefined,
    undecided: false,
    exhaustive: false,
    crashPoints: 0,
    statesChecked: 0,
    statesFromBytes: 0,
    statesCovered: () => 0n,
    recrashedStates: 0,
    revokedReplays: 0,
    orphanCleanups: 0,
    staleStates: 0,
    staleExample: undefined,
  };
}

/** Counts in another run of the same seed. Its finding, or its reason to be incomplete, becomes the seed's. */
export function addResult(result: TrialResult, other: TrialResult): void {
  const covered = result.statesCovered() + other.statesCovered();
  result.statesCovered = () => covered;
  result.crashPoints += other.crashPoints;
  result.statesChecked += other.statesChecked;
  result.statesFromBytes += other.statesFromBytes;
  result.staleStates += other.staleStates;
  if (other.statesWithFsck !== undefined) result.statesWithFsck = (result.statesWithFsck ?? 0) + other.statesWithFsck;
  result.isSample =
    [result, other].every((each) => each.exhaustive || each.isSample) && (result.isSample || other.isSample);
  result.exhaustive &&= other.exhaustive;
  result.incomplete ??= other.incomplete;
  result.sightings = other.sightings;
}

export function checkTrial(trial: Trial, options: TrialOptions = {}): TrialResult {
  const check = new TrialCheck(trial, options);
  if (check.hasSoundSetup()) check.exploreSecondCrashes(check.exploreRun());
  return check.result;
}

class TrialCheck {
  private readonly coverages: Coverage['covered'][] = [];
  readonly result: TrialResult = {
    ...emptyResult(),
    exhaustive: true,
    statesCovered: () => this.coverages.reduce((sum, covered) => sum + covered(), 0n),
  };

  constructor(
    private readonly trial: Trial,
    private readonly options: TrialOptions,
  ) {}

  hasSoundSetup(): boolean {
    const { trial, options, result } = this;
    if (!trial.hasSetup) return true;
    const { judge, end } = trial.setup();
    const kind = end === undefined ? judge.runFinding?.kind : judge.kindOf(end);
    if (kind === undefined) return true;
    if ((options.onlyKind ?? kind) === kind) result.sightings.push({ kind, stage: 'setup', crashes: [] });
    result.exhaustive = false;
    return false;
  }

  /** Explores every crash state of the run. Returns those from which the power is to fail again. */
  exploreRun(): readonly Crash[] {
    const { trial, options, result } = this;
    const witness = new Witness(trial.run(), new Random(trial.schedule, 'witness'));
    const { recrash } = trial.settings.simulation;
    const again = new RecrashSample(recrash, new Random(trial.schedule, 'recrash'), trial.workload.timing.crashAgain);
    this.explore(trial.run(), 'run', [], {
      leaf(explorer, inspection, isLegal) {
        const { replay, checked } = inspection;
        if (replay.revokedCopies > 0) result.revokedReplays++;
        if (checked.orphans > 0) result.orphanCleanups++;
        options.leaf?.(explorer, inspection, isLegal);
        witness.see(explorer, inspection);
        if (isLegal) again.see(explorer, inspection);
      },
      stale(state) {
        result.staleStates++;
        result.staleExample ??= state();
      },
      witness,
    });
    return again.crashes;
  }

  /** From each of these states, explores a crash during its recovery, and one during the next mount. */
  exploreSecondCrashes(crashes: readonly Crash[]): void {
    const { trial, options, result } = this;
    for (const crash of crashes) {
      if (this.isOver) break;
      // Its leaf had no sighting. But some kinds may not be looked for, and the plain recovery has the last word.
      const kind = trial.run().kindOf(crash);
      result.statesFromBytes++;
      if (kind !== undefined) {
        if (!options.everyKind && !options.onlyKind) result.sightings.push({ kind, stage: 'run', crashes: [crash] });
        continue;
      }
      result.recrashedStates++;
      const { recovery, nextMount } = trial.after(crash);
      this.explore(recovery, 'recovery', [crash]);
      if (!this.isOver && recovery.runFinding === undefined) this.explore(nextMount(), 'next-mount', [crash]);
    }
  }

  private get wantsSightings(): boolean {
    return this.options.everyKind === true || this.result.sightings.length === 0;
  }

  private get isOver(): boolean {
    return this.result.incomplete !== undefined || !this.wantsSightings;
  }

  /** `before` has the crashes that led to this stage. */
  private explore(judge: Judge, stage: Stage, before: Crash[], { leaf, stale, witness }: Watchers = {}): void {
    const { result } = this;
    const { maxStates, recrash } = this.trial.settings.simulation;
    const listener = { ...this.listenerFor(stage, before), leaf, stale };
    const { leaves, end, covered } = judge.explore(listener, maxStates - result.statesChecked);
    result.crashPoints += judge.space.points;
    result.statesChecked += leaves;
    // Thousands of judges must not be kept alive for the sake of a number.
    this.coverages.push(recrash === 'all' ? constant(covered()) : covered);
    result.exhaustive &&= end === 'exhausted';
    if (end === 'budget') {
      result.incomplete =
        result.statesChecked < maxStates
          ? 'a torn block has too many mixtures of sectors to list'
          : `it needs more than the ${plural(maxStates, 'checked state')} that --max-states allows`;
    }
    if (witness !== undefined && leaves > 0 && this.wantsSightings) this.consult(witness, listener);
    if (end === 'exhausted' && judge.contract?.undecided) {
      result.incomplete = UNDECIDED;
      [result.undecided, result.exhaustive] = [true, false];
    }
  }

  private listenerFor(stage: Stage, before: Crash[]): Listener {
    const { options, result } = this;
    const kindHere = (kind: FindingKind): FindingKind => kindInStage(stage, kind);
    return {
      wants: (kind) =>
        (options.onlyKind ?? kindHere(kind)) === kindHere(kind) &&
        !result.sightings.some((seen) => seen.kind === kindHere(kind)),
      found(kind, crash) {
        const sighting = { kind: kindHere(kind), stage, crashes: crash === undefined ? before : [...before, crash] };
        if (options.excuses?.(sighting)) {
          [result.excused, result.exhaustive] = [result.excused ?? sighting, false];
          return undefined;
        }
        result.sightings.push(sighting);
        return options.everyKind ? undefined : 'stop';
      },
      stopsAtFirst: !options.everyKind && options.excuses === undefined,
    };
  }

  /** Takes the witness's states through the plain recovery, and hands on what that finds. */
  private consult(witness: Witness, listener: Listener): void {
    const { violations, disagreement } = witness.testify();
    this.result.statesFromBytes += witness.states;
    invariant(
      disagreement === undefined || violations.length > 0 || this.options.onlyKind !== undefined,
      `the explorer and the plain recovery disagree: ${disagreement}`,
    );
    for (const { kind, crash } of violations) {
      if (!listener.wants(kind)) continue;
      // The explorer took this state for another, so it has not covered it.
      this.result.exhaustive = false;
      if (listener.found(kind, crash) === 'stop') return;
    }
  }
}

function constant(count: bigint): () => bigint {
  return () => count;
}
