import { distance } from 'fastest-levenshtein';
import { InputError } from '../../engine/sim/errors.ts';

const MOST_LISTED = 24;

/** The end of an error message: a valid spelling that is near enough to be what was meant, or else the choices. */
export function didYouMean(given: string, valid: readonly (string | number)[]): string {
  const near = nearSpelling(given, valid.map(String));
  if (near !== undefined) return `Did you mean "${near}"?`;
  return valid.length > MOST_LISTED || valid.length === 0 ? '' : `The choices: ${valid.join(', ')}.`;
}

export function nearSpelling(given: string, valid: readonly string[]): string | undefined {
  // Case and separators are ignored, or "SYNC" would be as near to any other word of four letters.
  const fold = (word: string): string => word.slice(0, 100).toLowerCase().replace(/[-_]/g, '');
  const word = fold(given);
  let nearest: string | undefined;
  // Two swapped letters count as two edits.
  let least = 1 + (word.length < 5 ? 1 : word.length < 12 ? 2 : 3);
  for (const candidate of valid) {
    const edits = distance(word, fold(candidate));
    if (edits < least) [nearest, least] = [candidate, edits];
  }
  return nearest;
}

export function oneOf<Value extends string>(what: string, valid: readonly Value[]): (text: string) => Value {
  return (text) => {
    const value = valid.find((each) => each === text);
    if (value === undefined) throw new InputError(`Unknown ${what} "${text}". ${didYouMean(text, valid)}`);
    return value;
  };
}
