/** Runs the same seeds under each option set. Only sums and minima are kept, so the order of work does not matter. */
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { conclude } from '../../reports/compare-conclusion.ts';
import { KINDS } from '../../reports/compare-figures.ts';
import type { Cell, Comparison } from '../../reports/compare-result.generated.ts';
import type { Failure, SeedRange } from '../../reports/report.generated.ts';
import { describeConfig, describeSeed } from '../../reports/wording.ts';
import { builtInWorkloads } from '../../workloads/built-in.ts';
import type { CampaignHooks } from '../campaign/campaign.ts';
import { type Plan, planOf } from '../campaign/plan.ts';
import { builtModule, Pool, WorkerLost } from '../campaign/pool.ts';
import { addNumbers, emptyPart } from '../campaign/tally.ts';
import { formatOf, settingsOf } from '../config/settings.ts';
import { writeJson } from '../io/output.ts';
import type { NamedWorkload } from '../io/workload-files.ts';
import { VERSION } from '../version.ts';
import { COST_TIMING, type Measured, type measureSeeds, noCounts, type shrinkExample } from './cell-jobs.ts';
import { failingShare } from './interval.ts';
import { linuxRecipe } from './linux-recipe.ts';
import type { OptionSet } from './sets.ts';

const DEFAULT_SEEDS = 200;
const DEFAULT_MAX_STATES = 20_000;
/** Each further process multiplies the orders of calls that must be ruled out, and here most seeds fail. */
const DEFAULT_PROCS = 2;
const BATCH_SEEDS = 10;
const JOBS = 'harness/compare/cell-jobs.js';

/** Undefined if it was interrupted: cells that have not run the same seeds cannot be compared. */
export async function runComparison(
  sets: readonly OptionSet[],
  workloads: readonly NamedWorkload[],
  { signal, onProgress, onShrink }: CampaignHooks = {},
): Promise<Comparison | undefined> {
  const started = performance.now();
  const runs = sets.map((set) => new CellRun(set, workloads));
  const [{ plan }] = runs;
  const pool = new Pool(plan.jobs, plan.seedTimeoutMillis);
  const stop = (): void => void pool.close();
  signal?.addEventListener('abort', stop);
  const progress = { done: 0, total: runs.length * plan.cases.all.end, failing: 0 };
  const batches = batchesOf(runs);
  const work = async (): Promise<void> => {
    for (const [run, range] of batches) {
      if (signal?.aborted) return;
      await run.measure(pool, range);
      progress.done += range.last - range.first + 1;
      onProgress?.({ ...progress });
    }
  };
  try {
    onProgress?.({ ...progress });
    // Two for each worker, so that none waits for its next batch.
    await Promise.all(Array.from({ length: 2 * pool.jobs }, work));
    if (signal?.aborted) return undefined;
    onShrink?.(runs.filter(({ sum }) => sum.kinds.size > 0).length);
    const cells = await Promise.all(runs.map((run) => run.finish(pool)));
    const timing = { seconds: Math.round(performance.now() - started) / 1000, jobs: pool.jobs };
    return { formatVersion: 1, version: VERSION, costTiming: COST_TIMING, cells, conclusion: conclude(cells), timing };
  } catch (error) {
    if (signal?.aborted) return undefined;
    throw error;
  } finally {
    signal?.removeEventListener('abort', stop);
    await pool.close();
  }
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
  readonly sum: Measured = { counts: noCounts(), cost: emptyPart().cost, kinds: new Map() };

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

  async measure(pool: Pool, range: SeedRange): Promise<void> {
    const { simulation, workloads, cases } = this.plan;
    const input = { simulation, workload: workloads.get(range.workload), range };
    const { counts, cost, kinds } = await this.naming(
      range.workload,
      pool.call<typeof measureSeeds>(builtModule(JOBS), 'measureSeeds', input),
    );
    addNumbers(this.sum.counts, counts);
    addNumbers(this.sum.cost, cost);
    for (const [kind, { seeds, first }] of kinds) {
      const known = this.sum.kinds.get(kind) ?? { seeds: 0, first };
      const isEarlier = cases.indexOf(first) < cases.indexOf(known.first);
      this.sum.kinds.set(kind, { seeds: known.seeds + seeds, first: isEarlier ? first : known.first });
    }
  }

  async finish(pool: Pool): Promise<Cell> {
    const { counts, cost, kinds } = this.sum;
    return {
      ...this.set,
      config: this.plan.cases.config,
      linux: linuxRecipe(settingsOf(this.plan.simulation)),
      verdict: counts.failingSeeds > 0 ? 'fail' : counts.undecidedSeeds > 0 ? 'incomplete' : 'pass',
      ...counts,
      failingShare: failingShare(counts),
      kinds: KINDS.map((kind) => ({ kind, seeds: kinds.get(kind)?.seeds ?? 0 })).filter(({ seeds }) => seeds > 0),
      cost,
      failure: await this.gravestFailure(pool),
    };
  }

  /** The lowest seed that shows the gravest kind, shrunk, with its repro file written. */
  private async gravestFailure(pool: Pool): Promise<Failure | undefined> {
    const example = KINDS.map((kind) => this.sum.kinds.get(kind)?.first).find(Boolean);
    if (example === undefined) return undefined;
    const { simulation, workloads, out } = this.plan;
    const { workload, seed } = example;
    const input = { simulation, workload: workloads.get(workload), example };
    const { repro, cause, explanation } = await this.naming(
      workload,
      pool.call<typeof shrinkExample>(builtModule(JOBS), 'shrinkExample', input),
    );
    // Named by its content, so that another comparison cannot change what this one's command replays.
    const digest = createHash('sha256').update(JSON.stringify(repro)).digest('hex').slice(0, 6);
    const path = join(out, `compare-${this.set.id}-${digest}.json`);
    writeJson(path, repro);
    return { workload, seed, ...repro.finding, cause, repro: path, explanation };
  }

  /** Says where a worker was lost. */
  private async naming<Result>(workload: string | undefined, job: Promise<Result>): Promise<Result> {
    try {
      return await job;
    } catch (error) {
      if (!(error instanceof WorkerLost) || error.seed === undefined) throw error;
      throw new Error(
        `${describeSeed({ workload, seed: error.seed })} (${describeConfig(this.plan.simulation)}): ${error.message}`,
      );
    }
  }
}
