/** Adds up the results of seeds. Sums and sorted lists only, so the report is the same however the seeds were split up. */

import type {
  Cost,
  Failure,
  HardPaths,
  Outcomes,
  Report,
  SeedNote,
  SeedRange,
  Totals,
} from '../../../reports/report.generated.ts';
import { isKernelOnly } from '../../input/modes.ts';
import { VERSION } from '../../package.ts';
import { addUp, emptyTotals, verdictOf } from '../tally.ts';
import { type Cases, type Span, subtract, union } from './cases.ts';
import { type Histogram, inOrder, medianOf } from './median.ts';

/** The results of some seeds. A report is one. */
export type Subtotal = Pick<
  Report,
  | 'done'
  | 'totals'
  | 'hardPaths'
  | 'cost'
  | 'failures'
  | 'incomplete'
  | 'faults'
  | 'knownBugs'
  | 'staleExample'
  | 'outcomes'
  | 'seedsByStatesCovered'
>;

/** Only so many failures of each kind and cause are shrunk and explained. */
const SHRUNK_PER_GROUP = 3;

export function emptySubtotal(): Subtotal {
  const totals: Totals = {
    ...emptyTotals(),
    recrashedSeeds: 0,
    recrashedStates: 0,
    unsupportedCalls: 0,
    staleStates: 0,
    statesFromBytes: 0,
    sampledSeeds: 0,
    statesWithFsck: 0,
  };
  const hardPaths: HardPaths = {
    logWraps: 0,
    revokedReplays: 0,
    escapes: 0,
    orphanCleanups: 0,
    overlappingCalls: 0,
    callsDuringCommit: 0,
    snapshotCopies: 0,
    logSpaceWaits: 0,
    spanningCalls: 0,
    enospc: 0,
    multiDescriptorTransactions: 0,
    tripleIndirect: 0,
    indirectTruncates: 0,
    multiBlockDirectories: 0,
    secondGroup: 0,
    crossingRenames: 0,
    remounts: 0,
    timedCommits: 0,
    diskStalls: 0,
    attributeChanges: 0,
    extentSplits: 0,
    extentMerges: 0,
    deeperExtentTrees: 0,
    twoLevelExtentTrees: 0,
    shallowerExtentTrees: 0,
    extentConversions: 0,
    fallocates: 0,
    journalAborts: 0,
  };
  const cost: Cost = {
    blocksWritten: 0,
    flushes: 0,
    simulatedMicros: 0,
    fsyncs: 0,
    fsyncMicros: 0,
    transactions: 0,
    callsInTransactions: 0,
    writesAbsorbed: 0,
  };
  return {
    done: [],
    totals,
    hardPaths,
    cost,
    failures: [],
    incomplete: [],
    faults: [],
    knownBugs: [],
    outcomes: [],
    seedsByStatesCovered: {},
  };
}

/** A count that an older report lacks is not known, and is left out. */
function addAll<Sums extends object>(sums: Sums, more: Sums): void {
  for (const key in sums) if (!(key in more)) delete sums[key];
  addUp(sums, more);
}

export function addHistogram(sums: Subtotal, more: Histogram | undefined): void {
  const known = sums.seedsByStatesCovered;
  if (known === undefined || more === undefined) sums.seedsByStatesCovered = undefined;
  else for (const [name, seeds] of Object.entries(more)) known[name] = (known[name] ?? 0) + seeds;
}

export class Results {
  readonly sum = emptySubtotal();
  private done: Span[] = [];
  private readonly outcomes = new Map<string, { outcomes: Outcomes; states: Set<string> }>();

  constructor(private readonly cases: Cases) {}

  add(subtotal: Subtotal): void {
    const { sum } = this;
    addAll(sum.totals, subtotal.totals);
    addHistogram(sum, subtotal.seedsByStatesCovered);
    addAll(sum.hardPaths, subtotal.hardPaths);
    addUp(sum.cost, subtotal.cost);
    for (const failure of subtotal.failures) sum.failures.push(failure);
    for (const note of subtotal.incomplete) sum.incomplete.push(note);
    for (const note of subtotal.faults) sum.faults.push(note);
    for (const note of subtotal.knownBugs ?? []) sum.knownBugs?.push(note);
    [sum.staleExample] = this.sorted([sum.staleExample, subtotal.staleExample].filter((note) => note !== undefined));
    this.done = union([...this.done, ...this.cases.spansOf(subtotal.done)]);
    for (const outcomes of subtotal.outcomes) {
      const known = this.outcomes.get(outcomes.workload) ?? { outcomes, states: new Set<string>() };
      for (const state of outcomes.states) known.states.add(JSON.stringify(state));
      this.outcomes.set(outcomes.workload, known);
    }
  }

