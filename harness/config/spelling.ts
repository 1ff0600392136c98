import { closest } from 'fastest-levenshtein';

/** The end of an error message that names the nearest valid spelling. */
export function didYouMean(given: string, valid: readonly string[]): string {
  return `Did you mean "${closest(given.slice(0, 100), valid)}"?`;
}
