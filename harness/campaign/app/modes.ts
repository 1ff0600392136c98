/** Takes a program through its seeds and modes. */

import { InputError } from '../../../engine/sim/errors.ts';
import type { AppFailure, AppReport } from '../../../reports/app-report.generated.ts';
import { listInWords, plural } from '../../../reports/plain-text.ts';
import { digest } from '../../digest.ts';
import { appReproOf } from '../../explain/program/repro-file.ts';
import { isChange } from '../../record/program/effects.ts';
import { callsIn, type Program, type RecordedProgram } from '../../record/program/program.ts';
import { ABSOLUTE_PATHS, lacksFile } from '../../record/traced/exec.ts';
import { addJson } from '../outputs.ts';
import { addUp, emptyTotals, worstOf } from '../tally.ts';
import { Adviser } from './advice.ts';
import type { Examination, Examiner, Finding } from './examiner.ts';
import { LoadedProgram } from './jobs.ts';
import type { AppPlan } from './plan.ts';

/** Without --seeds, for a program whose calls can come in more than one order. */
const SEEDS_FOR_OVERLAP = 8;
const MOST_OUTSIDE = 100;

function fingerprint({ setup, run }: Program): string {
  const steps = [...setup, ...run].map((step) =>
    JSON.stringify({ ...step, data: 'data' in step && digest(step.data) }),
  );
  return digest(steps.join(), String(setup.length));
}

function outsideNote(paths: Iterable<string>): string {
  return `It changed ${listInWords([...paths], 3)} outside the disk under test, where no crash was tried.`;
}

export class ModeRuns {
  private readonly totals = { ...emptyTotals(), schedules: 0 };
  private readonly modes: AppReport['modes'];
  private readonly failures: AppFailure[] = [];
  private readonly programsSeen = new Set<string>();
  private readonly notes = new Set<string>();
  private readonly outside = new Set<string>();
  private overlapped = false;

