/** Choices that are made before a search begins: all of them for a plain state, and those of the files that --ignore names. */

/** What became of changes that no sync had covered. Where a model does not allow that, it takes the nearest that it does. */
export type Fate = 'kept' | 'lost';

/** Undefined leaves a choice to the search. A file is given by its id. */
export interface Presets {
  /** For all names and attributes. A number keeps those up to that update, and loses the rest. */
  readonly names?: Fate | number;
  sizeOf(file: number): Fate | undefined;
  dataOf(file: number, page?: number): Fate | undefined;
  /** Whether a step of the run changes only ignored files. A crash just before it then needs no state of its own. */
  isIdle(step: number): boolean;
}

export const NO_PRESETS: Presets = { sizeOf: () => undefined, dataOf: () => undefined, isIdle: () => false };
