/**
 * This folder looks for a crash state that fails the user's check, with as few runs of that check as it can.
 *
 *   search.ts                       tries one level at a time, within budgets.ts, and hands on each new kind of failure
 *   branches.ts, levels.ts          turn families of states into branches, and order them with the plainest loss first
 *   shares.ts                       picks the branches of one shard
 *   resolver.ts                     gets each branch's verdict: a known one from verdicts.ts, or a new one from checker.ts
 *   checker.ts, tracing.ts          run the check, decide whether to trace it, and confirm each failure alone
 *   checks/                         runs it in a thread or as a process, and works out which facts it saw
 *   dump-model.ts, file-rule.ts     judge a state when there is no check, by the uncrashed run (reference.ts)
 *   schedule-families.ts            gets families from the simulated disk, where no rules can derive them
 *
 * For example, a family has two unsynced files, a and b, and the check reads only a. The family's first state has
 * nothing lost. A run on it sees the size and the page of a, so its verdict holds for every state that agrees on those,
 * whatever became of b. The other sizes and versions of a become child branches, one level down, and b gets none. A
 * process that is not traced counts as having read everything, so there b gets branches too.
 */
import { setImmediate } from 'node:timers/promises';
import type { SearchLevels } from '../../../reports/app-report.generated.ts';
import { failureKindOf } from '../../../reports/app-wording.ts';
import type { Cursor, Family } from '../../explore/program/facts.ts';
import type { PlainStates } from '../../explore/program/plain-states.ts';
import type { Shard } from '../../input/values.ts';
import { type Branch, rootBranch } from './branches.ts';
import { AFTER_FAILURE, Budgets, type Counts, describeShortfall, UNTIL_NEXT_FAILURE } from './budgets.ts';
import type { Checker } from './checker.ts';
import type { Complaint } from './checks/checks.ts';
import { type Level, Levels, nameOfLevel, RANK, rankOf } from './levels.ts';
import { type Resolved, Resolver } from './resolver.ts';
import { Share } from './shares.ts';
import type { MarkPrefix, StateClass } from './verdicts.ts';

export interface FailingState {
  readonly cursor: Cursor;
  readonly family: Family;
  readonly complaint: Complaint;
}

export interface SearchOptions {
  /** This limit replaces every default budget. */
  readonly maxStates: number | undefined;
  readonly signal: AbortSignal | undefined;
  /** Only the states that belong to this shard are tried. */
  readonly shard?: Shard | undefined;
  /** This is called with the first state of each kind of failure, and says whether that failure counts. */
  accept(failing: FailingState): Promise<boolean>;
  /** Says whether a failing state is known already. The search then passes over it. */
  excuses?(stateClass: StateClass, failing: FailingState): boolean;
  /** This is called with the states that pass, and with some of them more than once. */
  readonly onPass?: ((stateClass: StateClass, open: () => Cursor, marks: number) => void) | undefined;
  /** Returns what the check is to see in place of a family's states. */
  view?(family: Family): Family;
  /**
   * By default the search goes on for a little after a failure. The first is often a lost save, which would hide a
   * destroyed file.
   */
  readonly stopsAtOnce?: boolean;
  /** States with fewer marks are left out. */
  readonly leastMarks?: number;
  /** The search is incomplete once this says no. */
  mayGoOn?(): boolean;
  onProgress?(): void;
}

type Period = 'before the marks' | 'after a mark';

const periodOf = (marks: number): Period => (marks > 0 ? 'after a mark' : 'before the marks');

export class Search {
  /** Says why not every state was covered. */
  incomplete: string | undefined = undefined;
  /** Some combinations of writebacks were left out. */
  leftCombinations = false;
  /** Counts the branches that have got a verdict. */
  branchesTried = 0;
  /** More families may come, so the size of the first level is not known. */
  isStreaming = false;
  readonly share: Share;
  /** Holds a key for each kind of failure that was found. */
  private readonly kinds = new Set<string>();
  /** Says in which periods of the run a state has failed. */
  private readonly failedPeriods = new Set<Period>();
  private readonly stateClasses = new Set<StateClass>();
  private readonly levels = new Levels();
  private readonly completed: number[] = [];
  private readonly resolver: Resolver;
  private readonly budgets: Budgets;

