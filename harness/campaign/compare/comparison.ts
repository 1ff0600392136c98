/** `powercut compare`: the same seeds under each option set. */

import { join } from 'node:path';
import { conclude } from '../../../reports/compare-conclusion.ts';
import { KINDS } from '../../../reports/compare-figures.ts';
import type { Cell, Comparison } from '../../../reports/compare-result.generated.ts';
import type { Failure, SeedRange } from '../../../reports/report.generated.ts';
import { describeConfig, describeSeed } from '../../../reports/wording.ts';
import { builtInWorkloads } from '../../../workloads/built-in.ts';
import { digest } from '../../digest.ts';
import { formatOf, settingsOf } from '../../input/settings.ts';
import type { NamedWorkload } from '../../input/workload-files.ts';
import { VERSION } from '../../package.ts';
import type { Campaign, Host } from '../campaign.ts';
import { conduct } from '../campaign.ts';
import { addJson } from '../outputs.ts';
import type { Pool } from '../pool.ts';
import { type Plan, planOf } from '../run/plan.ts';
import { emptySubtotal } from '../run/results.ts';
import { shrinkAll } from '../shrinking.ts';
import { addUp, verdictOf } from '../tally.ts';
import { WorkerLost } from '../workers.ts';
import { failingShare } from './interval.ts';
import type { Example, Measured, ShrunkExample } from './jobs.ts';
import { COST_TIMING, MEASURE_SEEDS, noCounts, SHRINK_EXAMPLE } from './jobs.ts';
import { linuxRecipe } from './linux-recipe.ts';
import type { OptionSet } from './sets.ts';

const DEFAULT_SEEDS = 200;
const DEFAULT_MAX_STATES = 20_000;
/** Each further process multiplies the orders of calls that must be ruled out, and here most seeds fail. */
const DEFAULT_PROCS = 2;
const BATCH_SEEDS = 10;
/** The designs that fail have far slower seeds than the others. */
const BATCHES_AHEAD = 32;

/** Undefined if it was interrupted: cells that have not run the same seeds cannot be compared. */
export function runComparison(
  sets: readonly OptionSet[],
  workloads: readonly NamedWorkload[],
  host: Host = {},
): Promise<Comparison | undefined> {
  const runs = sets.map((set) => new CellRun(set, workloads));
  const [{ plan }] = runs;
  return conduct(host, { jobs: plan.jobs, timeoutMillis: plan.seedTimeoutMillis }, async (campaign) => {
    const progress = { done: 0, total: runs.length * plan.cases.all.end, noun: 'runs' };
    host.onProgress?.({ ...progress });
    const start = ([run, range]: [CellRun, SeedRange]): Promise<Measured> => run.measure(campaign.pool, range);
    for await (const [measured, [run]] of campaign.inOrder(batchesOf(runs), start, { ahead: BATCHES_AHEAD })) {
      run.add(measured);
      progress.done += measured.counts.seeds;
      host.onProgress?.({ ...progress });
    }

    const failing = runs.flatMap((run) => run.gravestExample().map((example) => ({ run, example })));
    const shrinking = shrinkAll(campaign, failing, ({ run, example }, onCalls) =>
      campaign.pool.call(SHRINK_EXAMPLE, { ...run.subjectOf(example.workload), example }, onCalls),
    );
    for await (const [shrunk, { run, example }] of shrinking) {
      if (shrunk instanceof WorkerLost) throw run.placed(shrunk, example.workload);
      run.keepFailure(campaign, example, shrunk);
    }
    if (campaign.isInterrupted) return undefined;
    const cells = runs.map((run) => run.cell());
    const timing = { seconds: campaign.seconds, jobs: campaign.pool.jobs };
    return { formatVersion: 1, version: VERSION, costTiming: COST_TIMING, cells, conclusion: conclude(cells), timing };
  });
}

