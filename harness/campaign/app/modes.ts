/** Takes a scenario through its seeds and modes. */

import { InputError, invariant } from '../../../engine/sim/errors.ts';
import type { AppFailure, AppReport } from '../../../reports/app-report.generated.ts';
import { plural } from '../../../reports/plain-text.ts';
import { digest } from '../../digest.ts';
import { explain } from '../../explain/scenario/explain.ts';
import { appReproOf } from '../../explain/scenario/repro-file.ts';
import type { Settings } from '../../input/settings.ts';
import { Checker } from '../../judge/scenario/checker.ts';
import { type CheckSighting, Search } from '../../judge/scenario/search.ts';
import { callsIn, type Program, recordProgram } from '../../record/scenario/program.ts';
import type { Sandbox } from '../../record/scenario/sandbox.ts';
import type { Campaign } from '../campaign.ts';
import { addJson } from '../outputs.ts';
import { addUp, emptyTotals, worstOf } from '../tally.ts';
import { LoadedProgram } from './jobs.ts';
import type { AppPlan } from './plan.ts';
import { searchSchedules } from './schedules.ts';

/** Without --seeds, for a program whose calls can come in more than one order. */
const SEEDS_FOR_OVERLAP = 8;

function fingerprint({ setup, run }: Program): string {
  return digest(
    ...[...setup, ...run].map((step) => JSON.stringify({ ...step, data: 'data' in step && digest(step.data) })),
    String(setup.length),
  );
}

function changesDisk({ run }: Program): boolean {
  const changes = (flag: string): boolean => flag === 'O_CREAT' || flag === 'O_TRUNC';
  return callsIn(run).some((call) => (call.op === 'open' ? call.flags.some(changes) : call.op !== 'close'));
}

export class ModeRuns {
  private readonly checker: Checker;
  private readonly totals = { ...emptyTotals(), schedules: 0 };
  private readonly modes: AppReport['modes'];
  private readonly failures: AppFailure[] = [];
  private readonly programsSeen = new Set<string>();
  private overlapped = false;
  private changedDisk = false;
  private leftTimers = false;
  private rejectsStart = false;

  constructor(
    private readonly plan: AppPlan,
    private readonly sandbox: Sandbox,
    private readonly campaign: Campaign,
  ) {
    this.checker = new Checker(sandbox);
    this.modes = plan.modes.map(({ simulation, format }) => ({
      options: simulation.options,
      ...format,
      verdict: 'pass',
      statesChecked: 0,
    }));
  }

  async run(): Promise<AppReport> {
    const { seeds } = this.plan;
    const last = (): number => seeds?.last ?? (this.overlapped ? SEEDS_FOR_OVERLAP : 1);
    try {
      for (let seed = seeds?.first ?? 1; seed <= last() && this.modes.some(({ verdict }) => verdict === 'pass'); seed++)
        await this.trySeed(seed);
    } catch (error) {
      if (!this.campaign.isInterrupted || error instanceof InputError) throw error;
      for (const mode of this.modes)
        if (mode.verdict === 'pass') Object.assign(mode, { verdict: 'incomplete', reason: 'it was interrupted' });
    }
    return this.report();
  }

  private async trySeed(seed: number): Promise<void> {
    const { plan, totals } = this;
    const program = await recordProgram(this.sandbox, seed, plan.modes[0].format.blockSize);
    const loaded = new LoadedProgram(program);
    const { size } = this.programsSeen;
    const isNew = this.programsSeen.add(fingerprint(program)).size > size;
    this.overlapped ||= program.overlapped;
    this.leftTimers ||= program.leftTimers;
    this.changedDisk ||= changesDisk(program);
    totals.seeds++;
    totals.syscalls += callsIn(program.run).length;
    for (const [index, mode] of this.modes.entries()) {
      if (mode.verdict === 'fail') continue;
      const { format } = plan.modes[index];
      const search = new Search(program, loaded.startOn(format), plan.modes[index], seed, this.checker, plan.budget);
      const detail = `seed ${seed}, mode ${index + 1} of ${this.modes.length}`;
      const showProgress = (): void =>
        this.campaign.host.onProgress?.({ done: totals.statesChecked + search.statesChecked, noun: 'states', detail });
      try {
        showProgress();
        await searchSchedules(this.campaign, loaded, search, isNew, showProgress);
      } finally {
        const { schedules, crashPoints, statesChecked } = search;
        // A search that failed has covered at least what it checked.
        const statesCovered = String(
          search.statesCovered > BigInt(statesChecked) ? search.statesCovered : statesChecked,
        );
        addUp(totals, { schedules, crashPoints, statesChecked, statesCovered });
        mode.statesChecked += statesChecked;
      }
      if (search.sightings.size > 0) {
        await this.addFailures(program, plan.modes[index], seed, [...search.sightings.values()]);
        this.modes[index] = { options: mode.options, ...format, verdict: 'fail', statesChecked: mode.statesChecked };
      } else if (search.incomplete !== undefined)
        Object.assign(mode, { verdict: 'incomplete', reason: search.incomplete });
    }
    if (this.modes.every(({ verdict }) => verdict === 'pass')) totals.exhaustiveSeeds++;
  }

  /** One for each cause and line of the check. A failure that needed no promise to be made is the worst, so it is first. */
  private async addFailures(
    program: Program,
    settings: Settings,
    seed: number,
    sightings: CheckSighting[],
  ): Promise<void> {
    const kinds = new Set<string>();
    for (const sighting of sightings.sort((left, right) => left.marks - right.marks)) {
      const given = { ...sighting, program, settings, seed };
      const { failure } = await explain(given, this.sandbox, this.checker);
      invariant(failure !== undefined, 'a failing state passes when it is recovered from its real bytes');
      this.rejectsStart ||= failure.kind === 'check-failed' && !failure.calls.some(({ began }) => began);
      const kind = [failure.kind, failure.cause?.name, failure.thrownAt].join();
      if (kinds.has(kind)) continue;
      kinds.add(kind);
      const { path, repro } = appReproOf(this.plan, given, failure);
      this.failures.push({ ...failure, repro: this.campaign.keep(path, () => addJson(path, repro)) });
    }
  }

  private report(): AppReport {
    const { modes, failures, totals } = this;
    const notes: string[] = [];
    if (this.overlapped && modes.some(({ verdict }) => verdict !== 'fail')) {
      notes.push(
        `Asynchronous calls overlapped. ${plural(totals.seeds, 'seed')} chose their order, and --seeds tries more orders.`,
      );
    }
    if (totals.seeds > 0 && !this.changedDisk)
      notes.push('run changed nothing under dir, so no crash could matter. Does it write somewhere else?');
    if (this.leftTimers)
      notes.push('run returned with timers pending, and what they would do was not tested. If one saves, await it.');
    if (this.rejectsStart) {
      notes.push(
        'check fails on what setup left, so no change to run can make it pass. It has to accept that state: the power can fail before the first call.',
      );
    }
    return {
      formatVersion: 1,
      scenario: this.plan.scenario,
      verdict: worstOf(modes),
      totals: {
        ...totals,
        failingSeeds: new Set(failures.map(({ seed }) => seed)).size,
        checkRuns: this.checker.runs,
      },
      modes,
      failures,
      notes,
      timing: { seconds: this.campaign.seconds },
    };
  }
}
