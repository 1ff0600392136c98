/** What the searches of one test have found so far, and the report that it makes. */

import { setImmediate } from 'node:timers/promises';
import type { AppFailure, AppReport, SearchLevels } from '../../../reports/app-report.generated.ts';
import { listInWords, plural } from '../../../reports/plain-text.ts';
import { isPlainRun, type RecordedProgram } from '../../record/program/program.ts';
import { addUp, emptyTotals, worstOf } from '../tally.ts';
import { type Evidence, keepEvidence } from './evidence.ts';
import { type Examination, type Finding, searchTogether } from './examination.ts';
import type { ExamineOptions, Examiner } from './examiner.ts';
import type { LoadedProgram } from './loaded-program.ts';
import { likeliestFirst } from './models/choice.ts';
import { describeNotDurable, type NotDurable } from './not-durable.ts';
import type { AppPlan } from './plan.ts';
import { LevelProgress } from './progress.ts';
import { digestOfSettings, shortDigest } from './shards.ts';
import { TimeUp } from './time-limit.ts';

const MOST_OUTSIDE = 100;
/** The common ones that the five modes leave out. */
const OTHER_FILE_SYSTEMS = ['xfs', 'btrfs'];
const MOST_IGNORED_NAMED = 8;
const QUICK =
  'A quick search tries three states at each sync and mark: no unsynced change kept, only names and sizes kept, and all kept. It tries no mixture of those, and no crash between two other calls.';

type Mode = AppReport['modes'][number];

export function outsideNote(paths: Iterable<string>): string {
  return `It changed ${listInWords([...paths], 3)} outside the disk under test, where no crash was tried.`;
}

/** The searches of one program. */
interface Round extends Omit<ExamineOptions, 'onFinding' | 'onPass'> {
  /** As in a search, with the mode's index first. */
  readonly onPass?: ((index: number, ...state: Parameters<NonNullable<ExamineOptions['onPass']>>) => void) | undefined;
  /** Nothing is left to do after it, so a mode that passes it has passed. */
  readonly isLast?: boolean;
  /** For the progress bar. */
  readonly detail: string;
  /** Gets each finding once its repro file is written. */
  keep(index: number, evidence: Evidence): void;
}

const LEFT_COMBINATIONS =
  'Some blocks were written many times with no sync between. Each version of each was tried, and a writeback at each moment, but not every combination of such moments. --max-states tries more.';

export class Ledger {
  readonly totals = { ...emptyTotals(), schedules: 0 };
  readonly modes: AppReport['modes'];
  readonly failures: AppFailure[] = [];
  readonly notes = new Set<string>();
  /** The indexes of the modes that fail with no fault. */
  readonly failUnharmed = new Set<number>();
  faultRuns = 0;
  overlapped = false;
  judge: AppReport['judge'] = undefined;
  notDurable: NotDurable[] | undefined = undefined;
  /** How many recoveries the power failed in. */
  recoveries = 0;
  /** Which of several seeds, faults or recoveries is being tried. */
  stage: string | undefined = undefined;
  private readonly passed = new Set<Mode>();
  /** For a shard: digests of what it has split. See shards.ts. */
  private readonly searches: string[] = [];
  private readonly outside = new Set<string>();
  private readonly ignored = new Set<string>();
  /** How far each mode's latest search with no fault got. */
  private readonly reaches = new Map<Mode, SearchLevels>();

