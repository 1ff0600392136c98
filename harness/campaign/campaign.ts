/**
 * Runs a plan on a pool of workers. Batches finish in any order, but are counted in order, and whatever lies past a
 * stop is dropped. So the report does not depend on the number of workers or on their speed.
 */
import type { Failure, Report, SeedRange } from '../../reports/report.generated.ts';
import { writeJson } from '../io/output.ts';
import { reproPath } from '../repro/repro-file.ts';
import { type Span, sizeOf } from './cases.ts';
import type { Plan } from './plan.ts';
import { builtModule, Pool, WorkerLost } from './pool.ts';
import type { BatchResult, runBatch, shrinkFailure } from './seed-jobs.ts';
import { emptyPart, Tally } from './tally.ts';

export interface Progress {
  readonly done: number;
  /** Undefined if only time limits the run. */
  readonly total: number | undefined;
  readonly failing: number;
}

export interface CampaignHooks {
  /** Stops the run, which then gives a partial report. */
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: (progress: Progress) => void;
  readonly onShrink?: (failures: number) => void;
  /** The module that workers run. */
  readonly jobsModule?: string;
}

/** Long enough to hide the cost of a message, and short enough to stop promptly. */
const BATCH_MILLIS = 100;
const MAX_BATCH = 500;
/** So that one slow batch does not leave the other workers idle. */
const BATCHES_PER_WORKER = 4;

export async function runCampaign(plan: Plan, hooks: CampaignHooks = {}): Promise<Report> {
  const started = performance.now();
  const campaign = new Campaign(plan, hooks);
  try {
    const wanted = [plan.cases.shard(plan.shard)];
    await campaign.runSeeds(wanted);
    await campaign.shrinkFailures();
    // A run that only time limits is complete when the time is up, provided that it ran at all.
    const isSettled = plan.cases.isOpenEnded && !hooks.signal?.aborted && campaign.tally.sum.totals.seeds > 0;
    const seconds = Math.round(performance.now() - started) / 1000 + (plan.earlier?.timing.seconds ?? 0);
    return campaign.tally.report(isSettled ? [] : wanted, plan.shard, { seconds, jobs: campaign.pool.jobs });
  } finally {
    await campaign.pool.close();
  }
}

class Campaign {
  readonly tally: Tally;
  pool: Pool;
  private readonly module: string;
  private batchSize = 1;

  constructor(
    private readonly plan: Plan,
    private readonly hooks: CampaignHooks,
  ) {
    this.tally = new Tally(plan.cases);
    if (plan.earlier !== undefined) this.tally.add(plan.earlier);
    this.pool = new Pool(plan.jobs, plan.seedTimeoutMillis);
    this.module = hooks.jobsModule ?? builtModule('harness/campaign/seed-jobs.js');
  }

  private get mustStop(): boolean {
    const { failures, faults } = this.tally.sum;
    return !this.plan.cases.config.keepGoing && failures.length + faults.length > 0;
  }

  async runSeeds(wanted: Span[]): Promise<void> {
    const { plan, tally } = this;
    const unsent = plan.cases.rangesOf(tally.remaining(wanted)).reverse();
    const total = plan.cases.isOpenEnded ? undefined : sizeOf(wanted);
    const progress = (): void =>
      this.hooks.onProgress?.({ done: tally.sum.totals.seeds, total, failing: tally.sum.failures.length });
    const stop = new Stop(this.hooks.signal, plan.timeMillis);
    const pending: Promise<BatchResult[]>[] = [];
    progress();
    try {
      while (!this.mustStop && !stop.reached) {
        while (unsent.length > 0 && pending.length < this.pool.jobs * BATCHES_PER_WORKER) {
          const batch = this.runRange(this.takeBatch(unsent), this.pool);
          // It is awaited in its turn, or never if the run stops first.
          batch.catch(() => {});
          pending.push(batch);
        }
        const next = pending.shift();
        if (next === undefined) return;
        for (const result of (await stop.race(next)) ?? []) if (!this.mustStop) this.count(result);
        progress();
      }
    } finally {
      stop.dispose();
    }
    if (pending.length === 0 && !stop.reached) return;
    const abandoned = this.pool;
    this.pool = new Pool(plan.jobs, plan.seedTimeoutMillis);
    await abandoned.close();
  }

