/**
 * Gets the verdict of each way of one level, from those that are known or from a new run of the check. Runs go ahead on all
 * cores, but their results are taken in order, so nothing that is found or counted depends on their speed.
 */
import { setImmediate } from 'node:timers/promises';
import type { Cursor, Family } from '../../explore/program/facts.ts';
import type { Checker, Run } from './checker.ts';
import type { Tracing } from './tracing.ts';
import type { Marks, Outcome } from './verdicts.ts';
import { Route, type Way, wayInto } from './ways.ts';

/** A way, with the outcome of its first state. */
export interface Resolved {
  readonly outcome: Outcome;
  /** Its forks are all the choices that the outcome depends on. */
  readonly route: Route;
  /** Makes that route anew. */
  again(): Route;
}

/** A way whose outcome has no verdict yet. Without a `result`, the run of an earlier way may well give it one. */
interface Waiting {
  readonly way: Way;
  readonly outcome: Outcome;
  readonly result?: Promise<Run>;
  readonly isTraced?: boolean;
}

interface ResolverOptions {
  /** By their count. */
  readonly marks: readonly Marks[];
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

/** For families that are one state each. `marks` are by their count. */
export async function outcomesOf(
  checker: Checker,
  families: readonly Family[],
  marks: readonly Marks[],
  signal: AbortSignal | undefined,
): Promise<Outcome[]> {
  const resolver = new Resolver(checker, { marks, signal, tracesAll: false });
  const [ways, outcomes] = [families.map(wayInto), new Map<Way, Outcome>()];
  const waiting = ways.values();
  try {
    while (outcomes.size < ways.length) {
      const { route, outcome } = (await resolver.next(
        () => waiting.next().value,
        () => true,
      )) as Resolved;
      outcomes.set(route.way, outcome);
    }
  } finally {
    resolver.abandon();
  }
  return ways.map((way) => outcomes.get(way) as Outcome);
}

export class Resolver {
  /** The runs whose results it has taken. */
  runs = 0;
  /** How many runs may be under way. It grows while each tells something new. */
  private ahead = 1;
  private waiting: Waiting[] = [];
  private underWay = new Set<Outcome>();
  private pausedAt = performance.now();

  constructor(
    private readonly checker: Checker,
    private readonly options: ResolverOptions,
  ) {}

  /** Undefined once `take` has no way left and none is waiting. Without `mayRun`, no new run starts, and that is "refused". */
  async next(take: () => Way | undefined, mayRun: () => boolean): Promise<Resolved | 'refused' | undefined> {
    for (;;) {
      const millis = this.underWay.size > 0 ? MILLIS_BETWEEN_PAUSES.busy : MILLIS_BETWEEN_PAUSES.idle;
      if (performance.now() - this.pausedAt > millis)
        this.pausedAt = await setImmediate().then(() => performance.now());
      this.options.signal?.throwIfAborted();
      const ahead = Math.min(this.ahead, this.tracing?.mostUnderWay ?? MOST_AHEAD);
      const fresh = this.waiting.length < MOST_WAITING && this.underWay.size < ahead ? take() : undefined;
      const oldest = fresh === undefined ? this.waiting.shift() : undefined;
      const way = fresh ?? oldest?.way;
      if (way === undefined) return undefined;
      if (oldest?.result !== undefined)
        this.takeResult(oldest, await unlessAborted(oldest.result, this.options.signal));
      const resolved = this.look(way, mayRun);
      if (resolved !== undefined) return resolved;
    }
  }

  /** A cursor on the first state of a way. */
  cursorOn(way: Way): Cursor {
    return this.followed(way).route;
  }

  /** Gives up the ways that are waiting. Their runs do not start, unless they have. */
  abandon(): void {
    [this.waiting, this.underWay] = [[], new Set()];
  }

  private get tracing(): Tracing | undefined {
    return this.options.tracesAll ? undefined : this.checker.tracing;
  }

  private marksOf({ family }: Way): Marks {
    return this.options.marks[family.marks];
  }

  private followed(way: Way): { route: Route; outcome: Outcome } {
    const route = new Route(way);
    return { route, outcome: this.checker.verdicts.follow(route, this.marksOf(way)) };
  }

  /** Takes a route on through all of its first state, as a check would that reads everything. */
  private readAll(route: Route): Route {
    route.isScripted = true;
    if (!route.way.family.isOneState) this.checker.verdicts.askEverything(route);
    return route;
  }

  /** For a route that left the known verdicts after so many facts. More may have become known since. */
  private readAllAgain(way: Way, facts: number): Route {
    const route = new Route(way);
    this.checker.verdicts.follow(route, this.marksOf(way), () => route.asked.length >= facts);
    return this.readAll(route);
  }

  /** Undefined if the way has to wait. */
  private look(way: Way, mayRun: () => boolean): Resolved | 'refused' | undefined {
    const { verdicts } = this.checker;
    const [marks, tracing] = [this.marksOf(way), this.tracing];
    const { route, outcome } = this.followed(way);
    if (outcome.verdict !== undefined) {
      if (tracing?.wantsSavings && verdicts.ofIdentical(route.state(), marks).isNew) tracing.noteSaved(1);
      return { outcome, route, again: () => this.followed(way).route };
    }
    if (this.underWay.has(outcome) && (tracing?.pays ?? true)) return void this.waiting.push({ way, outcome });
    if (tracing === undefined) return mayRun() ? this.start(way, outcome, true) : 'refused';
    const facts = route.asked.length;
    const state = this.readAll(route).state();
    const identical = verdicts.ofIdentical(state, marks).outcome;
    if (identical.verdict !== undefined)
      return { outcome: identical, route, again: () => this.readAllAgain(way, facts) };
    if (this.underWay.has(identical)) return void this.waiting.push({ way, outcome: identical });
    if (!mayRun()) return 'refused';
    const isTraced = !this.underWay.has(outcome) && tracing.decide(state, way.family.marks > 0, route.branchCount);
    return this.start(way, isTraced ? outcome : identical, isTraced);
  }

  private start(way: Way, outcome: Outcome, isTraced: boolean): undefined {
    const { underWay } = this;
    const isWanted = (): boolean => this.underWay === underWay;
    const result = this.checker.run(() => this.cursorOn(way).state(), this.marksOf(way), { isWanted, isTraced });
    // It is awaited in its turn, or never.
    result.catch(() => {});
    underWay.add(outcome);
    this.waiting.push({ way, outcome, result, isTraced });
  }

  private takeResult({ way, outcome, isTraced }: Waiting, run: Run): void {
    const { checker, tracing } = this;
    this.runs++;
    this.underWay.delete(outcome);
    const route = new Route(way);
    const settled = isTraced ? checker.verdicts.extend(route, this.marksOf(way), run.seen) : outcome;
    this.ahead = settled.verdict === undefined ? Math.min(MOST_AHEAD, this.ahead + 1) : Math.max(2, this.ahead >> 1);
    checker.settle(settled, run);
    if (isTraced) tracing?.noteTraced();
    if (!isTraced || !tracing?.wantsSavings || way.family.isOneState) return;
    const { branchCount } = route;
    checker.verdicts.askEverything(route);
    tracing.noteSaved(route.branchCount - branchCount);
  }
}
