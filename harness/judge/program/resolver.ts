/**
 * Gets the verdict of each branch of one level, from the known verdicts or from a new run of the check. Runs go ahead
 * on all cores, but their results are taken in order, so nothing that is found or counted depends on their speed.
 */
import { setImmediate } from 'node:timers/promises';
import type { Cursor, Family } from '../../explore/program/facts.ts';
import { type Branch, BranchCursor, rootBranch } from './branches.ts';
import type { Checker, CheckRun } from './checker.ts';
import type { Tracing } from './tracing.ts';
import type { MarkPrefix, StateClass } from './verdicts.ts';

/** Holds a branch, with the class of its first state. */
export interface Resolved {
  readonly stateClass: StateClass;
  /** The cursor's choice points are all the choices that the verdict depends on. */
  readonly branchCursor: BranchCursor;
  /** Makes that cursor anew. */
  again(): BranchCursor;
}

/**
 * This branch's class has no verdict yet. If it has no `result` of its own, the run of an earlier branch may give it
 * one.
 */
interface PendingBranch {
  readonly branch: Branch;
  readonly stateClass: StateClass;
  readonly result?: Promise<CheckRun>;
  readonly isTraced?: boolean;
}

interface ResolverOptions {
  /** Holds the marks by their count. */
  readonly marks: readonly MarkPrefix[];
  readonly signal: AbortSignal | undefined;
  /** Every verdict has to come with the facts that the check saw. */
  readonly tracesAll: boolean;
}

const MOST_AHEAD = 64;
const MOST_WAITING = 256;
/** A pause lets results and interrupts in. */
const MILLIS_BETWEEN_PAUSES = { busy: 0.5, idle: 20 };

function unlessAborted<Result>(result: Promise<Result>, signal: AbortSignal | undefined): Promise<Result> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    signal?.addEventListener('abort', abort);
    result.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}

/** Returns the judged class of each family, which must have only one state. `marks` holds the marks by their count. */
export async function stateClassesOf(
  checker: Checker,
  families: readonly Family[],
  marks: readonly MarkPrefix[],
  signal: AbortSignal | undefined,
): Promise<StateClass[]> {
  const resolver = new Resolver(checker, { marks, signal, tracesAll: false });
  const [branches, stateClasses] = [families.map(rootBranch), new Map<Branch, StateClass>()];
  const waiting = branches.values();
  try {
    while (stateClasses.size < branches.length) {
      const { branchCursor, stateClass } = (await resolver.next(
        () => waiting.next().value,
        () => true,
      )) as Resolved;
      stateClasses.set(branchCursor.branch, stateClass);
    }
  } finally {
    resolver.abandon();
  }
  return branches.map((branch) => stateClasses.get(branch) as StateClass);
}

export class Resolver {
  /** Counts the runs whose results it has taken. */
  runs = 0;
  /** This many runs may be under way. The number grows while each run tells something new. */
  private ahead = 1;
  private waiting: PendingBranch[] = [];
  private underWay = new Set<StateClass>();
  private pausedAt = performance.now();

  constructor(
    private readonly checker: Checker,
    private readonly options: ResolverOptions,
  ) {}

  /**
   * Returns the next branch that has its verdict, or undefined once `take` has none left and none is waiting. If a run
   * is needed and `mayRun` says no, it returns "refused".
   */
  async next(take: () => Branch | undefined, mayRun: () => boolean): Promise<Resolved | 'refused' | undefined> {
    for (;;) {
      const millis = this.underWay.size > 0 ? MILLIS_BETWEEN_PAUSES.busy : MILLIS_BETWEEN_PAUSES.idle;
      if (performance.now() - this.pausedAt > millis)
        this.pausedAt = await setImmediate().then(() => performance.now());
      this.options.signal?.throwIfAborted();
      const ahead = Math.min(this.ahead, this.tracing?.mostUnderWay ?? MOST_AHEAD);
      const fresh = this.waiting.length < MOST_WAITING && this.underWay.size < ahead ? take() : undefined;
      const oldest = fresh === undefined ? this.waiting.shift() : undefined;
      const branch = fresh ?? oldest?.branch;
      if (branch === undefined) return undefined;
      if (oldest?.result !== undefined)
        this.takeResult(oldest, await unlessAborted(oldest.result, this.options.signal));
      const resolved = this.tryToResolve(branch, mayRun);
      if (resolved !== undefined) return resolved;
    }
  }

