/** What a remedy is made of. */
import type { CauseName } from '../../../../reports/app-report.generated.ts';
import type { Log } from '../../../explore/program/dropped-tails.ts';
import type { Step } from '../../../record/program/program.ts';

/** A change at one place of the run. Steps are given by their indexes. */
export interface Edit {
  readonly cause: CauseName;
  /** The step that it is about, and the file or directory. */
  readonly step: number;
  readonly path: string;
  /** For an fsync of a file: the rename that it has to come before. */
  readonly before?: number;
  /** Nothing that matters lies between, so just before the rename is as good a place. */
  readonly isAdjacent?: boolean;
  /** For an fsync of a directory after a rename that another edit adds: that edit's step. Without it, this does nothing. */
  readonly needs?: number;
  /** For a name that is kept: the step that made it again. */
  readonly remakes?: number;
  /** For an fsync after a change of attributes: the file's data had not been synced either. */
  readonly hasData?: boolean;
  /** For a file that is made with O_EXCL. Its new name comes from a link, which fails as that does if the name is taken. */
  readonly isExclusive?: boolean;
  /** For a sync at the start of a recovery, of what a killed program has left in the cache. */
  readonly isAfterKill?: boolean;
  /** For a change to the reader, and to no call: it drops the damaged tails of these. */
  readonly logs?: readonly Log[];
  /** Puts steps in the place of each that it changes, or with `follows`, after it. */
  readonly steps: ReadonlyMap<number, readonly Step[]>;
  /** It only adds syncs, which can take crash states away but never add one. */
  readonly follows: boolean;
}

/** The edits that one change to the source would make: a line in a loop is mended once. */
export type Remedy = readonly Edit[];

export function isSync([{ follows }]: Remedy): boolean {
  return follows;
}
