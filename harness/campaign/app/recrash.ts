/**
 * --recrash: the check is also the program's recovery, and the power fails during it too. A recovery starts from a state that a
 * power cut left, or from a kill -9, after which unsynced changes are still in the cache. If it writes, its calls are recorded, and
 * make a new program with the same marks, which is searched like any other.
 */
import { InputError } from '../../../engine/sim/errors.ts';
import { listInWords } from '../../../reports/plain-text.ts';
import { listSteps } from '../../explain/program/describe.ts';
import { describeDifferences } from '../../explain/program/differences.ts';
import { type Cursor, FIRST } from '../../explore/program/facts.ts';
import { callsToBuild } from '../../explore/program/state-calls.ts';
import type { State } from '../../explore/program/states.ts';
import type { Uncrashed } from '../../explore/program/uncrashed.ts';
import type { CheckCalls } from '../../judge/program/checks/checks.ts';
import { stateClassesOf } from '../../judge/program/resolver.ts';
import type { MarkPrefix, StateClass } from '../../judge/program/verdicts.ts';
import { paced } from '../../pacing.ts';
import { isChange } from '../../record/program/effects.ts';
import type { Program, Step } from '../../record/program/program.ts';
import { afterKill, afterPowerCut } from '../../record/program/recovery.ts';
import type { Evidence } from './evidence.ts';
import type { Examiner } from './examiner.ts';
import { listFindings } from './findings.ts';
import type { Ledger } from './ledger.ts';
import { LoadedProgram } from './loaded-program.ts';
import type { AppPlan } from './plan.ts';

const MOST_FILES_NAMED = 3;

/** A state that a recovery starts from. */
interface Start {
  readonly open: () => Cursor;
  readonly marks: number;
  /** The indexes of the modes that can leave it. */
  readonly modes: number[];
  /** For a kill: how many steps had been taken. */
  readonly killedAfter?: number;
  /** For a power cut. That of a kill is found when its turn comes. */
  readonly outcome?: StateClass;
}

/** The first of each list, then the second of each, and so on. */
function interleave<Item>(one: readonly Item[], other: readonly Item[]): Item[] {
  return Array.from(
    { length: Math.max(one.length, other.length) },
    (_, at) => [one[at] ?? [], other[at] ?? []].flat() as Item[],
  ).flat();
}

/** For one seed. */
export class RecrashSearch {
  /** By outcome, and by the index of each mode that leaves it: the latest marks that it can have, which ask the most of it. */
  private readonly left = new Map<StateClass, { open: () => Cursor; marks: Map<number, number> }>();
  private readonly recorded = new Map<StateClass, CheckCalls>();

  constructor(
    private readonly plan: AppPlan,
    private readonly examiner: Examiner,
    private readonly ledger: Ledger,
    private readonly loaded: LoadedProgram,
    private readonly seed: number,
  ) {}

  /** For each state that passes in the search of the program itself. */
  hear(mode: number, outcome: StateClass, open: () => Cursor, marks: number): void {
    if (!outcome.verdict?.wrote) return;
    const state = this.left.get(outcome) ?? { open, marks: new Map<number, number>() };
    this.left.set(outcome, state);
    state.marks.set(mode, Math.max(marks, state.marks.get(mode) ?? 0));
  }

  async run(): Promise<void> {
    const { examiner, ledger, loaded, seed } = this;
    const uncrashed = await paced(loaded.uncrashed(examiner.checker.contents), examiner.campaign.host.signal);
    const marks = await examiner.standards.marksOf(loaded);
    const starts = interleave(this.powerCuts(), this.kills(uncrashed));
    for (const [at, start] of starts.entries()) {
      const modes = start.modes.filter((mode) => !ledger.failUnharmed.has(mode));
      if (ledger.isOver || modes.length === 0) continue;
      ledger.stage = `seed ${seed}, recovery ${at + 1} of ${starts.length}`;
      const calls = await this.recoveryFrom(start, marks);
      if (calls?.problem !== undefined)
        ledger.leaveIncomplete(
          `a recovery could not be recorded: ${calls.problem}`,
          modes.map((mode) => ledger.modes[mode]),
        );
      if (calls === undefined || calls.problem !== undefined) continue;
      for (const note of calls.notes) ledger.notes.add(note);
      await this.search(this.programOf(start, calls.steps, uncrashed), modes);
    }
  }

  private powerCuts(): Start[] {
    return [...this.left].flatMap(([outcome, { open, marks: byMode }]) =>
      [...new Set(byMode.values())].map((marks) => {
        const modes = [...byMode.keys()]
          .filter((mode) => byMode.get(mode) === marks)
          .sort((left, right) => left - right);
        return { outcome, open, marks, modes };
      }),
    );
  }

