/**
 * Looks for a crash state that fails the check, one level at a time.
 *
 *   plain-states.ts, rule-set.ts   give the families of states, and shares.ts picks those of one shard
 *   levels.ts                      orders the ways through them, the plainest loss first
 *   resolver.ts                    gets each way's verdict, from verdicts.ts or from a run of the check
 *   this file                      keeps to the budgets, and hands on each new kind of failure
 */
import { setImmediate } from 'node:timers/promises';
import type { SearchLevels } from '../../../reports/app-report.generated.ts';
import { failureKindOf } from '../../../reports/app-wording.ts';
import type { Cursor, Family } from '../../explore/program/facts.ts';
import type { PlainStates } from '../../explore/program/plain-states.ts';
import type { Shard } from '../../input/values.ts';
import { AFTER_FAILURE, Budgets, type Counts, describeShortfall, UNTIL_NEXT_FAILURE } from './budgets.ts';
import type { Checker } from './checker.ts';
import type { Complaint } from './checks/checks.ts';
import { type Level, Levels, nameOfLevel, RANK, rankOf } from './levels.ts';
import { type Resolved, Resolver } from './resolver.ts';
import { Share } from './shares.ts';
import type { Marks, Outcome } from './verdicts.ts';
import { type Way, wayInto } from './ways.ts';

export interface Failing {
  readonly cursor: Cursor;
  readonly family: Family;
  readonly complaint: Complaint;
}

export interface SearchOptions {
  /** Replaces every default budget. */
  readonly maxStates: number | undefined;
  readonly signal: AbortSignal | undefined;
  /** Only the states that belong to it are tried. */
  readonly shard?: Shard | undefined;
  /** Hears of the first state of each kind of failure, and says whether it counts. */
  accept(failing: Failing): Promise<boolean>;
  /** For a failing state that is known already. The search passes over it. */
  excuses?(outcome: Outcome, failing: Failing): boolean;
  /** Hears of the states that pass, of some more than once. */
  readonly onPass?: ((outcome: Outcome, open: () => Cursor, marks: number) => void) | undefined;
  /** What the check is to see in the place of a family's states. */
  view?(family: Family): Family;
  /** By default the search goes on for a little: the first failure is often a lost save, which would hide a destroyed file. */
  readonly stopsAtOnce?: boolean;
  /** States with fewer marks are left out. */
  readonly leastMarks?: number;
  /** The search is incomplete once this says no. */
  mayGoOn?(): boolean;
  onProgress?(): void;
}

export class Search {
  /** Why not every state was covered. */
  incomplete: string | undefined = undefined;
  /** Some combinations of writebacks were left out. */
  leftCombinations = false;
  /** The ways so far. */
  walked = 0;
  /** More families may come, so the size of the first level is not known. */
  isStreaming = false;
  readonly share: Share;
  /** One for each way in which the check failed. */
  private readonly kinds = new Set<string>();
  /** Whether the states that have failed came after a mark. */
  private readonly failedAfterMark = new Set<boolean>();
  private readonly outcomes = new Set<Outcome>();
  private readonly levels = new Levels();
  private readonly completed: number[] = [];
  private readonly resolver: Resolver;
  private readonly budgets: Budgets;

  /** Set by the first failure: the counts at which the search for other kinds ends. */
  private lastly: { runs: number; walked: number } | undefined = undefined;
  private awaitsNextFailure = false;
  private isStopped = false;

  constructor(
    private readonly checker: Checker,
    /** By their count. */
    private readonly marks: readonly Marks[],
    private readonly options: SearchOptions,
  ) {
    const { signal, shard, excuses } = options;
    this.share = new Share(shard);
    this.budgets = new Budgets(options.maxStates);
    this.resolver = new Resolver(checker, { marks, signal, tracesAll: excuses !== undefined });
  }

  get statesChecked(): number {
    return this.outcomes.size;
  }

  get hasFailed(): boolean {
    return this.lastly !== undefined;
  }

  get isOver(): boolean {
    return this.isStopped || (this.isSpent && this.levels.lowest?.kind !== 'plain');
  }

  /** The level that `tryLevel` would try. Undefined once there is nothing more to do. */
  get next(): Level | undefined {
    return this.isOver ? undefined : this.levels.lowest;
  }

  /** How far it has got. */
  get reach(): SearchLevels {
    const { lowest } = this.levels;
    const total = this.isStreaming ? undefined : lowest?.total;
    const next = lowest && { level: nameOfLevel(lowest.rank), done: lowest.done, total };
    return { completed: this.completed.map(nameOfLevel), next };
  }

  /** See `Levels.knownAfter`. */
  knownAfter(rank: number): number {
    return this.levels.knownAfter(rank);
  }

  private get spent(): Counts {
    return { states: this.statesChecked, ways: this.walked };
  }

  private get isSpent(): boolean {
    const { lastly } = this;
    return lastly !== undefined && (this.resolver.runs >= lastly.runs || this.walked >= lastly.walked);
  }

  addPlain(states: Partial<PlainStates>): void {
    for (const [name, families] of Object.entries(states)) {
      const ways = this.wanted(families).flatMap((family) => this.share.of(family));
      this.levels.at(RANK[name as keyof PlainStates]).add(ways.values(), ways.length);
    }
  }

