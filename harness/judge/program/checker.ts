/**
 * Gives recovered states to the user's check. Running it is the dearest thing here, so each verdict is kept with the facts
 * that the check saw. A state that agrees on those gets the same verdict, in any mode, under any schedule or remedy.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import {
  ABSENT,
  type Cursor,
  type Fact,
  type Family,
  Path,
  type Seen,
  type Value,
} from '../../explore/program/facts.ts';
import { type ContentId, Contents } from '../../explore/program/states.ts';
import type { CheckResult, Checks, Complaint } from './checks/checks.ts';
import { Slots } from './slots.ts';
import { someWay } from './ways.ts';

const MOST_WAYS_COMPARED = 20_000;

/** What the check does once it has seen certain values: it looks at another fact, or it ends. With neither, nobody knows. */
export class Turn {
  fact: Fact | 'marks' | undefined = undefined;
  verdict: { readonly complaint: Complaint | undefined; isConfirmed: boolean } | undefined = undefined;
  /** Most have one way on. */
  private value: Value | undefined = undefined;
  private next: Turn | undefined = undefined;
  private others: Map<Value, Turn> | undefined = undefined;

  after(value: Value): Turn {
    if (this.next === undefined) [this.value, this.next] = [value, new Turn()];
    if (this.value === value) return this.next;
    this.others ??= new Map();
    const turn = this.others.get(value) ?? new Turn();
    this.others.set(value, turn);
    return turn;
  }
}

/** The marks that had been made. Equal lists have equal ids. */
export interface Marks {
  readonly id: number;
  list(): string[];
}

/** Only a failure that was seen alone is sure. See `Checker.confirm`. */
export type Care = 'quickly' | 'alone';

export interface Run extends CheckResult {
  readonly wasAlone: boolean;
}

export class Checker {
  readonly contents = new Contents();
  /** The runs whose results were used. */
  runs = 0;
  isDear = false;
  /** A check has failed beside others and passed alone, so from then on each runs alone. */
  private isSolitary = false;
  /** Runs of it were seen to share files, so no two may overlap. */
  private takesTurns = false;
  private readonly first = new Turn();
  private readonly top = new Path();
  private readonly markIds = new Map<string, number>();
  /** Runs of the program take them too. */
  readonly slots: Slots;

  constructor(
    private readonly checks: Checks,
    jobs: number,
  ) {
    this.slots = new Slots(jobs);
  }

  /** See `Checks.notes`. */
  get notes(): ReadonlySet<string> {
    return this.checks.notes;
  }

  /** For each count of them, from none on. */
  prefixesOf(names: readonly string[]): Marks[] {
    const prefixes: Marks[] = [{ id: 0, list: () => [] }];
    for (const [at, name] of names.entries()) {
      const key = `${prefixes[at].id} ${name}`;
      if (!this.markIds.has(key)) this.markIds.set(key, this.markIds.size + 1);
      prefixes.push({ id: this.markIds.get(key) as number, list: () => names.slice(0, at + 1) });
    }
    return prefixes;
  }

  /** Asks the cursor what the check would. The turn that this ends at has a verdict, unless the check has to run. */
  follow(cursor: Cursor, marks: Marks, asked?: Set<Fact | 'marks'>): Turn {
    let turn = this.first;
    for (let { fact } = turn; fact !== undefined; { fact } = turn) {
      asked?.add(fact);
      turn = turn.after(fact === 'marks' ? marks.id : this.valueOf(fact, cursor));
    }
    return turn;
  }

  /** The same, with the result of a run on the cursor's first state. */
  learn(cursor: Cursor, marks: Marks, { complaint, seen, isDear, wasAlone }: Run): Turn {
    const asked = new Set<Fact | 'marks'>();
    let turn = this.follow(cursor, marks, asked);
    this.runs++;
    this.isDear ||= isDear;
    if (turn.verdict !== undefined) return turn;
    for (const fact of this.factsIn(seen)) {
      if (asked.size === asked.add(fact).size) continue;
      turn.fact = fact;
      turn = turn.after(fact === 'marks' ? marks.id : this.valueOf(fact, cursor));
    }
    turn.verdict = { complaint, isConfirmed: wasAlone || complaint === undefined };
    return turn;
  }

  /** On the cursor's first state, when a slot is free. */
  async run(cursor: Cursor, marks: Marks, isWanted: () => boolean, isFresh = this.isSolitary): Promise<Run> {
    const { bytes } = this.contents;
    for (;;) {
      const isAlone = isFresh || this.takesTurns;
      const result = await this.slots.run(isAlone, isWanted, async (slot, hadCompany) => {
        if (this.takesTurns && !isAlone) return undefined;
        const ran = await this.checks.run({
          state: cursor.state(),
          bytes,
          marks: marks.list(),
          slot,
          isAlone,
          isFresh,
        });
        this.takesTurns ||= ran.needsAlone !== undefined;
        return ran.needsAlone === 'folder' || (this.takesTurns && hadCompany()) ? undefined : ran;
      });
      if (result !== undefined) return { ...result, wasAlone: isFresh };
    }
  }

  /**
   * Runs a check that failed again: alone, in a new thread, or at the program's own path. If it passes then, the turn
   * loses its verdict.
   */
  async confirm(turn: Turn, cursor: Cursor, marks: Marks): Promise<boolean> {
    if (turn.verdict === undefined || turn.verdict.isConfirmed) return turn.verdict !== undefined;
    const { complaint } = await this.run(cursor, marks, () => true, true);
    this.runs++;
    this.isSolitary ||= complaint === undefined;
    turn.verdict = complaint && { complaint, isConfirmed: true };
    return complaint !== undefined;
  }

  /** For one state. `open` gives a new cursor on it. */
  async judge(open: () => Cursor, marks: Marks, care: Care): Promise<{ complaint?: Complaint; paths: Set<string> }> {
    for (;;) {
      const asked = new Set<Fact | 'marks'>();
      const turn = this.follow(open(), marks, asked);
      if (turn.verdict === undefined)
        this.learn(open(), marks, await this.run(open(), marks, () => true, care === 'alone' || undefined));
      else if (care === 'quickly' || (await this.confirm(turn, open(), marks))) {
        const paths = [...asked].flatMap((fact) => (fact !== 'marks' && fact.kind === 'size' ? [fact.path.text] : []));
        return { complaint: turn.verdict.complaint, paths: new Set(paths) };
      }
    }
  }

  /** Whether one of these families has a state that the check cannot tell from the cursor's. After so many ways, no. */
  hasAlike(families: readonly Family[], marksOf: readonly Marks[], cursor: Cursor, marks: Marks): boolean {
    const asked = new Set<Fact | 'marks'>();
    this.follow(cursor, marks, asked);
    const facts = [...asked].filter((fact) => fact !== 'marks');
    const values = facts.map((fact) => this.valueOf(fact, cursor));
    const alike = families.filter((family) => !asked.has('marks') || marksOf[family.marks].id === marks.id);
    const agrees = (other: Cursor): boolean => facts.every((fact, at) => this.valueOf(fact, other) === values[at]);
    return someWay(alike, agrees, MOST_WAYS_COMPARED);
  }

  private valueOf(fact: Fact, cursor: Cursor): Value {
    const value = cursor.valueOf(fact);
    const { part } = fact;
    return part === undefined || value === ABSENT
      ? value
      : this.contents.idOfPart(value as ContentId, part.start, part.end);
  }

  private *factsIn(seen: Seen): Generator<Fact | 'marks'> {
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
