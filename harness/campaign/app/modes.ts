/** Takes a program through its seeds and modes. */

import { InputError } from '../../../engine/sim/errors.ts';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import { digest } from '../../digest.ts';
import { judgeOf } from '../../explain/program/repro-file.ts';
import { DumpModel } from '../../judge/program/dump-model.ts';
import type { Recorder } from '../../record/faults/rerun.ts';
import { SCHEDULES } from '../../record/linux/program/schedule.ts';
import { isChange } from '../../record/program/effects.ts';
import { callsIn, type Program, type RecordedProgram } from '../../record/program/program.ts';
import { ABSOLUTE_PATHS, lacksFile } from '../../record/traced/exec.ts';
import type { Evidence } from './evidence.ts';
import type { Examiner } from './examiner.ts';
import { FaultSearch } from './faults.ts';
import { listFindings } from './findings.ts';
import { Ledger, outsideNote } from './ledger.ts';
import { LoadedProgram } from './loaded-program.ts';
import { findNotDurable } from './not-durable.ts';
import { type AppPlan, NO_RECOVERY } from './plan.ts';
import { saveRecording } from './recording-file.ts';
import { RecrashSearch } from './recrash.ts';
import { outlineOfCalls } from './shards.ts';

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
  /** By seed: those that were recorded to be saved. */
  private readonly recorded = new Map<number, RecordedProgram>();

  constructor(
    private readonly plan: AppPlan,
    private readonly recorder: Recorder,
    private readonly examiner: Examiner,
  ) {
    this.ledger = new Ledger(plan, examiner);
    this.faults = new FaultSearch(plan, recorder, examiner, this.ledger);
  }

  async run(): Promise<AppReport> {
    const { plan, ledger } = this;
    try {
      if (plan.saveRecording !== undefined) await this.save(plan.saveRecording);
      for (const seed of this.seeds())
        if (ledger.isOver || !ledger.modes.some((_, index) => ledger.isSound(index))) break;
        else await this.trySeed(seed);
      if (ledger.isOver) ledger.leaveStopped();
    } catch (error) {
      if (!this.examiner.campaign.isInterrupted || error instanceof InputError) throw error;
      ledger.leaveStopped();
    }
    return ledger.report();
  }

  /** It can depend on what the first recordings show. */
  private get lastSeed(): number {
    if (this.recorder.usesKernel) return this.plan.seeds?.last ?? SCHEDULES;
    return this.plan.seeds?.last ?? (this.ledger.overlapped ? SEEDS_FOR_OVERLAP : 1);
  }

  private *seeds(): Generator<number> {
    for (let seed = this.plan.seeds?.first ?? 1; seed <= this.lastSeed; seed++) yield seed;
  }

  private async record(seed: number, mode = this.plan.modes[0]): Promise<RecordedProgram> {
    const { subject, recrashes } = this.plan;
    this.examiner.campaign.host.onProgress?.({
      done: this.ledger.totals.statesChecked,
      noun: 'states',
      detail: 'recording',
    });
    const program = await this.recorder.record(seed, mode);
    if (recrashes && program.judge === 'files') throw new InputError(`${NO_RECOVERY} Export one from ${subject.name}.`);
    return subject.kind === 'exec' ? { ...program, judge: judgeOf(subject) } : program;
  }

  /** All seeds are recorded before any is searched, so the file is whole however the search ends. */
  private async save(path: string): Promise<void> {
    for (const seed of this.seeds()) {
      const program = await this.record(seed);
      this.ledger.hearOf(program);
      this.recorded.set(seed, program);
    }
    await saveRecording(path, this.plan, this.recorded);
  }

  private async trySeed(seed: number): Promise<void> {
    const { plan, ledger } = this;
    const { totals, modes } = ledger;
    const indexes = [...modes.keys()].filter((index) => !ledger.failUnharmed.has(index));
    if (this.recorder.usesKernel) {
      for (const index of indexes) if (ledger.isSound(index) && !ledger.isOver) await this.tryRecording(seed, [index]);
      return;
    }
    await this.tryRecording(seed, indexes);
    if (!plan.isQuick && plan.shard === undefined && !ledger.isOver && modes.every(({ verdict }) => verdict === 'pass'))
      totals.exhaustiveSeeds++;
  }

  /** In the modes with these indexes. */
  private async tryRecording(seed: number, indexes: readonly number[]): Promise<void> {
    const { plan, examiner, ledger } = this;
    const { totals } = ledger;
    const { usesKernel } = this.recorder;
    const modes = indexes.map((index) => ledger.modes[index]);
    const { shard } = plan;
    const startedMillis = performance.now();
    const isOnlySeed = (): boolean => (plan.seeds?.first ?? 1) === this.lastSeed;
    const noteStage = (): void => {
      ledger.stage = isOnlySeed() ? undefined : `seed ${seed} of ${plan.seeds?.first ?? 1} to ${this.lastSeed}`;
    };
    noteStage();
    const program = this.recorded.get(seed) ?? (await this.record(seed, plan.modes[indexes[0]]));
    const loaded = new LoadedProgram(program);
    ledger.hearOf(program);
    ledger.judge = program.judge;
    totals.seeds = seed - (plan.seeds?.first ?? 1) + 1;
    if (!usesKernel) totals.syscalls += callsIn(program.run).length;
    ledger.noteSplit(() => outlineOfCalls(program));
    if (program.doubt !== undefined) return ledger.leaveIncomplete(program.doubt, modes);
    await loaded.prepare(this.examiner.campaign.host);
    noteStage();
    const isNew =
      usesKernel || isOnlySeed() || this.programsSeen.size < this.programsSeen.add(fingerprint(program)).size;
    if (totals.seeds === 1) await this.refuseUntestable(program, loaded);
    for (const note of (await examiner.standards.of(program))?.notes ?? []) ledger.notes.add(note);
    if (program.judge !== undefined && !usesKernel)
      ledger.notDurable ??= await findNotDurable(examiner, loaded, plan.modes);
    const recrash = plan.recrashes ? new RecrashSearch(plan, examiner, ledger, loaded, seed) : undefined;
    const found: Evidence[] = [];
    try {
      const keep = (_: number, evidence: Evidence): unknown => found.push(evidence);
      const isLast = seed === this.lastSeed && plan.faults.length === 0 && !recrash && program.unfinished === undefined;
      const onPass = recrash?.hear.bind(recrash);
      await ledger.search(loaded, indexes, seed, { isNew, isLast, shard, detail: `seed ${seed}`, keep, onPass });
    } finally {
      await listFindings({ plan, examiner, ledger }, found, performance.now() - startedMillis);
    }
    if (ledger.isOver) return;
    if (plan.faults.length > 0 && (isNew || program.overlapped)) await this.faults.run(seed, program, loaded);
    if (isNew) await recrash?.run();
    if (program.unfinished !== undefined) ledger.leaveIncomplete(program.unfinished, modes);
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
    const standard = await examiner.standards.of(program);
    if (standard instanceof DumpModel) standard.demandOutput();
    const what = program.judge === 'dump' ? 'dump' : 'check';
    const { start: atStart, finish: atFinish } = await examiner.judgeEnds(loaded);
    if (atFinish !== undefined) {
      refuse(
        `The ${what} fails on what the setup left and on the finished run alike, with no crash, so nothing was tested.`,
        `${atFinish.message}${atFinish.thrownAt ? ` (at ${atFinish.thrownAt})` : ''}`,
        ...hints,
        atFinish.hint,
        isExec && lacksFile(atFinish.message) && ABSOLUTE_PATHS,
      );
    }
    if (atStart !== undefined) {
      this.ledger.notes.add(
        `${what} fails on what setup left, so no change to run can make it pass. It has to accept that state: the power can fail before the first call.`,
      );
      if (atStart.hint !== undefined) this.ledger.notes.add(atStart.hint);
    }
  }
}