  constructor(
    private readonly plan: AppPlan,
    private readonly record: (seed: number) => Promise<RecordedProgram>,
    private readonly examiner: Examiner,
  ) {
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
      if (!this.examiner.campaign.isInterrupted || error instanceof InputError) throw error;
      this.leaveIncomplete('it was interrupted');
    }
    return this.report();
  }

  private leaveIncomplete(reason: string): void {
    for (const mode of this.modes) if (mode.verdict === 'pass') Object.assign(mode, { verdict: 'incomplete', reason });
  }

  private async trySeed(seed: number): Promise<void> {
    const { totals } = this;
    this.examiner.campaign.host.onProgress?.({ done: totals.statesChecked, noun: 'states', detail: 'recording' });
    const program = await this.record(seed);
    const loaded = new LoadedProgram(program);
    this.overlapped ||= program.overlapped;
    for (const note of program.notes) this.notes.add(note);
    for (const path of program.outside) this.outside.add(path);
    totals.seeds++;
    totals.syscalls += callsIn(program.run).length;
    if (program.doubt !== undefined) return this.leaveIncomplete(program.doubt);
    const isNew = this.programsSeen.size < this.programsSeen.add(fingerprint(program)).size;
    if (totals.seeds === 1) await this.refuseUntestable(program, loaded);
    const found = new Map<number, readonly Finding[]>();
    try {
      for (const [index, mode] of this.modes.entries())
        if (mode.verdict !== 'fail') await this.tryMode(loaded, index, seed, isNew, found);
    } finally {
      await this.addFailures(program, seed, found);
    }
    if (program.unfinished !== undefined) this.leaveIncomplete(program.unfinished);
    if (this.modes.every(({ verdict }) => verdict === 'pass')) totals.exhaustiveSeeds++;
  }

  /** Nothing tested is never a pass, and a check that fails with no crash tests nothing. */
  private async refuseUntestable(program: RecordedProgram, loaded: LoadedProgram): Promise<void> {
    const { plan, examiner } = this;
    const isExec = plan.subject.kind === 'exec';
    const refuse = (...lines: (string | false | undefined)[]): never => {
      const [first, ...rest] = lines.filter(Boolean);
      throw new InputError([isExec ? first : `${plan.subject.name}: ${first}`, ...rest].join('\n'));
    };
    const hints = [program.outside.length > 0 && outsideNote(program.outside), ...program.notes];
    if (!plan.allowNoWrites && program.unfinished === undefined && !loaded.effects.run.flat().some(isChange)) {
      refuse(
        isExec
          ? 'The program changed nothing in the folder that it started in, so nothing was tested.'
          : 'run changed nothing under dir, so nothing was tested.',
        ...hints,
        `Have it write ${isExec ? 'to relative paths' : 'under dir'}, or give --allow-no-writes if writing nothing is the point.`,
      );
    }
    const { start: atStart, finish: atFinish } = await examiner.judgeEnds(loaded);
    if (atFinish !== undefined) {
      refuse(
        'The check fails on what the setup left and on the finished run alike, with no crash, so nothing was tested.',
        `${atFinish.message}${atFinish.thrownAt ? ` (at ${atFinish.thrownAt})` : ''}`,
        ...hints,
        isExec && lacksFile(atFinish.message) && ABSOLUTE_PATHS,
      );
    }
    if (atStart !== undefined) {
      this.notes.add(
        'check fails on what setup left, so no change to run can make it pass. It has to accept that state: the power can fail before the first call.',
      );
    }
  }

  private async tryMode(
    loaded: LoadedProgram,
    index: number,
    seed: number,
    isNew: boolean,
    found: Map<number, readonly Finding[]>,
  ): Promise<void> {
    const { examiner, totals } = this;
    const mode = this.modes[index];
    const detail = `seed ${seed}, mode ${index + 1} of ${this.modes.length}`;
    const showProgress = (): void =>
      examiner.campaign.host.onProgress?.({
        done: totals.statesChecked + search.statesChecked,
        noun: 'states',
        detail,
      });
    const { search, source, findings, run }: Examination = examiner.examine(
      loaded,
      this.plan.modes[index],
      seed,
      showProgress,
    );
    let isWhole = false;
    try {
      showProgress();
      await run(isNew);
      const reason = search.incomplete ?? source.incomplete;
      if (reason !== undefined) Object.assign(mode, { verdict: 'incomplete', reason });
      isWhole = reason === undefined && findings.length === 0;
    } finally {
      const [{ statesChecked }, { schedules, crashPoints, states }] = [search, source.counts];
      // A search that ended early has covered at least what it checked.
      const statesCovered = String(isWhole && states > statesChecked ? states : statesChecked);
      addUp(totals, { schedules, crashPoints, statesChecked, statesCovered });
      mode.statesChecked += statesChecked;
      if (findings.length > 0) {
        found.set(index, findings);
        Object.assign(mode, { verdict: 'fail', reason: undefined });
      }
    }
    if (isWhole && search.leftCombinations) {
      this.notes.add(
        'Some blocks were written many times with no sync between. Each version of each was tried, and a writeback at each moment, but not every combination of such moments. --max-states tries more.',
      );
    }
  }

  /** In each mode, one for each cause and line of the check. A failure that needed no promise to be made is the worst, so it is first. */
  private async addFailures(
    program: Program,
    seed: number,
    found: ReadonlyMap<number, readonly Finding[]>,
  ): Promise<void> {
    if (found.size === 0) return;
    const { plan, examiner } = this;
    const passing = plan.modes.filter((_, index) => this.modes[index].verdict === 'pass');
    const adviser = new Adviser(examiner, program, seed, [
      ...[...found.keys()].reverse().map((index) => plan.modes[index]),
      ...passing,
    ]);
    for (const findings of found.values()) {
      const kinds = new Set<string>();
      for (const { given, failure } of findings.toSorted((left, right) => left.given.marks - right.given.marks)) {
        const advice = await adviser.adviceFor({ given, failure });
        if (kinds.size === kinds.add([failure.kind, advice.cause?.name, failure.thrownAt].join()).size) continue;
        const { path, repro } = appReproOf(plan, given, { ...failure, ...advice });
        this.failures.push({ ...failure, ...advice, repro: examiner.campaign.keep(path, () => addJson(path, repro)) });
      }
    }
  }

  private report(): AppReport {
    const { modes, failures, totals, outside, examiner } = this;
    const { subject } = this.plan;
    const notes = [...this.notes];
    if (this.overlapped && modes.some(({ verdict }) => verdict !== 'fail')) {
      notes.unshift(
        `Asynchronous calls overlapped. ${plural(totals.seeds, 'seed')} chose their order, and --seeds tries more orders.`,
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
      },
      modes,
      failures,
      writesOutside: [...outside].slice(0, MOST_OUTSIDE),
      notes,
      timing: { seconds: examiner.campaign.seconds },
    };
  }
}
