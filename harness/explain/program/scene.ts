/** What explaining and replaying a failure ask of a model of programs. */

import type { Format } from '../../../engine/fs/calls.ts';
import type { DiskShape } from '../../../engine/fs/disk-plan.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Finding } from '../../../oracles/finding.ts';
import type { CrashLocation, Cursor } from '../../explore/program/facts.ts';
import type { Traits } from '../../explore/program/rule-set.ts';
import type { Contents } from '../../explore/program/states.ts';
import type { Uncrashed } from '../../explore/program/uncrashed.ts';
import type { Mode } from '../../input/modes.ts';
import type { AppRepro } from '../../input/schemas/app-repro.generated.ts';
import type { CrashedDisk } from '../../judge/linux-tree.ts';
import type { Work } from '../../pacing.ts';
import type { Start } from '../../record/program/execution.ts';
import type { Program } from '../../record/program/program.ts';
import type { Listing } from './describe.ts';

/** The half of a model that makes one of its crash states again. */
export interface Reproducer extends Mode {
  readonly traits: Traits;
  /** It throws CrashMisfit if the program has no such state. */
  reproduce(given: AppReproduction, prepared: Prepared, contents: Contents, listing: Listing): Work<Scene>;
  /** Where the power fails in a repro file. It throws an InputError if the fields for that are missing. */
  crashIn(repro: AppRepro): CrashLocation;
  /** The size of the simulated disk, for a repro file to keep. */
  diskFor(program: Program): DiskShape | undefined;
}

/** All that is needed to see a failure again. */
export interface AppReproduction<Model extends Reproducer = Reproducer> {
  readonly program: Program;
  readonly mode: Model;
  readonly where: CrashLocation;
  readonly seed: number;
  /** How many marks had been made. */
  readonly marks: number;
}

/** What has been worked out about the program already. */
export interface Prepared {
  startOn(format: Format): Work<Start>;
  uncrashed(contents: Contents): Work<Uncrashed>;
}

/** One crash state, made again. */
export interface Scene {
  readonly disk?: CrashedDisk;
  /** Undefined if the file system itself is damaged, which `damage` then words. */
  readonly open: (() => Cursor) | undefined;
  readonly damage?: Finding | undefined;
  /** Whether the step with this index had begun when the power failed. */
  began(step: number): boolean;
  /** For a step that had: whether what it did to names, sizes and attributes was stored. */
  keeps(step: number): boolean;
  /** The ids of its entries are those of the nodes in the program's effects. */
  readonly hasNodeIds: boolean;
  /** When the power failed, and what was lost. */
  describe(): string;
}

export class CrashMisfit extends InputError {
  constructor() {
    super('The stored crash does not fit these calls and options. Run the test again.');
  }
}

export const BEFORE_ALL = 'Power failed before the first call, so this is the state that the setup left.';
