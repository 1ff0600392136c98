/** Explores a trial: every crash state of its run, and for some states, every crash state of what follows. */
import { Random } from '../../engine/sim/random.ts';
import type { FindingKind } from '../../oracles/finding.ts';
import type { Crash } from '../explore/crash-space.ts';
import { dirtyTailIn } from './dirty-tail.ts';
import type { Coverage, Examination, Listener } from './examination.ts';
import { kindInStage, type Site, type Stage, type Trial } from './trial.ts';

/** One seed in so many crashes again, from one recovered state. */
export const RECRASH_ONE_IN = 8;

export interface Sighting extends Site {
  readonly kind: FindingKind;
}

export interface TrialOptions {
  /** Go on after a finding, and keep the first of each kind. */
  readonly everyKind?: boolean;
  /** Look for this kind alone. */
  readonly onlyKind?: FindingKind;
  /** Sees each leaf of the run. */
  readonly leaf?: Listener['leaf'];
}

export interface TrialResult {
  readonly sightings: Sighting[];
  /** Why not every state was covered, if a finding is not the reason. */
  incomplete: string | undefined;
  exhaustive: boolean;
  crashPoints: number;
  statesChecked: number;
  readonly statesCovered: () => bigint;
  recrashedStates: number;
  revokedReplays: number;
  orphanCleanups: number;
  staleStates: number;
  /** The first state of the run that shows stale bytes which the contract allows. */
  staleExample: Crash | undefined;
}

export function checkTrial(trial: Trial, options: TrialOptions = {}): TrialResult {
  const { maxStates, recrash } = trial.settings.simulation;
  const coverages: Coverage['covered'][] = [];
  const result: TrialResult = {
    sightings: [],
    incomplete: undefined,
    exhaustive: true,
    crashPoints: 0,
    statesChecked: 0,
    statesCovered: () => coverages.reduce((sum, covered) => sum + covered(), 0n),
    recrashedStates: 0,
    revokedReplays: 0,
    orphanCleanups: 0,
    staleStates: 0,
    staleExample: undefined,
  };
  const isOver = (): boolean => result.incomplete !== undefined || (result.sightings.length > 0 && !options.everyKind);

  const explore = (examination: Examination, stage: Stage, before: Crash[], extras: Partial<Listener> = {}): void => {
    const kindHere = (kind: FindingKind): FindingKind => kindInStage(stage, kind);
    const listener: Listener = {
      wants: (kind) =>
        (options.onlyKind ?? kindHere(kind)) === kindHere(kind) &&
        !result.sightings.some((seen) => seen.kind === kindHere(kind)),
      found(kind, crash) {
        result.sightings.push({
          kind: kindHere(kind),
          stage,
          crashes: crash === undefined ? before : [...before, crash],
        });
        return options.everyKind ? undefined : 'stop';
      },
      stopsAtFirst: !options.everyKind,
      leaf: extras.leaf,
      stale: extras.stale,
    };
    const { leaves, end, covered } = examination.explore(listener, maxStates - result.statesChecked);
    result.crashPoints += examination.space.points;
    result.statesChecked += leaves;
    if (recrash === 'all') {
      // Thousands of examinations must not be kept alive for the sake of a number.
      const count = covered();
      coverages.push(() => count);
    } else coverages.push(covered);
    result.exhaustive &&= end === 'exhausted';
    if (end === 'budget')
      result.incomplete = `it needs more than the ${maxStates} checked states that --max-states allows`;
    if (end === 'undecided')
      result.incomplete = 'a state looks illegal, but the history has too many linearizations to rule them all out';
  };

  if (trial.hasSetup) {
    const { examination, end } = trial.setup();
    const kind = end === undefined ? examination.runFinding?.kind : examination.kindOf(end);
    if (kind !== undefined) {
      if ((options.onlyKind ?? kind) === kind) result.sightings.push({ kind, stage: 'setup', crashes: [] });
      return { ...result, exhaustive: false };
    }
  }

  const random = new Random(trial.schedule, 'recrash');
  const sampled = recrash === 'share' && random.below(RECRASH_ONE_IN) === 0;
  const recrashFrom: Crash[] = [];
  let weightSoFar = 0;
  explore(trial.run(), 'run', [], {
    leaf(explorer, inspection, isLegal) {
      const { replay, checked } = inspection;
      if (replay.revokedCopies > 0) result.revokedReplays++;
      if (checked.orphans > 0) result.orphanCleanups++;
      options.leaf?.(explorer, inspection, isLegal);
      if (!isLegal || !(sampled || recrash === 'all')) return;
      // A weighted reservoir of one, which favours states that give recovery, or the next mount, work to do.
      const tail = dirtyTailIn(explorer, inspection);
      const weight = 1 + 4 * Math.min(1, replay.bindings.size) + 8 * Math.min(1, checked.orphans) + (tail ? 16 : 0);
      weightSoFar += weight;
      if (sampled && random.below(weightSoFar) >= weight) return;
      const { from, until } = tail ?? explorer;
      recrashFrom[sampled ? 0 : recrashFrom.length] = explorer.stateAt(
        random.between(Math.max(from, explorer.from), Math.min(until, explorer.until) - 1),
        tail ? [tail] : [],
        random,
      );
    },
    stale(state) {
      result.staleStates++;
      result.staleExample ??= state();
    },
  });

  for (const crash of recrashFrom) {
    if (isOver()) break;
    // Where some kinds are not looked for, a leaf without a sighting may still be illegal.
    if ((options.everyKind || options.onlyKind) && trial.run().kindOf(crash) !== undefined) continue;
    result.recrashedStates++;
    const { recovery, nextMount } = trial.after(crash);
    explore(recovery, 'recovery', [crash]);
    if (!isOver() && recovery.runFinding === undefined) explore(nextMount(), 'next-mount', [crash]);
  }
  return result;
}