  /** What is left of `wanted`. */
  remaining(wanted: readonly Span[]): Span[] {
    return subtract(wanted, this.done);
  }

  /** The failures that get shrunk: the lowest few of each group. */
  toShrink(): Failure[] {
    return [...groupsOf(this.sorted(this.sum.failures)).values()].flatMap((group) => group.slice(0, SHRUNK_PER_GROUP));
  }

  report(wanted: readonly Span[], shard: Report['shard'], timing: Report['timing']): Report {
    const { totals, hardPaths, cost, staleExample, seedsByStatesCovered: histogram } = this.sum;
    const shrunk = new Set(this.toShrink());
    // A shard also shrinks failures that are not among the lowest of the whole run.
    const failures = this.sorted(this.sum.failures).map((failure) =>
      shrunk.has(failure) ? failure : asUnshrunk(failure),
    );
    const [incomplete, faults] = [this.sorted(this.sum.incomplete), this.sorted(this.sum.faults)];
    const remaining: SeedRange[] = this.cases.rangesOf(this.remaining(wanted));
    const isWhole = remaining.length === 0 && incomplete.length === 0 && faults.length === 0;
    const groups = [...groupsOf(failures).values()].map((group) => ({
      kind: group[0].kind,
      cause: group[0].cause,
      knownBug: group[0].knownBug,
      count: group.length,
    }));
    const outcomes = this.cases.config.workloads.flatMap(({ name }) => {
      const known = this.outcomes.get(name);
      return known === undefined
        ? []
        : [{ ...known.outcomes, states: [...known.states].sort().map((state) => JSON.parse(state) as string[]) }];
    });
    const { journalAborts: _, ...unharmed } = hardPaths;
    const { sampledSeeds: _sampled, statesWithFsck: _withFsck, ...unsampled } = totals;
    const report: Report = {
      formatVersion: 1,
      version: VERSION,
      verdict: verdictOf(failures.length, isWhole),
      config: this.cases.config,
      shard,
      done: this.cases.rangesOf(this.done),
      remaining,
      totals: {
        ...(isKernelOnly(this.cases.config.fs) ? totals : unsampled),
        medianStatesCovered: histogram && medianOf(histogram),
      },
      hardPaths: this.cases.config.faults === undefined ? unharmed : hardPaths,
      cost,
      groups: groups.sort((left, right) => right.count - left.count),
      failures,
      incomplete,
      faults,
      knownBugs: this.cases.config.kernel === undefined ? undefined : this.sorted(this.sum.knownBugs ?? []),
      staleExample,
      outcomes,
      seedsByStatesCovered: histogram && inOrder(histogram),
      timing,
    };
    // Exactly what the JSON holds, with no undefined fields.
    return JSON.parse(JSON.stringify(report)) as Report;
  }

  private sorted<Item extends Pick<SeedNote, 'seed' | 'workload'>>(items: readonly Item[]): Item[] {
    return items.toSorted((left, right) => this.cases.indexOf(left) - this.cases.indexOf(right));
  }
}

function groupsOf(failures: readonly Failure[]): Map<string, Failure[]> {
  const groups = new Map<string, Failure[]>();
  for (const failure of failures) {
    const key = `${failure.kind} ${failure.cause} ${failure.knownBug}`;
    const group = groups.get(key) ?? [];
    group.push(failure);
    groups.set(key, group);
  }
  return groups;
}

function asUnshrunk(failure: Failure): Failure {
  if (failure.unshrunk === undefined) return failure;
  const { workload, seed, kind, cause, knownBug, unshrunk } = failure;
  return { workload, seed, kind, cause, knownBug, ...unshrunk };
}