  /** The first failure sets these counts, at which the search for other kinds ends. */
  private finalBudget: { runs: number; branchesTried: number } | undefined = undefined;
  private awaitsNextFailure = false;
  private isStopped = false;

  constructor(
    private readonly checker: Checker,
    /** Holds the marks by their count. */
    private readonly marks: readonly MarkPrefix[],
    private readonly options: SearchOptions,
  ) {
    const { signal, shard, excuses } = options;
    this.share = new Share(shard);
    this.budgets = new Budgets(options.maxStates);
    this.resolver = new Resolver(checker, { marks, signal, tracesAll: excuses !== undefined });
  }

  get statesChecked(): number {
    return this.stateClasses.size;
  }

  get hasFailed(): boolean {
    return this.finalBudget !== undefined;
  }

  get isOver(): boolean {
    return this.isStopped || (this.isSpent && this.levels.lowest?.kind !== 'plain');
  }

  /** Returns the level that `tryLevel` would try, or undefined once there is nothing more to do. */
  get next(): Level | undefined {
    return this.isOver ? undefined : this.levels.lowest;
  }

  /** Says how far the search has got. */
  get progress(): SearchLevels {
    const { lowest } = this.levels;
    const total = this.isStreaming ? undefined : lowest?.total;
    const next = lowest && { level: nameOfLevel(lowest.rank), done: lowest.done, total };
    return { completed: this.completed.map(nameOfLevel), next };
  }

  /** Counts the branches that are known to wait in later levels. */
  knownAfter(rank: number): number {
    return this.levels.knownAfter(rank);
  }

  private get spent(): Counts {
    return { states: this.statesChecked, branches: this.branchesTried };
  }

  private get isSpent(): boolean {
    const { finalBudget } = this;
    return (
      finalBudget !== undefined &&
      (this.resolver.runs >= finalBudget.runs || this.branchesTried >= finalBudget.branchesTried)
    );
  }

  addPlain(states: Partial<PlainStates>): void {
    for (const [name, families] of Object.entries(states)) {
      const branches = this.wanted(families).flatMap((family) => this.share.of(family));
      this.levels.at(RANK[name as keyof PlainStates]).add(branches.values(), branches.length);
    }
  }

  async add(families: readonly Family[]): Promise<void> {
    const branches = new Map<number, Branch[]>([[RANK.noLoss, []]]);
    for (const family of this.wanted(families)) {
      this.budgets.families++;
      for (const branch of this.share.of(family)) {
        const ofLevel = branches.get(rankOf(branch)) ?? [];
        ofLevel.push(branch);
        branches.set(rankOf(branch), ofLevel);
      }
      if (this.options.shard === undefined) continue;
      await setImmediate();
      this.options.signal?.throwIfAborted();
    }
    for (const [rank, ofLevel] of branches) this.levels.at(rank).add(ofLevel.values(), ofLevel.length);
  }

  /**
   * Takes families that come a few at a time. Their states with nothing lost are checked at once, and the others wait.
   */
  async consider(families: readonly Family[]): Promise<void> {
    this.isStreaming = true;
    await this.add(families);
    await this.tryBranches(this.levels.at(RANK.noLoss));
  }

  /** Checks one more state, which belongs to no level and to every shard. */
  async witness(family: Family): Promise<void> {
    const level = new Levels().at(RANK.noLoss);
    level.add([rootBranch(family)].values(), 1);
    await this.resolve(level, { states: Number.POSITIVE_INFINITY, branches: Number.POSITIVE_INFINITY });
  }

  async tryLevel(): Promise<void> {
    const level = this.next;
    if (level === undefined) return;
    this.isStreaming = false;
    if (!(await this.tryBranches(level))) return;
    this.levels.remove(level);
    this.completed.push(level.rank);
    this.budgets.noteCompleted(level, this.spent);
    if (level.rank === RANK.oneFileLost && this.hasFailed) this.seekNextFailure();
  }

  /** After a failure among the plain states, the other levels are searched from the program's start for an earlier one. */
  private seekNextFailure(): void {
    const { runs, expensiveRuns, branches } = UNTIL_NEXT_FAILURE;
    this.allow({ runs: this.checker.isExpensive ? expensiveRuns : runs, branches });
    this.awaitsNextFailure = true;
  }