  /** Returns a cursor on the first state of a branch. */
  cursorOn(branch: Branch): Cursor {
    return this.followed(branch).branchCursor;
  }

  /** Gives up the branches that are waiting. Their runs do not start, unless they already have. */
  abandon(): void {
    [this.waiting, this.underWay] = [[], new Set()];
  }

  private get tracing(): Tracing | undefined {
    return this.options.tracesAll ? undefined : this.checker.tracing;
  }

  private marksOf({ family }: Branch): MarkPrefix {
    return this.options.marks[family.marks];
  }

  private followed(branch: Branch): { branchCursor: BranchCursor; stateClass: StateClass } {
    const branchCursor = new BranchCursor(branch);
    return { branchCursor, stateClass: this.checker.verdicts.follow(branchCursor, this.marksOf(branch)) };
  }

  /** Takes a cursor on through all of its first state, as a check would that reads everything. */
  private readAll(branchCursor: BranchCursor): BranchCursor {
    branchCursor.hasOwnPrefix = true;
    if (!branchCursor.branch.family.isOneState) this.checker.verdicts.askEverything(branchCursor);
    return branchCursor;
  }

  /**
   * Rebuilds the cursor of `readAll`. It follows the tree of verdicts for only this many facts, since the tree may have
   * grown.
   */
  private readAllAgain(branch: Branch, facts: number): BranchCursor {
    const branchCursor = new BranchCursor(branch);
    this.checker.verdicts.follow(branchCursor, this.marksOf(branch), () => branchCursor.asked.length >= facts);
    return this.readAll(branchCursor);
  }

  /** Returns undefined if the branch has to wait for a run. */
  private tryToResolve(branch: Branch, mayRun: () => boolean): Resolved | 'refused' | undefined {
    const { verdicts } = this.checker;
    const [marks, tracing] = [this.marksOf(branch), this.tracing];
    const { branchCursor, stateClass } = this.followed(branch);
    if (stateClass.verdict !== undefined) {
      if (tracing?.wantsSavings && verdicts.ofIdentical(branchCursor.state(), marks).isNew) tracing.noteSaved(1);
      return { stateClass, branchCursor, again: () => this.followed(branch).branchCursor };
    }
    if (this.underWay.has(stateClass) && (tracing?.pays ?? true)) return void this.waiting.push({ branch, stateClass });
    if (tracing === undefined) return mayRun() ? this.start(branch, stateClass, true) : 'refused';
    const facts = branchCursor.asked.length;
    const state = this.readAll(branchCursor).state();
    const identical = verdicts.ofIdentical(state, marks).stateClass;
    if (identical.verdict !== undefined)
      return { stateClass: identical, branchCursor, again: () => this.readAllAgain(branch, facts) };
    if (this.underWay.has(identical)) return void this.waiting.push({ branch, stateClass: identical });
    if (!mayRun()) return 'refused';
    const isTraced =
      !this.underWay.has(stateClass) && tracing.decide(state, branch.family.marks > 0, branchCursor.childCount);
    return this.start(branch, isTraced ? stateClass : identical, isTraced);
  }

  private start(branch: Branch, stateClass: StateClass, isTraced: boolean): undefined {
    const { underWay } = this;
    const isWanted = (): boolean => this.underWay === underWay;
    const result = this.checker.run(() => this.cursorOn(branch).state(), this.marksOf(branch), { isWanted, isTraced });
    // The result is awaited when the branch's time comes, or never.
    result.catch(() => {});
    underWay.add(stateClass);
    this.waiting.push({ branch, stateClass, result, isTraced });
  }

  private takeResult({ branch, stateClass, isTraced }: PendingBranch, run: CheckRun): void {
    const { checker, tracing } = this;
    this.runs++;
    this.underWay.delete(stateClass);
    const branchCursor = new BranchCursor(branch);
    const learned = isTraced ? checker.verdicts.extend(branchCursor, this.marksOf(branch), run.seen) : stateClass;
    this.ahead = learned.verdict === undefined ? Math.min(MOST_AHEAD, this.ahead + 1) : Math.max(2, this.ahead >> 1);
    checker.giveVerdict(learned, run);
    if (isTraced) tracing?.noteTraced();
    if (!isTraced || !tracing?.wantsSavings || branch.family.isOneState) return;
    const { childCount } = branchCursor;
    checker.verdicts.askEverything(branchCursor);
    tracing.noteSaved(branchCursor.childCount - childCount);
  }
}
