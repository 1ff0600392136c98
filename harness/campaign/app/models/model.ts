/**
 * A model of programs says which crash states a program's calls can leave, how to make one of them again, and how to
 * word it. No code outside this folder asks which model it has: whatever else differs between them is a trait.
 */

import type { Reproducer } from '../../../explain/program/scene.ts';
import type { CrashLocation, Family } from '../../../explore/program/facts.ts';
import type { PlainStates } from '../../../explore/program/plain-states.ts';
import type { Presets } from '../../../explore/program/presets.ts';
import type { Contents } from '../../../explore/program/states.ts';
import type { Walk } from '../../../explore/program/walk.ts';
import type { Search } from '../../../judge/program/search.ts';
import type { Work } from '../../../pacing.ts';
import type { Campaign } from '../../campaign.ts';
import type { LoadedProgram } from '../loaded-program.ts';

export interface Model extends Reproducer {
  /** What a sentence about one failure calls it, such as "this mode". */
  readonly title: string;
  sourceOf(campaign: Campaign, loaded: LoadedProgram, seed: number, contents: Contents): Work<Source>;
}

/** The crash states of one program in one model. */
export interface Source {
  /** What the model's rules had to say about the calls. */
  readonly rules: Pick<Walk, 'refusal' | 'notes'>;
  readonly counts: { schedules: number; crashPoints: number; states: bigint };
  /** A state in which the file system itself is damaged. It ends the search. */
  readonly damaged?: (CrashLocation & { readonly marks: number }) | undefined;
  /** Why not every state was given to the search. */
  readonly incomplete?: string | undefined;
  /** For states that come only from a walk of the simulated disk. After an interrupt it throws the signal's reason. */
  feed(search: Search): Promise<void>;
  /** Gives it a few more states, got in another way: any, or one of those that are given. */
  witness(search: Search, among?: readonly Family[]): Promise<void>;
  /** Both are undefined where the states come only from a walk of the simulated disk. */
  plainStates(ignored: Presets): PlainStates | undefined;
  families(ignored?: Presets): Family[] | undefined;
  /** The state in which all that the program did is stored. Undefined if the model refused a call. */
  end(): Promise<CrashLocation | undefined>;
}
