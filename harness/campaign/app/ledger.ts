/** What the searches of one test have found so far, and the report that it makes. */
import type { AppFailure, AppReport } from '../../../reports/app-report.generated.ts';
import { listInWords, plural } from '../../../reports/plain-text.ts';
import { appReproOf } from '../../explain/program/repro-file.ts';
import type { SearchOptions } from '../../judge/program/search.ts';
import type { RecordedProgram } from '../../record/program/program.ts';
import { addJson } from '../outputs.ts';
import { addUp, emptyTotals, worstOf } from '../tally.ts';
import type { Examination, Examiner, Finding } from './examiner.ts';
import type { LoadedProgram } from './jobs.ts';
import type { AppPlan } from './plan.ts';

const MOST_OUTSIDE = 100;

export function outsideNote(paths: Iterable<string>): string {
  return `It changed ${listInWords([...paths], 3)} outside the disk under test, where no crash was tried.`;
}

interface Turn extends Partial<SearchOptions> {
  /** See `Examination.run`. */
  readonly isNew: boolean;
  /** For the progress bar. */
  readonly detail: string;
  /** Gets the findings, if there are any, even after an interrupt. */
  keep(findings: readonly Finding[]): void;
}

export class Ledger {
  readonly totals = { ...emptyTotals(), schedules: 0 };
  readonly modes: AppReport['modes'];
  readonly failures: AppFailure[] = [];
  readonly notes = new Set<string>();
  /** The indexes of the modes that fail with no fault. */
  readonly failUnharmed = new Set<number>();
  faultRuns = 0;
  overlapped = false;
  private readonly outside = new Set<string>();

  constructor(
    private readonly plan: AppPlan,
    private readonly examiner: Examiner,
  ) {
    this.modes = plan.modes.map(({ simulation, format }) => ({
      options: simulation.options,
      ...format,
      verdict: 'pass',
      statesChecked: 0,
    }));
  }

  hearOf({ overlapped, notes, outside }: RecordedProgram): void {
    this.overlapped ||= overlapped;
    for (const note of notes) this.notes.add(note);
    for (const path of outside) this.outside.add(path);
  }

  leaveIncomplete(reason: string, modes = this.modes): void {
    for (const mode of modes) if (mode.verdict === 'pass') Object.assign(mode, { verdict: 'incomplete', reason });
  }

  /** Whether a mode has passed so far, faults aside. */
  isSound(index: number): boolean {
    return this.modes[index].verdict !== 'incomplete' && !this.failUnharmed.has(index);
  }

  addFailure({ given, failure }: Finding): void {
    const index = this.plan.modes.indexOf(given.mode);
    if (failure.fault === undefined) this.failUnharmed.add(index);
    const { path, repro } = appReproOf(this.plan, given, failure);
    this.failures.push({ ...failure, repro: this.examiner.campaign.keep(path, () => addJson(path, repro)) });
    Object.assign(this.modes[index], { verdict: 'fail', reason: undefined });
  }

  /** One program in one mode. */
  async search(
    loaded: LoadedProgram,
    index: number,
    seed: number,
    { isNew, detail, keep, ...more }: Turn,
  ): Promise<void> {
    const { examiner, totals } = this;
    const mode = this.modes[index];
    const onProgress = (): void =>
      examiner.campaign.host.onProgress?.({
        done: totals.statesChecked + search.statesChecked,
        noun: 'states',
        detail,
      });
    const { search, source, findings, run }: Examination = examiner.examine(loaded, this.plan.modes[index], seed, {
      onProgress,
      ...more,
    });
    let isWhole = false;
    try {
      onProgress();
      await run(isNew);
      const reason = search.incomplete ?? source.incomplete;
      if (reason !== undefined)
        this.leaveIncomplete(loaded.program.fault ? `after a fault, ${reason}` : reason, [mode]);
      isWhole = reason === undefined && findings.length === 0;
    } finally {
      const [{ statesChecked }, { schedules, crashPoints, states }] = [search, source.counts];
      // A search that ended early has covered at least what it checked.
      const statesCovered = String(isWhole && states > statesChecked ? states : statesChecked);
      addUp(totals, { schedules, crashPoints, statesChecked, statesCovered });
      mode.statesChecked += statesChecked;
      if (findings.length > 0) {
        Object.assign(mode, { verdict: 'fail', reason: undefined });
        keep(findings);
      }
    }
    if (isWhole) for (const note of source.rules.notes) this.notes.add(note);
    if (isWhole && search.leftCombinations) {
      this.notes.add(
        'Some blocks were written many times with no sync between. Each version of each was tried, and a writeback at each moment, but not every combination of such moments. --max-states tries more.',
      );
    }
  }

  report(): AppReport {
    const { modes, failures, totals, outside, examiner } = this;
    const { subject } = this.plan;
    const notes = [...this.notes, ...examiner.checker.notes];
    if (this.overlapped && modes.some(({ verdict }) => verdict !== 'fail')) {
      notes.unshift(
        `Asynchronous calls overlapped, or a directory was walked unsorted. ${plural(totals.seeds, 'seed')} chose their order, and --seeds tries more orders.`,
      );
    }
    if (outside.size > 0) notes.push(outsideNote(outside));
    return {
      formatVersion: 1,
      ...(subject.kind === 'exec' && { command: 'exec' }),
      scenario: subject.name,
      verdict: worstOf(modes),
      totals: {
        ...totals,
        failingSeeds: new Set(failures.map(({ seed }) => seed)).size,
        checkRuns: examiner.checker.runs,
        ...(this.plan.faults.length > 0 && { faultRuns: this.faultRuns }),
      },
      modes,
      failures,
      writesOutside: [...outside].slice(0, MOST_OUTSIDE),
      notes,
      timing: { seconds: examiner.campaign.seconds },
    };
  }
}