  private wanted(families: readonly Family[]): Family[] {
    const { leastMarks = 0, view } = this.options;
    return families.filter(({ marks }) => marks >= leastMarks).map((family) => view?.(family) ?? family);
  }

  /** Says whether the search can go on with the next level. */
  private async tryBranches(level: Level): Promise<boolean> {
    const limit = this.budgets.limitFor(level, this.spent, this.checker.isExpensive);
    if (await this.resolve(level, limit)) return !this.isOver;
    this.leftCombinations = level.kind === 'combined';
    if (this.leftCombinations) return true;
    this.isStopped = true;
    this.incomplete ??= describeShortfall(level, limit, this.spent);
    return false;
  }

  /** Tries the branches of a level, and says whether the budget was enough. */
  private async resolve(level: Level, budget: Counts): Promise<boolean> {
    const { options, resolver } = this;
    const take = (): Branch | undefined => {
      let branch = level.take();
      // The plain states after another mark would only show the same failure again.
      while (branch !== undefined && level.kind === 'plain' && this.failedPeriods.has(periodOf(branch.family.marks)))
        branch = level.take();
      return branch;
    };
    const hasRoom = (): boolean => this.statesChecked < budget.states;
    try {
      while (!this.isStopped && !this.isSpent) {
        const resolved = await resolver.next(take, hasRoom);
        if (resolved === undefined) break;
        if (resolved === 'refused' || (!this.stateClasses.has(resolved.stateClass) && !hasRoom())) return false;
        if (++this.branchesTried > budget.branches || options.mayGoOn?.() === false) return false;
        await this.count(level, resolved);
        options.onProgress?.();
      }
      return true;
    } finally {
      resolver.abandon();
    }
  }

  /** Counts a branch that has its verdict, and queues its children. If a failure does not stand, the branch is tried again. */
  private async count(level: Level, resolved: Resolved): Promise<void> {
    const { stateClass, branchCursor, again } = resolved;
    const { branch } = branchCursor;
    const complaint = stateClass.complaintAfter(this.marks[branch.family.marks]);
    if (complaint === undefined) this.options.onPass?.(stateClass, this.openerOf(branch), branch.family.marks);
    else if (!(await this.handleFailure(resolved, complaint))) return level.putBack(branch);
    this.stateClasses.add(stateClass);
    this.levels.addChildren(branchCursor, again);
    level.done++;
  }

  private openerOf(branch: Branch): () => Cursor {
    return () => this.resolver.cursorOn(branch);
  }

  /** Confirms a failure, and hands it on if it is of a new kind. Says whether its verdict stands. */
  private async handleFailure(
    { stateClass, branchCursor: { branch } }: Resolved,
    complaint: Complaint,
  ): Promise<boolean> {
    const { checker, options } = this;
    const { family } = branch;
    const [{ marks }, open] = [family, this.openerOf(branch)];
    const kind = [failureKindOf(complaint), marks > 0].join();
    // A plain state that has failed comes up again among the others, and is not the next failure.
    if (this.awaitsNextFailure && !this.stateClasses.has(stateClass)) {
      this.allow(AFTER_FAILURE);
      this.awaitsNextFailure = false;
    }
    if (this.kinds.has(kind) || options.excuses?.(stateClass, { cursor: open(), family, complaint })) return true;
    if (!(await checker.confirm(stateClass, open, this.marks[marks]))) return false;
    if (!(await options.accept({ cursor: open(), family, complaint }))) {
      this.incomplete ??=
        'the check fails on a state that the simulated disk could not be made to leave. Please report this';
      return true;
    }
    this.kinds.add(kind);
    this.failedPeriods.add(periodOf(marks));
    if (!this.hasFailed) this.allow(AFTER_FAILURE);
    this.isStopped ||=
      complaint.isTimeout === true || options.stopsAtOnce === true || this.kinds.size >= AFTER_FAILURE.kinds;
    return true;
  }

  private allow({ runs, branches }: { runs: number; branches: number }): void {
    this.finalBudget = { runs: this.resolver.runs + runs, branchesTried: this.branchesTried + branches };
  }
}
