/**
 * Gives recovered states to the user's check. Running it takes longer than all else here, so `verdicts` keeps what it
 * says.
 */
import { type Cursor, everythingAndMarks, type Family } from '../../explore/program/facts.ts';
import { Contents, type State } from '../../explore/program/states.ts';
import { someBranch } from './branches.ts';
import { CheckSlots } from './check-slots.ts';
import type { CheckCalls, CheckInput, CheckResult, Checks, Complaint } from './checks/checks.ts';
import { demandSameOutput, type Output, Outputs } from './outputs.ts';
import { Tracing } from './tracing.ts';
import { type MarkPrefix, type Question, StateClass, Verdicts } from './verdicts.ts';

const MOST_BRANCHES_COMPARED = 20_000;

/** Says whether a failure has to be repeated by a run of the check alone. See `Checker.confirm`. */
export type Certainty = 'unconfirmed' | 'confirmed';

export interface CheckRun extends CheckResult {
  readonly wasAlone: boolean;
}

interface RunOptions {
  /** This is asked when a slot is free. A run that is no longer wanted never starts, and its promise never settles. */
  readonly isWanted?: () => boolean;
  readonly isFresh?: boolean | undefined;
  readonly isTraced?: boolean;
  /**
   * An earlier run timed out, which may have been strace's fault. So this one is not traced, and counts as having read
   * everything.
   */
  readonly isSlow?: boolean;
}

export class Checker {
  readonly contents = new Contents();
  readonly verdicts = new Verdicts(this.contents);
  /** This is undefined for a check in a thread, where it costs nothing to learn what the check reads. */
  readonly tracing: Tracing | undefined;
  /** Counts the runs whose results were used. */
  runs = 0;
  isExpensive = false;
  /** One of those runs changed its copy of a state. */
  hasWritten = false;
  private readonly outputs = new Outputs();
  /** A check has failed beside others and passed alone, so from then on each runs alone. */
  private runsAlone = false;
  /** Runs of the check were seen to share files, so no two may overlap. */
  private isSerial = false;
  /** The runs of the program with a fault use these slots too. */
  readonly slots: CheckSlots;

  /** Without `jobs`, there are as many slots as keep all cores busy. */
  constructor(
    private readonly checks: Checks,
    jobs: number | undefined,
    /**
     * With --recrash, a run that writes counts as having read everything, since the run after the second crash may read
     * any of it.
     */
    private readonly recrashes = false,
  ) {
    this.slots = new CheckSlots(jobs, checks.isProcess);
    this.tracing = checks.isProcess ? new Tracing() : undefined;
  }

  /** Returns what a report has to say of how the checks were run. */
  get notes(): ReadonlySet<string> {
    return this.checks.notes;
  }

  /** Returns the marks that a check gets after none, one, two and so on of these names. */
  prefixesOf(names: readonly string[]): MarkPrefix[] {
    return this.verdicts.prefixesOf(names);
  }

  /** Gives a class of states its verdict, from a run on one of them. */
  giveVerdict(stateClass: StateClass, run: CheckRun): StateClass {
    this.runs++;
    this.isExpensive ||= run.isExpensive;
    this.hasWritten ||= run.wrote === true;
    stateClass.verdict ??= this.verdictOf(run);
    return stateClass;
  }

  /** Learns which states share the verdict of a traced run on the cursor's first state, and gives them that verdict. */
  learn(cursor: Cursor, marks: MarkPrefix, run: CheckRun): StateClass {
    return this.giveVerdict(this.verdicts.extend(cursor, marks, run.seen), run);
  }

  /** Runs the check when a slot is free. Only then does it ask for the state, since many runs can be waiting. */
  async run(stateOf: () => State, marks: MarkPrefix, options: RunOptions = {}): Promise<CheckRun> {
    const { isWanted, isFresh = this.runsAlone, isSlow = false } = options;
    const isTraced = !isSlow && options.isTraced !== false;
    if (marks.inspect !== undefined) return { ...marks.inspect(stateOf()), wasAlone: true };
    for (;;) {
      const isAlone = isFresh || this.isSerial;
      const runIn = async (slot: number, wasOverlapped: () => boolean): Promise<CheckResult | undefined> => {
        if (this.isSerial && !isAlone) return undefined;
        const input = this.inputOf(stateOf(), marks, { slot, isAlone, isFresh, isTraced });
        const finished = await this.checks.run(input);
        this.isSerial ||= finished.needsAlone !== undefined;
        if (finished.needsAlone === 'folder' || (this.isSerial && wasOverlapped())) return undefined;
        const seesAll = isSlow || (this.recrashes && finished.wrote && isTraced);
        return seesAll ? { ...finished, seen: everythingAndMarks(input.state) } : finished;
      };
      const result = await this.slots.run(runIn, { isAlone, isWanted });
      if (result === undefined) continue;
      const mayBeStrace = isFresh && isTraced && this.checks.isProcess && result.complaint?.isTimeout;
      return mayBeStrace
        ? this.run(stateOf, marks, { ...options, isFresh, isSlow: true })
        : { ...result, wasAlone: isFresh };
    }
  }

