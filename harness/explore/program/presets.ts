/**
 * Presets are choices that are made before a search begins: all of them for a plain state, and those of the files that
 * --ignore names.
 */

/**
 * Says what became of the changes that no sync had covered. A model that does not allow that fate takes the nearest one
 * that it does.
 */
export type Fate = 'kept' | 'lost';

/** A preset that is undefined leaves the choice to the search. A file is given by its id. */
export interface Presets {
  /** This applies to all names and attributes. A number keeps those up to that update, and loses the rest. */
  readonly names?: Fate | number;
  sizeOf(file: number): Fate | undefined;
  dataOf(file: number, page?: number): Fate | undefined;
  /**
   * Says whether a step of the run changes only ignored files. A crash just before it then needs no state of its own.
   */
  isIdle(step: number): boolean;
}

export const NO_PRESETS: Presets = { sizeOf: () => undefined, dataOf: () => undefined, isIdle: () => false };