  async shrinkFailures(): Promise<void> {
    const failures = this.tally.toShrink().filter((failure) => failure.explanation === undefined);
    if (failures.length === 0 || this.hooks.signal?.aborted) return;
    this.hooks.onShrink?.(failures.length);
    const stop = new Stop(this.hooks.signal, undefined);
    try {
      await stop.race(Promise.all(failures.map((failure) => this.shrinkOne(failure, stop))));
    } finally {
      stop.dispose();
    }
  }

  private takeBatch(unsent: SeedRange[]): SeedRange {
    const range = unsent.pop() as SeedRange;
    // Smaller batches towards the end, so that the workers finish together.
    const size = Math.max(1, Math.min(this.batchSize, Math.floor((range.last - range.first) / (2 * this.pool.jobs))));
    const last = range.first + size - 1;
    if (last < range.last) unsent.push({ ...range, first: last + 1 });
    return { ...range, last };
  }

  /** If its worker is lost, the seed that it was on becomes a fault, and the others run again. */
  private async runRange(range: SeedRange, pool: Pool): Promise<BatchResult[]> {
    if (range.last < range.first) return [];
    const { simulation, workloads, cases, out } = this.plan;
    const batch = {
      simulation,
      workload: workloads.get(range.workload),
      range,
      keepGoing: cases.config.keepGoing,
      out,
    };
    try {
      const result = await pool.call<typeof runBatch>(this.module, 'runBatch', batch);
      const fitting = Math.ceil((BATCH_MILLIS * result.part.totals.seeds) / (result.millis + 1));
      this.batchSize = Math.min(MAX_BATCH, 4 * this.batchSize, fitting);
      return [result];
    } catch (error) {
      if (!(error instanceof WorkerLost) || pool.isClosed) throw error;
      const seed = error.seed ?? range.first;
      const part = emptyPart();
      part.totals.seeds = 1;
      part.done.push({ ...range, first: seed, last: seed });
      part.faults.push({ workload: range.workload, seed, message: error.message });
      const before = await this.runRange({ ...range, last: seed - 1 }, pool);
      const after = batch.keepGoing ? await this.runRange({ ...range, first: seed + 1 }, pool) : [];
      return [...before, { part, repros: [], millis: 0 }, ...after];
    }
  }

  private count({ part, repros }: BatchResult): void {
    for (const [index, failure] of part.failures.entries()) writeJson(failure.repro, repros[index]);
    this.tally.add(part);
  }

  private async shrinkOne(failure: Failure, stop: Stop): Promise<void> {
    const { simulation, workloads, out } = this.plan;
    const { workload, seed } = failure;
    try {
      const shrunk = await this.pool.call<typeof shrinkFailure>(this.module, 'shrinkFailure', {
        simulation,
        workload: workloads.get(workload),
        seed,
      });
      if (shrunk === undefined || stop.reached) return;
      const repro = reproPath(out, seed, workload, 'shrunk');
      writeJson(repro, shrunk.repro);
      const unshrunk = { message: failure.message, repro: failure.repro };
      Object.assign(failure, {
        message: shrunk.repro.finding.message,
        repro,
        unshrunk,
        explanation: shrunk.explanation,
      });
    } catch (error) {
      if (!(error instanceof WorkerLost)) throw error;
      // The failure stands as it was found.
      if (!stop.reached) this.tally.sum.faults.push({ workload, seed, message: `while shrinking, ${error.message}` });
    }
  }
}

/** An interrupt or a time limit, which ends any wait at once. */
class Stop {
  reached: boolean;
  private wake = (): void => {};
  private readonly timer: NodeJS.Timeout | undefined;
  private readonly reach = (): void => {
    this.reached = true;
    this.wake();
  };

  constructor(
    private readonly signal: AbortSignal | undefined,
    millis: number | undefined,
  ) {
    this.reached = signal?.aborted ?? false;
    signal?.addEventListener('abort', this.reach);
    this.timer = millis === undefined ? undefined : setTimeout(this.reach, millis);
  }

  /** Promise.race with one long-lived promise would keep every result alive. */
  race<T>(work: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      this.wake = () => resolve(undefined);
      work.then(resolve, reject);
    });
  }

  dispose(): void {
    clearTimeout(this.timer);
    this.signal?.removeEventListener('abort', this.reach);
  }
}