  /** Records the calls that the check makes on a state that has passed. */
  record(state: State, marks: MarkPrefix): Promise<CheckCalls> {
    const how = { isAlone: true, isFresh: true, isTraced: true };
    const recordIn = (slot: number): Promise<CheckCalls> => {
      this.runs++;
      return this.checks.record(this.inputOf(state, marks, { slot, ...how }));
    };
    return this.slots.run(recordIn, { isAlone: true });
  }

  /** Runs the dump even if its output for this state is known. Returns undefined if it fails. */
  async dumpAgain(state: State, marks: MarkPrefix): Promise<Output | undefined> {
    const run = await this.run(() => state, marks, { isFresh: true, isTraced: false });
    return this.giveVerdict(new StateClass(), run).verdict?.output;
  }

  /**
   * Repeats a run that failed: alone, in a new thread, or at the program's own path. If the check passes then, the
   * class loses its verdict, and this returns false. `open` gives a new cursor on one of the class's states.
   */
  async confirm(stateClass: StateClass, open: () => Cursor, marks: MarkPrefix): Promise<boolean> {
    const { verdict } = stateClass;
    if (verdict === undefined || verdict.isConfirmed) return verdict !== undefined;
    if (stateClass.complaintAfter(marks) === undefined) return true;
    const isSlow = this.checks.isProcess && verdict.complaint?.isTimeout === true;
    const run = await this.run(() => open().state(), marks, { isFresh: true, isSlow });
    // If the first run was not traced, this one tells what the failure depends on.
    this.learn(open(), marks, run);
    stateClass.verdict = this.verdictOf(run, true);
    demandSameOutput(verdict.output, stateClass.verdict.output);
    // A dump that prints the time in seconds agrees with itself for a while.
    if (stateClass.verdict.output !== undefined) await marks.dump?.demandSteady();
    if (stateClass.complaintAfter(marks) !== undefined) return true;
    this.runsAlone = true;
    stateClass.verdict = undefined;
    return false;
  }

  /**
   * Returns the verdict on one state, and the files whose sizes the check saw. `open` gives a new cursor on that state.
   */
  async judge(
    open: () => Cursor,
    marks: MarkPrefix,
    certainty: Certainty,
  ): Promise<{ complaint?: Complaint; output?: Output; paths: Set<string> }> {
    for (;;) {
      const paths = new Set<string>();
      const onQuestion = (fact: Question): unknown =>
        fact !== 'marks' && fact.kind === 'size' && paths.add(fact.path.text);
      const stateClass = this.verdicts.follow(open(), marks, onQuestion);
      if (stateClass.verdict === undefined) {
        const run = await this.run(() => open().state(), marks, { isFresh: certainty === 'confirmed' || undefined });
        this.learn(open(), marks, run);
      } else if (certainty === 'unconfirmed' || (await this.confirm(stateClass, open, marks)))
        return { complaint: stateClass.complaintAfter(marks), output: stateClass.verdict.output, paths };
    }
  }

  /**
   * Says whether one of these families has a state that the check cannot tell from the cursor's. If the search takes
   * too long, it says no.
   */
  hasAlike(families: readonly Family[], marksOf: readonly MarkPrefix[], cursor: Cursor, marks: MarkPrefix): boolean {
    const { verdicts } = this;
    const asked = new Set<Question>();
    const stateClass = verdicts.follow(cursor, marks, (question) => asked.add(question));
    const facts = [...asked].filter((fact) => fact !== 'marks');
    const answers = facts.map((fact) => verdicts.answer(fact, cursor, marks));
    // A dump or the default rule judges each run by its own reference, and the state has to fail by that of the
    // families too.
    const failsAfter = (other: MarkPrefix): boolean => {
      if (other.inspect !== undefined) return other.inspect(cursor.state()).complaint !== undefined;
      if (other.dump !== undefined) return stateClass.complaintAfter(other) !== undefined;
      return !asked.has('marks') || other.id === marks.id;
    };
    const fails = marksOf.map(failsAfter);
    const alike = families.filter((family) => fails[family.marks]);
    const agrees = (other: Cursor): boolean =>
      facts.every((fact, at) => verdicts.answer(fact, other, marks) === answers[at]);
    return someBranch(alike, agrees, MOST_BRANCHES_COMPARED);
  }

  private inputOf(
    state: State,
    marks: MarkPrefix,
    how: Pick<CheckInput, 'slot' | 'isAlone' | 'isFresh' | 'isTraced'>,
  ): CheckInput {
    const isDump = marks.dump !== undefined;
    const sharing = { sharesCores: !how.isAlone && this.slots.fillsCores, isOnlySlot: this.slots.most === 1 };
    return { state, bytes: this.contents.bytes, marks: isDump ? [] : marks.list(), isDump, ...how, ...sharing };
  }

  /** An output is never confirmed by its first run, since only a second shows that the dump is steady. */
  private verdictOf(
    { complaint, output, wrote = false, wasAlone }: CheckRun,
    isSecond = false,
  ): NonNullable<StateClass['verdict']> {
    const isConfirmed = output === undefined ? wasAlone || complaint === undefined : isSecond;
    return { complaint, output: output && this.outputs.of(output), wrote, isConfirmed };
  }
}
