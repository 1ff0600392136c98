/**
 * A rule set is a model of a file system with no simulated disk behind it. To add one, write a file that exports a RuleSet,
 * and name it in `../rule-sets.ts`. The flags, the help, reports, repro files, remedies and faults then know it.
 */
import type { Mode } from '../../input/modes.ts';
import type { ModelCrash } from '../../input/schemas/app-repro.generated.ts';
import type { effectsOf, Program } from '../../record/program/program.ts';
import type { EpochEnd } from './epochs.ts';
import { type Choose, type Cursor, type Family, FIRST } from './facts.ts';
import { NO_PRESETS, type Presets } from './presets.ts';
import type { Contents } from './states.ts';
import type { Walk } from './walk.ts';

/** Traits are all that code outside a model may know about how it behaves. */
export interface Traits {
  /** Any change may need a new block, so an overwrite or a rename over a file can run out of space too. */
  readonly copiesOnWrite: boolean;
  /** A sync may cover no more than its own file or directory, so a remedy may need one for each. */
  readonly syncsAreNarrow: boolean;
  /** The model has this bug of Linux, by which a returned sync can be broken. */
  readonly bug?: 'sync-past-size' | 'sync-without-flush' | undefined;
}

export interface RuleSet {
  /** This is the model's name for --fs, in reports and in repro files. */
  readonly fs: string;
  /** --help describes the model with these words, such as "a model of any file system". */
  readonly summary: string;
  readonly traits: Traits;
  statesOf(program: Program, effects: ReturnType<typeof effectsOf>, mode: Mode, contents: Contents): RuleStates;
}

/** Names a part of a file or directory, and which of its values a crash state has. */
export type Kept = ModelCrash['kept'][number];

/** A loss is a part that has an older value than the program gave it. */
export interface Loss extends Kept {
  /** The part belongs to this file or directory, which is given by its latest absolute path. */
  readonly owner: { readonly path: string };
  /** This is the first update of the part that is missing. */
  readonly update: number;
}

/** Holds the crash states of one program under one set of rules. */
export interface RuleStates {
  /** The walk over the program's calls has finished. */
  readonly walk: Walk;
  /** Opens the states at the end of an epoch, or at an earlier update of it. The parts in `kept` have those values. */
  open(point: EpochEnd, choose: Choose, kept?: readonly Kept[], presets?: Presets): RuleCursor;
}

export interface RuleCursor extends Cursor {
  /** Lists what the choices so far have lost. */
  readonly losses: readonly Loss[];
  /** Says whether the rules allow all the `kept` values. That is known once `state` has been called. */
  readonly fits: boolean;
}

/**
 * One family for each epoch would have all the states. But the search goes by the number of losses, and an early crash
 * looks like many losses at once. So each earlier point is also offered as a family of its own, with nothing lost.
 */
export function familiesOf(states: RuleStates, presets = NO_PRESETS): Family[] {
  const { updateEnds, epochs } = states.walk;
  let next = 0;
  return epochs.list.flatMap((epoch) => {
    const { marks } = epoch;
    const families: Family[] = [];
    const first = epochs.stepsBefore(epoch);
    while (updateEnds[next + 1]?.step < first) next++;
    for (; next < epoch.updates; next++) {
      const point = { ...epoch, updates: next };
      if (!presets.isIdle(updateEnds[next + 1].step))
        families.push({ marks, isOneState: true, open: () => states.open(point, FIRST) });
    }
    return [...families, { marks, open: (choose) => states.open(epoch, choose, [], presets) }];
  });
}
