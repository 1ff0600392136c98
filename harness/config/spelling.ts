import { closest } from 'fastest-levenshtein';

/** The end of an error message that names the nearest valid spelling. */
export function didYouMean(given: string, valid: readonly string[]): string {
  // Case is ignored, or "SYNC" would be as near to any other word of four letters.
  const folded = valid.map((word) => word.toLowerCase());
  return `Did you mean "${valid[folded.indexOf(closest(given.slice(0, 100).toLowerCase(), folded))]}"?`;
}