  constructor(
    private readonly plan: AppPlan,
    private readonly examiner: Examiner,
  ) {
    this.modes = plan.modes.map(({ simulation, format, kernel }) => ({
      options: simulation.options,
      ...format,
      ...(kernel && { kernel }),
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

  /** For what all shards must agree on. After a failure or at a budget they try different things, so nothing more is noted. */
  noteSplit(describe: () => unknown): void {
    const split = this.plan.shard && this.modes.every(({ verdict }) => verdict === 'pass') ? describe() : undefined;
    if (split !== undefined) this.searches.push(shortDigest(split));
  }

  /** Whether --fail-fast has ended the test. */
  get isOver(): boolean {
    return this.plan.failsFast && this.modes.some(({ verdict }) => verdict === 'fail');
  }

  /** For a test that was interrupted, ran out of time or ended at its first finding. */
  leaveStopped(): void {
    const { signal } = this.examiner.campaign.host;
    const reason = signal?.reason instanceof TimeUp ? 'the time ran out' : 'it was interrupted';
    const open = this.modes.filter((mode) => !this.passed.has(mode));
    this.leaveIncomplete(signal?.aborted ? reason : '--fail-fast ended the search at the first finding', open);
    if (this.stage !== undefined)
      this.notes.add(
        `It stopped at ${this.stage}. The levels are those of the latest search with no fault and no recovery.`,
      );
    // These have not begun, or have finished one search and not the next.
    for (const mode of this.modes)
      if (mode.verdict === 'incomplete') mode.levels ??= this.reaches.get(mode) ?? { completed: [] };
  }

  /** Fails the finding's mode, and writes its repro file. The report lists it once it is in `failures`. */
  async keep(finding: Finding): Promise<Evidence> {
    const index = this.plan.modes.indexOf(finding.given.mode);
    const evidence = await keepEvidence(this.plan, this.examiner.campaign, finding);
    if (finding.failure.fault === undefined) this.failUnharmed.add(index);
    Object.assign(this.modes[index], { verdict: 'fail', reason: undefined, levels: undefined });
    return evidence;
  }

  /** One program in the modes with these indexes. */
  async search(loaded: LoadedProgram, indexes: readonly number[], seed: number, round: Round): Promise<void> {
    const { plan, examiner } = this;
    const { detail, keep, onPass, isLast: _, ...errand } = round;
    const examinations = new Map<number, Examination>();
    const order = likeliestFirst(indexes.map((index) => plan.modes[index])).map((mode) => plan.modes.indexOf(mode));
    let progress: LevelProgress;
    for (const path of examiner.ignoredIn(loaded).paths) this.ignored.add(path);
    for (const index of order) {
      const where = `${detail}, mode ${index + 1} of ${plan.modes.length}`;
      const examination: Examination = await examiner.examine(loaded, plan.modes[index], seed, {
        ...errand,
        ...(plan.failsFast && { stopsAtOnce: true }),
        onPass: onPass && ((...state) => onPass(index, ...state)),
        onProgress: () => progress.show(examination, where),
        onFinding: async (finding) => keep(index, await this.keep(finding)),
      });
      examinations.set(index, examination);
      await setImmediate();
      examiner.campaign.host.signal?.throwIfAborted();
    }
    progress = new LevelProgress([...examinations.values()], examiner.campaign, plan.limitMillis);
    try {
      await searchTogether([...examinations.values()], () => this.isOver);
    } finally {
      for (const index of indexes) this.count(loaded, this.modes[index], examinations.get(index) as Examination, round);
    }
    this.noteSplit(() => round.shard && indexes.map((index) => examinations.get(index)?.search.share.outline));
  }

  private count({ program }: LoadedProgram, mode: Mode, examination: Examination, round: Round): void {
    const { search, source, incomplete, isFinished, hasFailed } = examination;
    const [{ statesChecked }, { schedules, crashPoints, states }] = [search, source.counts];
    if (isPlainRun(program) && round.isNew !== false) this.reaches.set(mode, search.progress);
    if (incomplete !== undefined && mode.verdict === 'pass') {
      const when = program.fault ? 'after a fault, ' : program.recovery ? 'during a recovery, ' : '';
      const reason = when + incomplete;
      Object.assign(mode, {
        verdict: 'incomplete',
        reason,
        levels: source.rules.refusal ? undefined : search.progress,
      });
    }
    const passes = isFinished && incomplete === undefined && !hasFailed;
    if (passes && round.isLast) this.passed.add(mode);
    const isWhole = passes && !this.plan.isQuick && round.shard === undefined && this.ignored.size === 0;
    // Any other search has covered at least what it checked.
    const statesCovered = String(isWhole && states > statesChecked ? states : statesChecked);
    addUp(this.totals, { schedules, crashPoints, statesChecked, statesCovered });
    mode.statesChecked += statesChecked;
    if (passes) for (const note of source.rules.notes) this.notes.add(note);
    if (passes && search.leftCombinations) this.notes.add(LEFT_COMBINATIONS);
  }

  /** What the flags have left out. */
  private notesOnScope(): string[] {
    const { ignore = [], isQuick } = this.plan;
    const ignored = [...this.ignored].sort();
    const onIgnored =
      ignored.length === 0
        ? '--ignore matched no file whose data the run changed.'
        : `--ignore left ${listInWords(ignored, MOST_IGNORED_NAMED)} out of the mixtures: no crash lost any data there.`;
    return [...(isQuick ? [QUICK] : []), ...(ignore.length > 0 && this.reaches.size > 0 ? [onIgnored] : [])];
  }

  private notesOnRecovery(): string[] {
    const { plan, modes } = this;
    const [{ hasWritten }, what] = [this.examiner.checker, this.judge === 'dump' ? 'dump' : 'check'];
    if (!modes.some(({ verdict }) => verdict === 'pass')) return [];
    if (!plan.recrashes)
      return hasWritten
        ? [
            `The ${what} wrote to its folder, and that recovery was not crashed. ${modes[0].kernel ? 'Without --linux, ' : ''}--recrash does so.`,
          ]
        : [];
    if (!hasWritten)
      return [`The ${what} wrote to none of the states that it ran on, so there was no recovery to crash.`];
    return plan.faults.length > 0 ? ['No recovery was crashed after a run with a fault.'] : [];
  }

  private notesOnOtherFileSystems(): string[] {
    const { modes } = this;
    const others = OTHER_FILE_SYSTEMS.filter((fs) => !modes.some((mode) => mode.fs === fs || mode.fs === 'posix'));
    // Whoever gives mount options has asked about that one mount.
    const isOneMount = modes.length === 1 && modes[0].options !== '';
    if (worstOf(modes) !== 'pass' || others.length === 0 || isOneMount) return [];
    return [`Not covered: ${listInWords(others)}, where a crash can lose other things. Try --fs ${others.join()}.`];
  }

  report(): AppReport {
    const { modes, failures, totals, outside, examiner, judge, notDurable } = this;
    const { subject, isQuick, shard, ignore = [] } = this.plan;
    const notes = [...this.notesOnScope(), ...this.notes, ...examiner.checker.notes];
    if (this.overlapped && modes.some(({ verdict }) => verdict !== 'fail')) {
      notes.unshift(
        `Asynchronous calls overlapped, or a directory was walked unsorted. ${plural(totals.seeds, 'seed')} chose their order, and --seeds tries more orders.`,
      );
    }
    if (outside.size > 0) notes.push(outsideNote(outside));
    if (notDurable?.length) notes.push(describeNotDurable(notDurable));
    notes.push(...this.notesOnRecovery(), ...this.notesOnOtherFileSystems());
    return {
      formatVersion: 1,
      ...(subject.kind === 'exec' && { command: 'exec' }),
      scenario: subject.name,
      verdict: worstOf(modes),
      ...(judge && { judge }),
      ...(isQuick && { coverage: 'quick' }),
      ...(shard && { shard: { ...shard, settings: digestOfSettings(this.plan), searches: this.searches } }),
      totals: {
        ...totals,
        failingSeeds: new Set(failures.map(({ seed }) => seed)).size,
        checkRuns: examiner.checker.runs,
        ...(this.plan.faults.length > 0 && { faultRuns: this.faultRuns }),
        ...(this.plan.recrashes && { recoveries: this.recoveries }),
      },
      modes,
      failures,
      writesOutside: [...outside].slice(0, MOST_OUTSIDE),
      ...(ignore.length > 0 && { ignored: [...this.ignored].sort() }),
      ...(notDurable && { notDurable: notDurable.slice(0, MOST_OUTSIDE) }),
      notes,
      timing: { seconds: examiner.campaign.seconds },
    };
  }
}