  async add(families: readonly Family[]): Promise<void> {
    const ways = new Map<number, Way[]>([[RANK.noLoss, []]]);
    for (const family of this.wanted(families)) {
      this.budgets.families++;
      for (const way of this.share.of(family)) {
        const ofLevel = ways.get(rankOf(way)) ?? [];
        ofLevel.push(way);
        ways.set(rankOf(way), ofLevel);
      }
      if (this.options.shard === undefined) continue;
      await setImmediate();
      this.options.signal?.throwIfAborted();
    }
    for (const [rank, ofLevel] of ways) this.levels.at(rank).add(ofLevel.values(), ofLevel.length);
  }

  /** For families that come a few at a time. It checks their states with nothing lost, and the others wait. */
  async consider(families: readonly Family[]): Promise<void> {
    this.isStreaming = true;
    await this.add(families);
    await this.tryWays(this.levels.at(RANK.noLoss));
  }

  /** Checks one more state, which belongs to no level and to every shard. */
  async witness(family: Family): Promise<void> {
    const level = new Levels().at(RANK.noLoss);
    level.add([wayInto(family)].values(), 1);
    await this.resolve(level, { states: Number.POSITIVE_INFINITY, ways: Number.POSITIVE_INFINITY });
  }

  async tryLevel(): Promise<void> {
    const level = this.next;
    if (level === undefined) return;
    this.isStreaming = false;
    if (!(await this.tryWays(level))) return;
    this.levels.remove(level);
    this.completed.push(level.rank);
    this.budgets.noteCompleted(level, this.spent);
    if (level.rank === RANK.oneFileLost && this.hasFailed) this.seekNextFailure();
  }

  /** After a failure among the plain states, the other levels are searched from the program's start for an earlier one. */
  private seekNextFailure(): void {
    const { runs, expensiveRuns, ways } = UNTIL_NEXT_FAILURE;
    this.allow({ runs: this.checker.isDear ? expensiveRuns : runs, ways });
    this.awaitsNextFailure = true;
  }

  private wanted(families: readonly Family[]): Family[] {
    const { leastMarks = 0, view } = this.options;
    return families.filter(({ marks }) => marks >= leastMarks).map((family) => view?.(family) ?? family);
  }

  /** Says whether the search can go on with the next level. */
  private async tryWays(level: Level): Promise<boolean> {
    const limit = this.budgets.limitFor(level, this.spent, this.checker.isDear);
    if (await this.resolve(level, limit)) return !this.isOver;
    this.leftCombinations = level.kind === 'combined';
    if (this.leftCombinations) return true;
    this.isStopped = true;
    this.incomplete ??= describeShortfall(level, limit, this.spent);
    return false;
  }

  /** Says whether the budget was enough. */
  private async resolve(level: Level, budget: Counts): Promise<boolean> {
    const { options, resolver } = this;
    const take = (): Way | undefined => {
      let way = level.take();
      // The plain states after another mark would only show the same failure again.
      while (way !== undefined && level.kind === 'plain' && this.failedAfterMark.has(way.family.marks > 0))
        way = level.take();
      return way;
    };
    const hasRoom = (): boolean => this.statesChecked < budget.states;
    try {
      while (!this.isStopped && !this.isSpent) {
        const resolved = await resolver.next(take, hasRoom);
        if (resolved === undefined) break;
        if (resolved === 'refused' || (!this.outcomes.has(resolved.outcome) && !hasRoom())) return false;
        if (++this.walked > budget.ways || options.mayGoOn?.() === false) return false;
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
    const { outcome, route, again } = resolved;
    const { way } = route;
    const complaint = outcome.complaintAfter(this.marks[way.family.marks]);
    if (complaint === undefined) this.options.onPass?.(outcome, this.openerOf(way), way.family.marks);
    else if (!(await this.hear(resolved, complaint))) return level.putBack(way);
    this.outcomes.add(outcome);
    this.levels.addBranches(route, again);
    level.done++;
  }

  private openerOf(way: Way): () => Cursor {
    return () => this.resolver.cursorOn(way);
  }

  /** For a failure. Says whether its verdict stands. */
  private async hear({ outcome, route: { way } }: Resolved, complaint: Complaint): Promise<boolean> {
    const { checker, options } = this;
    const { family } = way;
    const [{ marks }, open] = [family, this.openerOf(way)];
    const kind = [failureKindOf(complaint), marks > 0].join();
    // A plain state that has failed comes up again among the others, and is not the next failure.
    if (this.awaitsNextFailure && !this.outcomes.has(outcome)) {
      this.allow(AFTER_FAILURE);
      this.awaitsNextFailure = false;
    }
    if (this.kinds.has(kind) || options.excuses?.(outcome, { cursor: open(), family, complaint })) return true;
    if (!(await checker.confirm(outcome, open, this.marks[marks]))) return false;
    if (!(await options.accept({ cursor: open(), family, complaint }))) {
      this.incomplete ??=
        'the check fails on a state that the simulated disk could not be made to leave. Please report this';
      return true;
    }
    this.kinds.add(kind);
    this.failedAfterMark.add(marks > 0);
    if (!this.hasFailed) this.allow(AFTER_FAILURE);
    this.isStopped ||=
      complaint.isTimeout === true || options.stopsAtOnce === true || this.kinds.size >= AFTER_FAILURE.kinds;
    return true;
  }

  private allow({ runs, ways }: { runs: number; ways: number }): void {
    this.lastly = { runs: this.resolver.runs + runs, walked: this.walked + ways };
  }
}
