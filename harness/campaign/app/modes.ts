/** Takes a program through its seeds and modes. */

import { InputError } from '../../../engine/sim/errors.ts';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import { digest } from '../../digest.ts';
import type { Recorder } from '../../record/faults/rerun.ts';
import { isChange } from '../../record/program/effects.ts';
import { callsIn, type Program, type RecordedProgram } from '../../record/program/program.ts';
import { ABSOLUTE_PATHS, lacksFile } from '../../record/traced/exec.ts';
import { Adviser } from './advice.ts';
import type { Examiner, Finding } from './examiner.ts';
import { FaultSearch } from './faults.ts';
import { LoadedProgram } from './jobs.ts';
import { Ledger, outsideNote } from './ledger.ts';
import type { AppPlan } from './plan.ts';

/** Without --seeds, for a program whose calls can come in more than one order. */
const SEEDS_FOR_OVERLAP = 8;

function fingerprint({ setup, run }: Program): string {
  const steps = [...setup, ...run].map((step) =>
    JSON.stringify({ ...step, data: 'data' in step && digest(step.data) }),
  );
  return digest(steps.join(), String(setup.length));
}

export class ModeRuns {
  private readonly ledger: Ledger;
  private readonly faults: FaultSearch;
  private readonly programsSeen = new Set<string>();

  constructor(
    private readonly plan: AppPlan,
    private readonly recorder: Recorder,
    private readonly examiner: Examiner,
  ) {
    this.ledger = new Ledger(plan, examiner);
    this.faults = new FaultSearch(plan, recorder, examiner, this.ledger);
  }

  async run(): Promise<AppReport> {
    const { ledger } = this;
    const { seeds } = this.plan;
    const last = (): number => seeds?.last ?? (ledger.overlapped ? SEEDS_FOR_OVERLAP : 1);
    try {
      for (
        let seed = seeds?.first ?? 1;
        seed <= last() && ledger.modes.some((_, index) => ledger.isSound(index));
        seed++
      )
        await this.trySeed(seed);
    } catch (error) {
      if (!this.examiner.campaign.isInterrupted || error instanceof InputError) throw error;
      ledger.leaveIncomplete('it was interrupted');
    }
    return ledger.report();
  }

  private async trySeed(seed: number): Promise<void> {
    const { plan, recorder, examiner, ledger } = this;
    const { totals, modes } = ledger;
    examiner.campaign.host.onProgress?.({ done: totals.statesChecked, noun: 'states', detail: 'recording' });
    const program = await recorder.record(seed);
    const loaded = new LoadedProgram(program);
    ledger.hearOf(program);
    totals.seeds++;
    totals.syscalls += callsIn(program.run).length;
    if (program.doubt !== undefined) return ledger.leaveIncomplete(program.doubt);
    const isNew = this.programsSeen.size < this.programsSeen.add(fingerprint(program)).size;
    if (totals.seeds === 1) await this.refuseUntestable(program, loaded);
    const found = new Map<number, readonly Finding[]>();
    try {
      for (const index of modes.keys()) {
        const detail = `seed ${seed}, mode ${index + 1} of ${modes.length}`;
        if (!ledger.failUnharmed.has(index))
          await ledger.search(loaded, index, seed, { isNew, detail, keep: (findings) => found.set(index, findings) });
      }
    } finally {
      await this.addFailures(program, seed, found);
    }
    if (plan.faults.length > 0 && (isNew || program.overlapped)) await this.faults.run(seed, program, loaded);
    if (program.unfinished !== undefined) ledger.leaveIncomplete(program.unfinished);
    if (modes.every(({ verdict }) => verdict === 'pass')) totals.exhaustiveSeeds++;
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
        atFinish.hint,
        isExec && lacksFile(atFinish.message) && ABSOLUTE_PATHS,
      );
    }
    if (atStart !== undefined) {
      this.ledger.notes.add(
        'check fails on what setup left, so no change to run can make it pass. It has to accept that state: the power can fail before the first call.',
      );
      if (atStart.hint !== undefined) this.ledger.notes.add(atStart.hint);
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
    const passing = plan.modes.filter((_, index) => !found.has(index) && this.ledger.isSound(index));
    const adviser = new Adviser(examiner, program, seed, [
      ...[...found.keys()].reverse().map((index) => plan.modes[index]),
      ...passing,
    ]);
    for (const findings of found.values()) {
      const kinds = new Set<string>();
      for (const { given, failure } of findings.toSorted((left, right) => left.given.marks - right.given.marks)) {
        const advice = await adviser.adviceFor({ given, failure });
        if (kinds.size === kinds.add([failure.kind, advice.cause?.name, failure.thrownAt].join()).size) continue;
        this.ledger.addFailure({ given, failure: { ...failure, ...advice } });
      }
    }
  }
}
