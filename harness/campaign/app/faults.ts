/** Holds each run with a fault to the check: at its end, and in every crash state from the fault on. */

import { shapeOfName } from '../../../reports/app-wording.ts';
import { listSteps } from '../../explain/program/describe.ts';
import type { Family } from '../../explore/program/facts.ts';
import type { SearchOptions } from '../../judge/program/search.ts';
import type { MarkPrefix, StateClass } from '../../judge/program/verdicts.ts';
import { asStored } from '../../record/faults/failed-sync.ts';
import type { Writeback } from '../../record/faults/injector.ts';
import type { Recorder } from '../../record/faults/rerun.ts';
import { type FaultyProgram, marksIn, type RecordedProgram } from '../../record/program/program.ts';
import type { Evidence } from './evidence.ts';
import type { Examiner } from './examiner.ts';
import { FaultRuns } from './fault-runs.ts';
import type { Ledger } from './ledger.ts';
import { LoadedProgram } from './loaded-program.ts';
import type { AppPlan } from './plan.ts';

/** The search ends once so many calls are known to matter. */
const MOST_SITES = 8;
/** A mode that fails with no fault may have any number of failing states that owe nothing to this one. */
const MOST_EXCUSES = 50;

const SPARED_CALLS =
  'No fault was injected into close, stat, a directory listing, sync, sync_file_range, a change of extended attributes or a store through a mapping.';
const SOME_LOSSES =
  'A failed sync lost all its unsynced pages, or only the first or the last. Other combinations were not tried.';
const AFTER_ABORT =
  'After a failed fsync of a directory, later changes and syncs got EROFS. Linux lets some of them succeed without storing anything, which was not tried.';

/** A line in a loop is reported once for each kind of fault. */
function siteOf(program: FaultyProgram): string {
  const { kind, step } = program.fault;
  const { source, library } = program.run[step];
  const call = listSteps(program).steps[step]?.call ?? '';
  return [kind, source, library, ...call.split(' ').map(shapeOfName)].join();
}

/** Without a check, the run as the program saw it says what is legal, though the disk may have got less. */
function withReferences(program: FaultyProgram, unharmed: RecordedProgram): FaultyProgram {
  if (program.judge === undefined) return program;
  const { dir, seconds, setup, run } = program;
  return { ...program, references: [{ dir, seconds, setup, run }, unharmed] };
}

export class FaultSearch {
  /** The modes in which each site has failed. */
  private readonly failed = new Map<string, Set<number>>();
  /** For the modes that fail with no fault: those states, and whether a verdict is that of one of them. */
  private readonly known = new Map<
    number,
    { families: readonly Family[]; marks: readonly MarkPrefix[]; outcomes: Map<StateClass, boolean> }
  >();

  constructor(
    private readonly plan: AppPlan,
    private readonly recorder: Recorder,
    private readonly examiner: Examiner,
    private readonly ledger: Ledger,
  ) {}

  async run(seed: number, unharmed: RecordedProgram, loaded: LoadedProgram): Promise<void> {
    const { plan, recorder, examiner, ledger } = this;
    if (this.failed.size >= MOST_SITES) return;
    ledger.stage = `seed ${seed}, before the first fault`;
    const marks = await examiner.standards.marksOf(loaded);
    for (const index of ledger.failUnharmed) {
      const families = (await examiner.sourceOf(loaded, plan.modes[index], seed)).families() ?? [];
      this.known.set(index, { families, marks, outcomes: new Map() });
    }
    const copiesOnWrite = plan.modes.some(({ traits }) => traits.copiesOnWrite);
    const faults = { kinds: plan.faults, copiesOnWrite, movedIn: unharmed.movedIn };
    let [done, total] = [0, 0];
    const { index: part = 1, count: parts = 1 } = plan.shard ?? {};
    const runs = new FaultRuns(recorder, examiner.checker.slots, seed, unharmed, faults).all((targets) => {
      const own = targets.filter((_, at) => at % parts === part - 1);
      total = own.length;
      ledger.noteSplit(() => targets.map(({ kind, op, nth }) => [kind, op, nth]));
      const none = `No call of the program can meet ${plan.faults.join(' or ')} on Linux, so no fault was injected.`;
      ledger.notes.add(targets.length === 0 ? none : SPARED_CALLS);
      ledger.stage = `seed ${seed}, fault 1 of ${total}`;
      return own;
    });
    for await (const ofTarget of runs) {
      const detail = `seed ${seed}, fault ${++done} of ${total}`;
      ledger.stage = detail;
      for (const { program, problem, note, writeback = {} } of ofTarget) {
        if (note !== undefined) ledger.notes.add(note);
        if (program?.fault !== undefined) {
          ledger.hearOf(program);
          ledger.faultRuns++;
          if (program.fault.kind === 'fsync' && program.fault.lasts) ledger.notes.add(AFTER_ABORT);
          const faulty = { ...program, fault: program.fault, judge: unharmed.judge };
          await this.judge(withReferences(faulty, unharmed), writeback, seed, detail);
        }
        if (ledger.isOver) return;
        if (problem !== undefined) this.leaveIncomplete(problem);
      }
      if (this.failed.size >= MOST_SITES && done < total)
        return this.leaveIncomplete(`the search ended once ${MOST_SITES} faults had made the check fail`);
    }
  }

