/** `powercut run`: seeded workloads, judged by fsck and the crash contract. */
import { grouped } from '../../../reports/plain-text.ts';
import type { Failure, Report, SeedRange } from '../../../reports/report.generated.ts';
import { countCalls } from '../../../workloads/workload.ts';
import { reproPath } from '../../explain/repro-file.ts';
import { type Campaign, conduct, type Host, nextBatchSize } from '../campaign.ts';
import { addJson } from '../outputs.ts';
import { shrinkAll } from '../shrinking.ts';
import { WorkerLost } from '../workers.ts';
import { type Span, sizeOf } from './cases.ts';
import { type Batch, type BatchResult, RUN_BATCH, SHRINK_FAILURE, type Shrunk } from './jobs.ts';
import type { Plan } from './plan.ts';
import { emptySubtotal, Results } from './results.ts';

const MAX_BATCH = 500;
/** So few calls are done before a worker could have started and warmed up. */
const SHORT_RUN = { calls: 250, millis: 1000 };
/** The first waits are shorter, so that a run which is killed early keeps something too. */
const CHECKPOINT_MILLIS = { first: 1000, longest: 10_000 };
const WHILE_SHRINKING = 'while shrinking, ';

export function runSeeds(plan: Plan, host: Host = {}, onCheckpoint?: (report: Report) => void): Promise<Report> {
  const isShort = host.ownsProcess && callsIn(plan) <= SHORT_RUN.calls;
  const ownThread = isShort && { ownThreadMillis: SHORT_RUN.millis, cutsOff: true };
  return conduct(host, { jobs: plan.jobs, timeoutMillis: plan.seedTimeoutMillis, ...ownThread }, (campaign) =>
    new Run(plan, campaign, simulator(plan, campaign)).complete(onCheckpoint),
  );
}

function simulator({ simulation, workloads }: Plan, { pool }: Campaign): Runner {
  return {
    runBatch: (batch) => pool.call(RUN_BATCH, batch),
    shrink: ({ workload, seed }, onCalls) =>
      pool.call(SHRINK_FAILURE, { simulation, workload: workloads.get(workload), seed }, onCalls),
  };
}

function callsIn({ cases, shard, workloads, simulation }: Plan): number {
  const seeds = sizeOf([cases.shard(shard)]);
  if (workloads.size === 0) return seeds * simulation.ops;
  return seeds * [...workloads.values()].reduce((most, workload) => Math.max(most, countCalls(workload)), 1);
}

/** What runs the seeds: the simulator, or a real kernel. */
export interface Runner {
  runBatch(batch: Batch): Promise<BatchResult>;
  shrink(failure: Failure, onCalls: (calls: number) => void): Promise<Shrunk | undefined>;
  /** Drops the batches that still wait their turn outside the pool. */
  abandon?(): void;
}

export class Run {
  private readonly results: Results;
  private readonly wanted: Span[];
  private batchSize = 1;

  constructor(
    private readonly plan: Plan,
    private readonly campaign: Campaign,
    private readonly runner: Runner,
  ) {
    this.results = new Results(plan.cases);
    if (plan.earlier !== undefined) this.results.add(plan.earlier);
    this.wanted = [plan.cases.shard(plan.shard)];
  }

  report(isSettled = false): Report {
    const { plan, campaign } = this;
    const timing = { seconds: campaign.seconds + (plan.earlier?.timing.seconds ?? 0), jobs: campaign.pool.jobs };
    return this.results.report(isSettled ? [] : this.wanted, plan.shard, timing);
  }

  /** `onCheckpoint` gets a report to resume from: before the first seed, and then now and again. */
  async complete(onCheckpoint?: (report: Report) => void): Promise<Report> {
    let timer: NodeJS.Timeout | undefined;
    const checkpoint = (waitMillis: number): void => {
      onCheckpoint?.(this.report());
      timer = setTimeout(checkpoint, waitMillis, Math.min(2 * waitMillis, CHECKPOINT_MILLIS.longest));
    };
    try {
      if (onCheckpoint !== undefined) checkpoint(CHECKPOINT_MILLIS.first);
      await this.runSeeds();
      this.runner.abandon?.();
      await this.shrinkFailures();
    } finally {
      clearTimeout(timer);
    }
    // A run that only time limits is complete when the time is up, provided that it ran at all.
    return this.report(
      this.plan.cases.isOpenEnded && !this.campaign.isInterrupted && this.results.sum.totals.seeds > 0,
    );
  }

