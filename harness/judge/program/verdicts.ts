/**
 * Keeps the verdicts that a check has given, in a decision tree. Each is kept with the facts that the check saw, and
 * holds for any state that agrees on those, in any mode, under any schedule or remedy. A run that was not traced may
 * have seen anything, so its verdict holds only for the identical state.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { digest } from '../../digest.ts';
import {
  ABSENT,
  type Cursor,
  type Fact,
  namesIn,
  nodeValue,
  Path,
  type Seen,
  statValue,
  type Value,
} from '../../explore/program/facts.ts';
import type { ContentId, Contents, Entry, State } from '../../explore/program/states.ts';
import type { CheckResult, Complaint } from './checks/checks.ts';
import type { Output } from './outputs.ts';

/** Holds the marks that had been made, and if there is no check, what judges a state after them. */
export interface MarkPrefix {
  /** Marks with equal ids give one state the same result. A dump does not see the marks, so all its ids are equal. */
  readonly id: number;
  list(): string[];
  /** The default rule takes the place of a run of the check. */
  readonly inspect?: (state: State) => CheckResult;
  readonly dump?: {
    judge(output: Output): Complaint | undefined;
    /** Throws if the dump no longer prints what it did on the uncrashed folder. */
    demandSteady(): Promise<void>;
  };
}

/** A dump's output is kept in place of a verdict on it, since what is legal before a mark can be illegal after it. */
interface Verdict {
  readonly complaint: Complaint | undefined;
  readonly output: Output | undefined;
  readonly wrote: boolean;
  /** The verdict comes from a run that was alone, or needs no such run. */
  readonly isConfirmed: boolean;
}

export type Question = Fact | 'marks';

/**
 * A class holds the states that a check cannot tell apart. Until it has run on one of them, they are those that no
 * earlier run covers.
 */
export class StateClass {
  verdict: Verdict | undefined = undefined;
  /** The run saw these facts beyond those that lead here, and got these `answers`. */
  readonly questions: Question[] = [];
  readonly answers: Value[] = [];
  private others: Map<string, StateClass> | undefined = undefined;

  complaintAfter({ dump }: MarkPrefix): Complaint | undefined {
    const { complaint, output } = this.verdict ?? {};
    return complaint ?? (output && dump?.judge(output));
  }

  /** Returns the class of the states that agree up to the question with this index, and then give another answer. */
  otherwise(index: number, answer: Value): StateClass {
    this.others ??= new Map();
    const key = `${index} ${answer}`;
    const other = this.others.get(key) ?? new StateClass();
    this.others.set(key, other);
    return other;
  }
}

const ENTRY_KEYS = new WeakMap<Entry, string>();

function keyOf(entry: Entry): string {
  const { path, inode, size, pages } = entry;
  const key = ENTRY_KEYS.get(entry) ?? JSON.stringify([path, nodeValue(entry, inode), statValue(inode), size, pages]);
  ENTRY_KEYS.set(entry, key);
  return key;
}

export class Verdicts {
  private readonly first = new StateClass();
  /** Maps the digest of a state and its marks to the class that holds only that state. */
  private readonly identical = new Map<string, StateClass>();
  private readonly top = new Path();
  private readonly markIds = new Map<string, number>();

  constructor(private readonly contents: Contents) {}

  /** Returns the marks that a check gets after none, one, two and so on of these names. */
  prefixesOf(names: readonly string[]): MarkPrefix[] {
    const prefixes: MarkPrefix[] = [{ id: 0, list: () => [] }];
    for (const [at, name] of names.entries()) {
      const key = `${prefixes[at].id} ${name}`;
      if (!this.markIds.has(key)) this.markIds.set(key, this.markIds.size + 1);
      prefixes.push({ id: this.markIds.get(key) as number, list: () => names.slice(0, at + 1) });
    }
    return prefixes;
  }

  /**
   * Asks the cursor what the check would, and returns the class of its state. `onQuestion` gets each question first,
   * and can end the walk early by returning true.
   */
  follow(cursor: Cursor, marks: MarkPrefix, onQuestion?: (question: Question) => unknown): StateClass {
    let stateClass = this.first;
    for (let at = 0; at < stateClass.questions.length; ) {
      const question = stateClass.questions[at];
      if (onQuestion?.(question) === true) break;
      const answer = this.answer(question, cursor, marks);
      if (answer === stateClass.answers[at]) at++;
      else [stateClass, at] = [stateClass.otherwise(at, answer), 0];
    }
    return stateClass;
  }

  /** Works like `follow`. If the class has no verdict yet, this also adds the facts in `seen` to its questions. */
  extend(cursor: Cursor, marks: MarkPrefix, seen: Seen): StateClass {
    const asked = new Set<Question>();
    const stateClass = this.follow(cursor, marks, (question) => asked.add(question));
    for (const question of stateClass.verdict === undefined ? this.questionsIn(seen) : []) {
      if (asked.size === asked.add(question).size) continue;
      stateClass.questions.push(question);
      stateClass.answers.push(this.answer(question, cursor, marks));
    }
    return stateClass;
  }

  /** Returns the class that holds just this state, and whether the state is met for the first time. */
  ofIdentical(state: State, marks: MarkPrefix): { stateClass: StateClass; isNew: boolean } {
    const key = digest(`${marks.id}`, state.map(keyOf).sort().join());
    const known = this.identical.get(key);
    const stateClass = known ?? new StateClass();
    this.identical.set(key, stateClass);
    return { stateClass, isNew: known === undefined };
  }

  /** Asks a cursor every fact of its first state. */
  askEverything(cursor: Cursor, path = this.top): void {
    cursor.valueOf(path.fact('node'));
    cursor.valueOf(path.fact('stat'));
    const size = cursor.valueOf(path.fact('size'));
    for (let index = 0; index * PAGE_BYTES < Number(size); index++) cursor.valueOf(path.fact('page', index));
    const names = size === ABSENT ? cursor.valueOf(path.fact('names')) : '';
    if (names !== '' && names !== ABSENT)
      for (const name of namesIn(names)) this.askEverything(cursor, path.child(name));
  }

  answer(question: Question, cursor: Cursor, marks: MarkPrefix): Value {
    if (question === 'marks') return marks.id;
    const value = cursor.valueOf(question);
    const { part } = question;
    return part === undefined || value === ABSENT
      ? value
      : this.contents.idOfPart(value as ContentId, part.start, part.end);
  }

  private *questionsIn(seen: Seen): Generator<Question> {
    for (const [kind, text, from = 0, until = 0] of seen) {
      const path = this.top.below(text);
      if (kind !== 'page') yield kind === 'marks' ? kind : path.fact(kind);
      for (let at = from, next = 0; at < until; at = next) {
        next = Math.min(until, at + PAGE_BYTES - (at % PAGE_BYTES));
        yield path.bytes(at, next);
      }
    }
  }
}