/** The sets take turns, so that progress is even. */
function* batchesOf(runs: readonly CellRun[]): Generator<[CellRun, SeedRange]> {
  const { cases } = runs[0].plan;
  for (const range of cases.rangesOf([cases.all])) {
    for (let first = range.first; first <= range.last; first += BATCH_SEEDS) {
      for (const run of runs) yield [run, { ...range, first, last: Math.min(range.last, first + BATCH_SEEDS - 1) }];
    }
  }
}

/** A built-in workload counts in blocks, and sets may differ in their block size. Files are the same for all. */
function sizedFor({ config }: OptionSet, workloads: readonly NamedWorkload[]): readonly NamedWorkload[] {
  if (!workloads.some(({ isBuiltIn }) => isBuiltIn)) return workloads;
  const builtIns = builtInWorkloads(formatOf(config));
  return workloads.map((each) => ({ ...each, workload: (each.isBuiltIn && builtIns.get(each.name)) || each.workload }));
}

class CellRun {
  readonly plan: Plan;
  private failure: Failure | undefined = undefined;
  private readonly sum: Measured = { counts: noCounts(), cost: emptySubtotal().cost, kinds: new Map() };

  constructor(
    private readonly set: OptionSet,
    workloads: readonly NamedWorkload[],
  ) {
    const { seeds = Math.ceil(DEFAULT_SEEDS / Math.max(1, workloads.length)), maxStates = DEFAULT_MAX_STATES } =
      set.config;
    this.plan = planOf(
      { procs: DEFAULT_PROCS, ...set.config, seeds, maxStates, recrash: 'none', keepGoing: true },
      sizedFor(set, workloads),
    );
  }

  subjectOf(workload: string | undefined) {
    return { simulation: this.plan.simulation, workload: this.plan.workloads.get(workload) };
  }

  measure(pool: Pool, range: SeedRange): Promise<Measured> {
    return pool.call(MEASURE_SEEDS, { ...this.subjectOf(range.workload), range }).catch((error: unknown) => {
      throw error instanceof WorkerLost ? this.placed(error, range.workload) : error;
    });
  }

  add({ counts, cost, kinds }: Measured): void {
    addUp(this.sum.counts, counts);
    addUp(this.sum.cost, cost);
    for (const [kind, { seeds, first }] of kinds) {
      const known = this.sum.kinds.get(kind) ?? { seeds: 0, first };
      this.sum.kinds.set(kind, { ...known, seeds: known.seeds + seeds });
    }
  }

  /** The lowest seed that shows the gravest kind, if any fails. */
  gravestExample(): Example[] {
    return KINDS.flatMap((kind) => this.sum.kinds.get(kind)?.first ?? []).slice(0, 1);
  }

  keepFailure(campaign: Campaign, { workload, seed }: Example, { repro, cause, explanation }: ShrunkExample): void {
    const name = `compare-${this.set.id}-${digest(JSON.stringify(repro)).slice(0, 6)}.json`;
    const path = campaign.keep(join(this.plan.out, name), (wanted) => addJson(wanted, repro));
    this.failure = { workload, seed, ...repro.finding, cause, repro: path, explanation };
  }

  cell(): Cell {
    const { counts, cost, kinds } = this.sum;
    return {
      ...this.set,
      config: this.plan.cases.config,
      linux: linuxRecipe(settingsOf(this.plan.simulation)),
      verdict: verdictOf(counts.failingSeeds, counts.undecidedSeeds === 0),
      ...counts,
      failingShare: failingShare(counts),
      kinds: KINDS.map((kind) => ({ kind, seeds: kinds.get(kind)?.seeds ?? 0 })).filter(({ seeds }) => seeds > 0),
      cost,
      failure: this.failure,
    };
  }

  /** Says where a worker was lost. */
  placed(lost: WorkerLost, workload: string | undefined): Error {
    if (lost.seed === undefined) return lost;
    const where = `${describeSeed({ workload, seed: lost.seed })} (${describeConfig(this.plan.simulation)})`;
    return new Error(`${where}: ${lost.message}`);
  }
}
