/** Gives recovered states to the user's check. Running it takes longer than all else here, so `verdicts` keeps what it says. */
import { type Cursor, everythingAndMarks, type Family } from '../../explore/program/facts.ts';
import { Contents, type State } from '../../explore/program/states.ts';
import { CheckSlots } from './check-slots.ts';
import type { CheckCalls, CheckResult, Checks, Complaint, Trial } from './checks/checks.ts';
import { demandSameOutput, type Output, Outputs } from './outputs.ts';
import { Tracing } from './tracing.ts';
import { type Marks, Outcome, type Question, Verdicts } from './verdicts.ts';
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
  /** It has timed out, which may have been strace's fault. So it is not traced, and counts as having read everything. */
  readonly isSlow?: boolean;
}

export class Checker {
  readonly contents = new Contents();
  readonly verdicts = new Verdicts(this.contents);
  /** Undefined if it costs nothing to learn what the check reads. */
  readonly tracing: Tracing | undefined;
  /** The runs whose results were used. */
  runs = 0;
  isDear = false;
  /** One of those changed its copy of a state. */
  hasWritten = false;
  private readonly outputs = new Outputs();
  /** A check has failed beside others and passed alone, so from then on each runs alone. */
  private isSolitary = false;
  /** Runs of it were seen to share files, so no two may overlap. */
  private takesTurns = false;
  /** Runs of the program take them too. */
  readonly slots: CheckSlots;