  /** After each call that changes or syncs anything, and each mark, from the last backwards. A quick search keeps to syncs and marks. */
  private kills(uncrashed: Uncrashed): Start[] {
    const { plan, loaded } = this;
    const { run } = loaded.program;
    const moments = new Set([run.length]);
    for (const [step, effects] of loaded.effects.run.entries()) {
      const syncs = effects.some(({ kind }) => kind === 'sync');
      if (syncs) moments.add(step);
      if (syncs || run[step].op === 'mark' || (!plan.isQuick && effects.some(isChange))) moments.add(step + 1);
    }
    const { index = 1, count = 1 } = plan.shard ?? {};
    const modes = [...plan.modes.keys()];
    const own = [...moments].sort((left, right) => right - left).filter((_, at) => at % count === index - 1);
    return own.map((killedAfter) => {
      const { marks, open } = uncrashed.after(killedAfter);
      return { open: () => open(FIRST), marks, modes, killedAfter };
    });
  }

  /** Undefined if the check does not write to the state, or fails on it, which the search of the program itself reports. */
  private async recoveryFrom(start: Start, marks: readonly MarkPrefix[]): Promise<CheckCalls | undefined> {
    const { checker, campaign } = this.examiner;
    const family = { marks: start.marks, isOneState: true, open: start.open };
    const [outcome] = start.outcome
      ? [start.outcome]
      : await stateClassesOf(checker, [family], marks, campaign.host.signal);
    const own = marks[start.marks];
    if (outcome.complaintAfter(own) !== undefined) {
      const { complaint } = await checker.judge(start.open, own, 'confirmed');
      if (complaint !== undefined) return undefined;
    } else if (!outcome.verdict?.wrote) return undefined;
    const calls = this.recorded.get(outcome) ?? (await checker.record(start.open().state(), own));
    this.recorded.set(outcome, calls);
    return calls;
  }

  private programOf({ open, marks, killedAfter }: Start, steps: readonly Step[], uncrashed: Uncrashed): Program {
    const { program } = this.loaded;
    const { bytes } = this.examiner.checker.contents;
    const state = open().state();
    const second =
      killedAfter === undefined
        ? afterPowerCut(
            program,
            callsToBuild(state, bytes, program.dir),
            marks,
            steps,
            this.describeCut(state, uncrashed),
          )
        : afterKill(program, killedAfter, steps, this.describeKill(killedAfter));
    return program.judge === undefined ? second : { ...second, references: [program] };
  }

  private describeCut(state: State, uncrashed: Uncrashed): string {
    const setup = { from: 'setup', state: uncrashed.stateAfter(0) } as const;
    const { files, count } = describeDifferences(state, setup, this.examiner.checker.contents.bytes, new Set());
    const texts = files.map(({ path, content }) => (content === '' ? path : `${path} (${content})`));
    const more = count > MOST_FILES_NAMED ? [`${count - MOST_FILES_NAMED} more`] : [];
    const changes =
      count === 0
        ? 'as the setup left it'
        : `with changes to ${listInWords([...texts.slice(0, MOST_FILES_NAMED), ...more])}`;
    return `A first power cut left the folder ${changes}. That state passes, but the power fails again during its recovery.`;
  }

  private describeKill(steps: number): string {
    const last = listSteps(this.loaded.program)
      .steps.slice(0, steps)
      .findLast((listed) => listed?.number !== undefined);
    const when = last === undefined ? 'before its first call' : `after call ${last.number}`;
    return `The program was killed ${when}, and what it had not synced stayed in the cache. The power then fails during the recovery.`;
  }

  private async search(program: Program, modes: readonly number[]): Promise<void> {
    const { plan, examiner, ledger, seed } = this;
    const [loaded, found, startedMillis] = [new LoadedProgram(program), [] as Evidence[], performance.now()];
    try {
      await loaded.prepare({ signal: examiner.campaign.host.signal });
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      return ledger.leaveIncomplete(
        `the calls of a recovery do not fit its state: ${error.message}`,
        modes.map((mode) => ledger.modes[mode]),
      );
    }
    ledger.recoveries++;
    try {
      await ledger.search(loaded, modes, seed, {
        detail: ledger.stage ?? '',
        keep: (_, evidence) => found.push(evidence),
      });
    } finally {
      await listFindings({ plan, examiner, ledger }, found, performance.now() - startedMillis);
    }
  }
}