  /** A mode that has failed has no place for a reason, and its reader should still learn that there may be more. */
  private leaveIncomplete(reason: string): void {
    const { ledger } = this;
    if (ledger.modes.some(({ verdict }) => verdict === 'pass')) ledger.leaveIncomplete(reason);
    else if (
      ledger.modes.every(({ verdict }) => verdict === 'fail') &&
      ![...ledger.notes].some((note) => note.startsWith('Not every fault'))
    )
      ledger.notes.add(`Not every fault was tried: ${reason}.`);
  }

  private async judge(program: FaultyProgram, writeback: Writeback, seed: number, detail: string): Promise<void> {
    const { plan, examiner, ledger } = this;
    const site = siteOf(program);
    const openModes = (): number[] =>
      [...plan.modes.keys()].filter((index) => !ledger.isOver && !this.failed.get(site)?.has(index));
    const add = (index: number, { failure }: Evidence): void => {
      this.failed.set(site, (this.failed.get(site) ?? new Set<number>()).add(index));
      ledger.failures.push(failure);
    };
    if (openModes().length === 0) return;
    for (const note of (await examiner.standards.of(program))?.notes ?? []) ledger.notes.add(note);
    const atEnd = new LoadedProgram({ ...program, fault: { ...program.fault, needsNoCrash: true } });
    if ((await examiner.judgeAt('finish', atEnd, 'unconfirmed')) !== undefined) {
      for (const index of openModes()) {
        const [mode, marks] = [plan.modes[index], marksIn(program.run).length];
        const where = await (await examiner.sourceOf(atEnd, mode, seed)).end();
        const finding = where && (await examiner.confirm(atEnd, { mode, where, seed, marks }));
        if (finding !== undefined) add(index, await ledger.keep(finding));
        if (ledger.isOver) return;
      }
    }
    const variants = asStored(program, writeback);
    if (variants.filter(({ doubt }) => doubt === undefined).length > 1) ledger.notes.add(SOME_LOSSES);
    for (const { program: stored, doubt } of variants) {
      const loaded = new LoadedProgram(stored);
      for (const index of openModes()) {
        if (doubt !== undefined) {
          const { verdict } = await examiner.verdictOn(loaded, plan.modes[index], seed, {});
          if (verdict !== 'pass') ledger.leaveIncomplete(doubt, [ledger.modes[index]]);
          continue;
        }
        if (!ledger.isOver)
          await ledger.search(loaded, [index], seed, {
            detail,
            keep: add,
            stopsAtOnce: true,
            ...(await this.excusing(index, loaded)),
          });
      }
    }
  }

  /** A state that the check cannot tell from one that a crash alone leaves is not held against the fault. */
  private async excusing(index: number, loaded: LoadedProgram): Promise<Pick<SearchOptions, 'excuses' | 'mayGoOn'>> {
    const { checker, standards } = this.examiner;
    const known = this.known.get(index);
    if (known === undefined) return {};
    const now = await standards.marksOf(loaded);
    const excused = new Set<StateClass>();
    return {
      mayGoOn: () => excused.size < MOST_EXCUSES,
      excuses(outcome, { cursor, family: { marks } }) {
        const isKnown =
          known.outcomes.get(outcome) ?? checker.hasAlike(known.families, known.marks, cursor, now[marks]);
        known.outcomes.set(outcome, isKnown);
        if (isKnown) excused.add(outcome);
        return isKnown;
      },
    };
  }
}