  /** Without `jobs`, there are as many slots as keep all cores busy. */
  constructor(
    private readonly checks: Checks,
    jobs: number | undefined,
    /** Its own writes are to be crashed too. Its next run can read anything then, so no two states that it writes to are alike. */
    private readonly recrashes = false,
  ) {
    this.slots = new CheckSlots(jobs, checks.isProcess);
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
  settle(outcome: Outcome, run: Run): Outcome {
    this.runs++;
    this.isDear ||= run.isDear;
    this.hasWritten ||= run.wrote === true;
    outcome.verdict ??= this.verdictOf(run);
    return outcome;
  }

  /** The same for a traced run on the cursor's first state. */
  learn(cursor: Cursor, marks: Marks, run: Run): Outcome {
    return this.settle(this.verdicts.extend(cursor, marks, run.seen), run);
  }

  /** Runs the check when a slot is free. Only then does it ask for the state, since many runs can be waiting. */
  async run(stateOf: () => State, marks: Marks, options: RunOptions = {}): Promise<Run> {
    const { isWanted, isFresh = this.isSolitary, isSlow = false } = options;
    const isTraced = !isSlow && options.isTraced !== false;
    if (marks.inspect !== undefined) return { ...marks.inspect(stateOf()), wasAlone: true };
    for (;;) {
      const isAlone = isFresh || this.takesTurns;
      const runIn = async (slot: number, wasOverlapped: () => boolean): Promise<CheckResult | undefined> => {
        if (this.takesTurns && !isAlone) return undefined;
        const trial = this.trialOf(stateOf(), marks, { slot, isAlone, isFresh, isTraced });
        const ran = await this.checks.run(trial);
        this.takesTurns ||= ran.needsAlone !== undefined;
        if (ran.needsAlone === 'folder' || (this.takesTurns && wasOverlapped())) return undefined;
        const seesAll = isSlow || (this.recrashes && ran.wrote && isTraced);
        return seesAll ? { ...ran, seen: everythingAndMarks(trial.state) } : ran;
      };
      const result = await this.slots.run(runIn, { isAlone, isWanted });
      if (result === undefined) continue;
      const mayBeStrace = isFresh && isTraced && this.checks.isProcess && result.complaint?.isTimeout;
      return mayBeStrace
        ? this.run(stateOf, marks, { ...options, isFresh, isSlow: true })
        : { ...result, wasAlone: isFresh };
    }
  }

  /** The calls that the check makes on a state that has passed. */
  record(state: State, marks: Marks): Promise<CheckCalls> {
    const how = { isAlone: true, isFresh: true, isTraced: true };
    const recordIn = (slot: number): Promise<CheckCalls> => {
      this.runs++;
      return this.checks.record(this.trialOf(state, marks, { slot, ...how }));
    };
    return this.slots.run(recordIn, { isAlone: true });
  }

  /** Whatever is known of the state already. Undefined if the dump fails. */
  async dumpAgain(state: State, marks: Marks): Promise<Output | undefined> {
    const run = await this.run(() => state, marks, { isFresh: true, isTraced: false });
    return this.settle(new Outcome(), run).verdict?.output;
  }

  /**
   * Runs a check that failed again: alone, in a new thread, or at the program's own path. If it passes then, the outcome
   * loses its verdict. `open` gives a new cursor on one of its states.
   */
  async confirm(outcome: Outcome, open: () => Cursor, marks: Marks): Promise<boolean> {
    const { verdict } = outcome;
    if (verdict === undefined || verdict.isConfirmed) return verdict !== undefined;
    if (outcome.complaintAfter(marks) === undefined) return true;
    const isSlow = this.checks.isProcess && verdict.complaint?.isTimeout === true;
    const run = await this.run(() => open().state(), marks, { isFresh: true, isSlow });
    // If the first run was not traced, this one tells what the failure depends on.
    this.learn(open(), marks, run);
    outcome.verdict = this.verdictOf(run, true);
    demandSameOutput(verdict.output, outcome.verdict.output);
    // A dump that prints the time in seconds agrees with itself for a while.
    if (outcome.verdict.output !== undefined) await marks.dump?.demandSteady();
    if (outcome.complaintAfter(marks) !== undefined) return true;
    this.isSolitary = true;
    outcome.verdict = undefined;
    return false;
  }

  /** For one state. `open` gives a new cursor on it. */
  async judge(
    open: () => Cursor,
    marks: Marks,
    care: Care,
  ): Promise<{ complaint?: Complaint; output?: Output; paths: Set<string> }> {
    for (;;) {
      const paths = new Set<string>();
      const hear = (fact: Question): unknown => fact !== 'marks' && fact.kind === 'size' && paths.add(fact.path.text);
      const outcome = this.verdicts.follow(open(), marks, hear);
      if (outcome.verdict === undefined) {
        const run = await this.run(() => open().state(), marks, { isFresh: care === 'alone' || undefined });
        this.learn(open(), marks, run);
      } else if (care === 'quickly' || (await this.confirm(outcome, open, marks)))
        return { complaint: outcome.complaintAfter(marks), output: outcome.verdict.output, paths };
    }
  }

  /** Whether one of these families has a state that the check cannot tell from the cursor's. After so many ways, no. */
  hasAlike(families: readonly Family[], marksOf: readonly Marks[], cursor: Cursor, marks: Marks): boolean {
    const { verdicts } = this;
    const asked = new Set<Question>();
    const outcome = verdicts.follow(cursor, marks, (question) => asked.add(question));
    const facts = [...asked].filter((fact) => fact !== 'marks');
    const answers = facts.map((fact) => verdicts.answer(fact, cursor, marks));
    // Without a check, each run has a standard of its own, and the state has to fail by that of the families too.
    const failsAfter = (other: Marks): boolean => {
      if (other.inspect !== undefined) return other.inspect(cursor.state()).complaint !== undefined;
      if (other.dump !== undefined) return outcome.complaintAfter(other) !== undefined;
      return !asked.has('marks') || other.id === marks.id;
    };
    const fails = marksOf.map(failsAfter);
    const alike = families.filter((family) => fails[family.marks]);
    const agrees = (other: Cursor): boolean =>
      facts.every((fact, at) => verdicts.answer(fact, other, marks) === answers[at]);
    return someWay(alike, agrees, MOST_WAYS_COMPARED);
  }

  private trialOf(state: State, marks: Marks, how: Pick<Trial, 'slot' | 'isAlone' | 'isFresh' | 'isTraced'>): Trial {
    const isDump = marks.dump !== undefined;
    const company = { isCrowded: !how.isAlone && this.slots.fillsCores, isOnlySlot: this.slots.most === 1 };
    return { state, bytes: this.contents.bytes, marks: isDump ? [] : marks.list(), isDump, ...how, ...company };
  }

  /** An output is never confirmed by its first run, since only a second shows that the dump is steady. */
  private verdictOf(
    { complaint, output, wrote = false, wasAlone }: Run,
    isSecond = false,
  ): NonNullable<Outcome['verdict']> {
    const isConfirmed = output === undefined ? wasAlone || complaint === undefined : isSecond;
    return { complaint, output: output && this.outputs.of(output), wrote, isConfirmed };
  }
}
