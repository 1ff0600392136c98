/**
 * A model of programs that is only a set of rules, with no simulated disk behind it. To add one, write a file that
 * exports a RuleSet, and name it in `../rule-sets.ts`. Flags, help, reports, repro files, remedies and faults follow.
 */
import type { Mode } from '../../input/modes.ts';
import type { ModelCrash } from '../../input/schemas/app-repro.generated.ts';
import type { effectsOf, Program } from '../../record/program/program.ts';
import type { EpochEnd } from './epochs.ts';
import { type Choose, type Cursor, type Family, FIRST } from './facts.ts';
import { NO_PRESETS, type Presets } from './presets.ts';
import type { Contents } from './states.ts';
import type { Walk } from './walk.ts';

/** All that code outside a model may know about how it behaves. */
export interface Traits {
  /** Any change may need a new block, so an overwrite or a rename over a file can run out of space too. */
  readonly copiesOnWrite: boolean;
  /** A sync may cover no more than its own file or directory, so a remedy may need one for each. */
  readonly syncsAreNarrow: boolean;
  /** A bug of Linux that it models, by which a returned sync can be broken. */
  readonly bug?: 'sync-past-size' | 'sync-without-flush' | undefined;
}

export interface RuleSet {
  /** Its name for --fs, in reports and in repro files. */
  readonly fs: string;
  /** For --help, such as "a model of any file system". */
  readonly summary: string;
  readonly traits: Traits;
  statesOf(program: Program, effects: ReturnType<typeof effectsOf>, mode: Mode, contents: Contents): RuleStates;
}

/** A part of a file or directory, and which of its values a crash state has. */
export type Kept = ModelCrash['kept'][number];

/** A part that has an older value than the program gave it. */
export interface Loss extends Kept {
  /** The file or directory that the part belongs to, with its latest absolute path. */
  readonly owner: { readonly path: string };
  /** The first update of the part that is missing. */
  readonly update: number;
}

/** The crash states of one program under one set of rules. */
export interface RuleStates {
  /** The finished walk over the program's calls. */
  readonly walk: Walk;
  /** The states at the end of an epoch, or at an earlier update of it. With `kept`, those parts have those values. */
  open(moment: EpochEnd, choose: Choose, kept?: readonly Kept[], presets?: Presets): RuleCursor;
}

export interface RuleCursor extends Cursor {
  /** What the choices so far have lost. */
  readonly losses: readonly Loss[];
  /** Whether the rules allow all the `kept` values that it was given. It is known once `state` has been called. */
  readonly fits: boolean;
}

/**
 * One family for each epoch has all its states. But the search goes by the number of losses, and to stop early loses many
 * parts at once. So each earlier moment is also offered, with nothing lost.
 */
export function familiesOf(states: RuleStates, presets = NO_PRESETS): Family[] {
  const { places, epochs } = states.walk;
  let next = 0;
  return epochs.list.flatMap((epoch) => {
    const { marks } = epoch;
    const families: Family[] = [];
    const first = epochs.stepsBefore(epoch);
    while (places[next + 1]?.step < first) next++;
    for (; next < epoch.updates; next++) {
      const moment = { ...epoch, updates: next };
      if (!presets.isIdle(places[next + 1].step))
        families.push({ marks, isOneState: true, open: () => states.open(moment, FIRST) });
    }
    return [...families, { marks, open: (choose) => states.open(epoch, choose, [], presets) }];
  });
}
