/** A mutant is one mechanical change to one source file. */
import { createHash } from 'node:crypto';
import { Random } from '../../../engine/sim/random.ts';

export interface Change {
  /** From the package's root, with forward slashes. */
  readonly file: string;
  readonly mutator: string;
  /** Offsets in the file's text. `end` is exclusive. */
  readonly start: number;
  readonly end: number;
  readonly replacement: string;
}

export interface Mutant extends Change {
  readonly id: string;
  /** The first line is 1. */
  readonly line: number;
  readonly original: string;
}

/** The text of each source file, by its path. */
export type Sources = Readonly<Record<string, string>>;

const ID_DIGITS = 10;
const SHOWN_CHARACTERS = 90;

/** No position goes into an ID, so that a label outlives edits elsewhere in the file. */
export function identify(changes: readonly Change[], sources: Sources): Mutant[] {
  const equalsSeen = new Map<string, number>();
  return changes.map((change) => {
    const { file, mutator, start, end, replacement } = change;
    const text = sources[file];
    const line = text.slice(0, start).split('\n').length;
    const original = text.slice(start, end);
    const key = JSON.stringify([file, mutator, text.split('\n')[line - 1].trim(), original, replacement]);
    const ordinal = equalsSeen.get(key) ?? 0;
    equalsSeen.set(key, ordinal + 1);
    const id = createHash('sha256').update(`${key}${ordinal}`).digest('hex').slice(0, ID_DIGITS);
    return { ...change, id, line, original };
  });
}

export function applyChange(text: string, change: Change): string {
  const replacement = takesParentheses(change) ? `(${change.replacement})` : change.replacement;
  return text.slice(0, change.start) + replacement + text.slice(change.end);
}

/** An expression must bind as the original did. But parentheses would end an optional chain, and break a statement. */
function takesParentheses({ mutator, replacement }: Change): boolean {
  if (mutator === 'BlockStatement' || mutator === 'OptionalChaining') return false;
  return !(mutator === 'ConditionalExpression' && /^(case|default|for)\b/.test(replacement));
}

export function describeChange({ original, replacement }: Mutant): string {
  const shown = (code: string): string => {
    const flat = code.replace(/\s+/g, ' ');
    return flat.length > SHOWN_CHARACTERS ? `${flat.slice(0, SHOWN_CHARACTERS - 3)}...` : flat;
  };
  return `${shown(original)} -> ${shown(replacement)}`;
}

/** Uniform and without replacement. A larger sample with the same seed starts with the smaller one. */
export function sample<T>(items: readonly T[], size: number, seed: number): T[] {
  const random = new Random(seed, 'mutants');
  const left = [...items];
  const drawn: T[] = [];
  while (drawn.length < size && left.length > 0) drawn.push(...left.splice(random.below(left.length), 1));
  return drawn;
}