  private async runSeeds(): Promise<void> {
    const { plan, campaign } = this;
    const { totals, failures } = this.results.sum;
    const total = plan.cases.isOpenEnded ? undefined : sizeOf(this.wanted);
    const limitMillis = plan.timeMillis;
    const showProgress = (): void => {
      const detail = failures.length > 0 && `${grouped(failures.length)} failing`;
      campaign.host.onProgress?.({ done: totals.seeds, total, noun: 'seeds', detail, limitMillis });
    };
    if (this.mustStop) return;
    showProgress();
    for await (const [batches] of campaign.inOrder(this.ranges(), (range) => this.runRange(range), { limitMillis })) {
      for (const batch of batches) if (!this.mustStop) this.count(batch);
      showProgress();
      if (this.mustStop || batches.some(({ isLast }) => isLast)) return;
    }
  }

  private async shrinkFailures(): Promise<void> {
    const { plan, results } = this;
    const { faults } = results.sum;
    const wasLost = ({ workload, seed }: Failure): boolean =>
      faults.some(
        (fault) => fault.workload === workload && fault.seed === seed && fault.message.startsWith(WHILE_SHRINKING),
      );
    const failures = results.toShrink().filter((failure) => failure.explanation === undefined && !wasLost(failure));
    for await (const [shrunk, failure] of shrinkAll(this.campaign, failures, this.runner.shrink)) {
      const { workload, seed, message, repro } = failure;
      // The failure then stands as it was found.
      if (shrunk instanceof WorkerLost) faults.push({ workload, seed, message: WHILE_SHRINKING + shrunk.message });
      else if (shrunk !== undefined) {
        Object.assign(failure, {
          message: shrunk.repro.finding.message,
          repro: this.campaign.keep(reproPath(plan.out, seed, workload, 'shrunk'), (path) =>
            addJson(path, shrunk.repro),
          ),
          unshrunk: { message, repro },
          explanation: shrunk.explanation,
        });
      }
    }
  }

  private get mustStop(): boolean {
    const { failures, faults } = this.results.sum;
    return !this.plan.cases.config.keepGoing && failures.length + faults.length > 0;
  }

  private *ranges(): Generator<SeedRange> {
    const { jobs } = this.campaign.pool;
    for (const range of this.plan.cases.rangesOf(this.results.remaining(this.wanted))) {
      for (let first = range.first; first <= range.last; ) {
        // Smaller batches towards the end, so that the workers finish together.
        const size = Math.max(1, Math.min(this.batchSize, Math.floor((range.last - first) / (2 * jobs))));
        yield { ...range, first, last: first + size - 1 };
        first += size;
      }
    }
  }

  /** If its worker is lost, the seed that it was on becomes a fault, and the others run again. */
  private async runRange(range: SeedRange): Promise<BatchResult[]> {
    if (range.last < range.first) return [];
    const { simulation, workloads, cases, out } = this.plan;
    const { keepGoing } = cases.config;
    try {
      const batch = { simulation, workload: workloads.get(range.workload), range, keepGoing, out };
      const result = await this.runner.runBatch(batch);
      this.batchSize = Math.min(MAX_BATCH, nextBatchSize(this.batchSize, result.subtotal.totals.seeds, result.millis));
      return [result];
    } catch (error) {
      if (!(error instanceof WorkerLost)) throw error;
      const seed = error.seed ?? range.first;
      const subtotal = emptySubtotal();
      subtotal.totals.seeds = 1;
      subtotal.done.push({ ...range, first: seed, last: seed });
      subtotal.faults.push({ workload: range.workload, seed, message: error.message });
      const before = await this.runRange({ ...range, last: seed - 1 });
      const after = keepGoing ? await this.runRange({ ...range, first: seed + 1 }) : [];
      return [...before, { subtotal, repros: [], millis: 0 }, ...after];
    }
  }

  private count({ subtotal, repros }: BatchResult): void {
    for (const [index, failure] of subtotal.failures.entries())
      failure.repro = this.campaign.keep(failure.repro, (path) => addJson(path, repros[index]));
    this.results.add(subtotal);
  }
}
