/** Gives recovered states to the user's check. Running it takes longer than all else here, so `verdicts` keeps what it says. */
import type { Cursor, Family } from '../../explore/program/facts.ts';
import { Contents, type State } from '../../explore/program/states.ts';
import type { CheckResult, Checks, Complaint } from './checks/checks.ts';
import { Slots } from './slots.ts';
import { Tracing } from './tracing.ts';
import { type Marks, type Outcome, type Question, Verdicts } from './verdicts.ts';
import { someWay } from './ways.ts';

const MOST_WAYS_COMPARED = 20_000;

/** Only a failure that was seen alone is sure. See `Checker.confirm`. */
export type Care = 'quickly' | 'alone';

export interface Run extends CheckResult {
  readonly wasAlone: boolean;
}

interface RunOptions {
  /** Asked when a slot is free. A run that is no longer wanted never ends. */
  readonly isWanted?: () => boolean;
  readonly isFresh?: boolean | undefined;
  readonly isTraced?: boolean;
}

export class Checker {
  readonly contents = new Contents();
  readonly verdicts = new Verdicts(this.contents);
  /** Undefined if it costs nothing to learn what the check reads. */
  readonly tracing: Tracing | undefined;
  /** The runs whose results were used. */
  runs = 0;
  isDear = false;
  /** A check has failed beside others and passed alone, so from then on each runs alone. */
  private isSolitary = false;
  /** Runs of it were seen to share files, so no two may overlap. */
  private takesTurns = false;
  /** Runs of the program take them too. */
  readonly slots: Slots;

  /** Without `jobs`, there are as many slots as keep all cores busy. */
  constructor(
    private readonly checks: Checks,
    jobs: number | undefined,
  ) {
    this.slots = new Slots(jobs, checks.isProcess);
    this.tracing = checks.isProcess ? new Tracing() : undefined;
  }

  /** See `Checks.notes`. */
  get notes(): ReadonlySet<string> {
    return this.checks.notes;
  }

  /** See `Verdicts.prefixesOf`. */
  prefixesOf(names: readonly string[]): Marks[] {
    return this.verdicts.prefixesOf(names);
  }

  /** Takes the result of a run on one of an outcome's states. */
  settle(outcome: Outcome, { complaint, isDear, wasAlone }: Run): Outcome {
    this.runs++;
    this.isDear ||= isDear;
    outcome.verdict ??= { complaint, isConfirmed: wasAlone || complaint === undefined };
    return outcome;
  }

  /** The same for a traced run on the cursor's first state. */
  learn(cursor: Cursor, marks: Marks, run: Run): Outcome {
    return this.settle(this.verdicts.extend(cursor, marks, run.seen), run);
  }

  /** Runs the check when a slot is free. Only then does it ask for the state, since many runs can be waiting. */
  async run(stateOf: () => State, marks: Marks, options: RunOptions = {}): Promise<Run> {
    const { isWanted = (): boolean => true, isFresh = this.isSolitary, isTraced = true } = options;
    const { bytes } = this.contents;
    for (;;) {
      const isAlone = isFresh || this.takesTurns;
      const result = await this.slots.run(isAlone, isWanted, async (slot, hadCompany) => {
        if (this.takesTurns && !isAlone) return undefined;
        const company = { isAlone, isCrowded: !isAlone && this.slots.fillsCores, isOnlySlot: this.slots.most === 1 };
        const trial = { state: stateOf(), bytes, marks: marks.list(), slot, isFresh, isTraced, ...company };
        const ran = await this.checks.run(trial);
        this.takesTurns ||= ran.needsAlone !== undefined;
        return ran.needsAlone === 'folder' || (this.takesTurns && hadCompany()) ? undefined : ran;
      });
      if (result !== undefined) return { ...result, wasAlone: isFresh };
    }
  }

  /**
   * Runs a check that failed again: alone, in a new thread, or at the program's own path. If it passes then, the outcome
   * loses its verdict. `open` gives a new cursor on one of its states.
   */
  async confirm(outcome: Outcome, open: () => Cursor, marks: Marks): Promise<boolean> {
    if (outcome.verdict === undefined || outcome.verdict.isConfirmed) return outcome.verdict !== undefined;
    const run = await this.run(() => open().state(), marks, { isFresh: true });
    // If the first run was not traced, this one tells what the failure depends on.
    this.learn(open(), marks, run);
    const { complaint } = run;
    this.isSolitary ||= complaint === undefined;
    outcome.verdict = complaint && { complaint, isConfirmed: true };
    return complaint !== undefined;
  }

  /** For one state. `open` gives a new cursor on it. */
  async judge(open: () => Cursor, marks: Marks, care: Care): Promise<{ complaint?: Complaint; paths: Set<string> }> {
    for (;;) {
      const paths = new Set<string>();
      const hear = (fact: Question): unknown => fact !== 'marks' && fact.kind === 'size' && paths.add(fact.path.text);
      const outcome = this.verdicts.follow(open(), marks, hear);
      if (outcome.verdict === undefined) {
        const run = await this.run(() => open().state(), marks, { isFresh: care === 'alone' || undefined });
        this.learn(open(), marks, run);
      } else if (care === 'quickly' || (await this.confirm(outcome, open, marks)))
        return { complaint: outcome.verdict.complaint, paths };
    }
  }

  /** Whether one of these families has a state that the check cannot tell from the cursor's. After so many ways, no. */
  hasAlike(families: readonly Family[], marksOf: readonly Marks[], cursor: Cursor, marks: Marks): boolean {
    const { verdicts } = this;
    const asked = new Set<Question>();
    verdicts.follow(cursor, marks, (question) => asked.add(question));
    const facts = [...asked].filter((fact) => fact !== 'marks');
    const answers = facts.map((fact) => verdicts.answer(fact, cursor, marks));
    const alike = families.filter((family) => !asked.has('marks') || marksOf[family.marks].id === marks.id);
    const agrees = (other: Cursor): boolean =>
      facts.every((fact, at) => verdicts.answer(fact, other, marks) === answers[at]);
    return someWay(alike, agrees, MOST_WAYS_COMPARED);
  }
}
