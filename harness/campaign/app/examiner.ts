/** Searches programs with one check, whose verdicts all the searches share. */

import { failureKindOf, withoutNumbers } from '../../../reports/app-wording.ts';
import { type Explained, explain } from '../../explain/program/explain.ts';
import { withFewestLosses } from '../../explain/program/fewest-losses.ts';
import { type AppReproduction, CrashMisfit } from '../../explain/program/scene.ts';
import { type CrashLocation, type Family, FIRST } from '../../explore/program/facts.ts';
import { type Ignored, ignoredIn } from '../../explore/program/ignored.ts';
import type { Certainty, Checker } from '../../judge/program/checker.ts';
import type { Complaint } from '../../judge/program/checks/checks.ts';
import { stateClassesOf } from '../../judge/program/resolver.ts';
import { type FailingState, Search, type SearchOptions } from '../../judge/program/search.ts';
import type { MarkPrefix } from '../../judge/program/verdicts.ts';
import { paced } from '../../pacing.ts';
import { isPlainRun } from '../../record/program/program.ts';
import type { Campaign } from '../campaign.ts';
import { type Verdict, verdictOf } from '../tally.ts';
import { Examination, type Extent, type Finding, searchTogether } from './examination.ts';
import type { LoadedProgram } from './loaded-program.ts';
import type { Model, Source } from './models/model.ts';
import { unlessRefused } from './models/refusal.ts';
import type { Scope } from './plan.ts';
import { Standards } from './standards.ts';

/** What may differ from one search to the next. */
export interface ExamineOptions extends Partial<Omit<SearchOptions, 'accept' | 'maxStates'>> {
  /** See `Extent.isNew`. */
  readonly isNew?: boolean;
  onFinding(finding: Finding): unknown;
}

/** How often the check may run to shrink one finding. */
const SHRINKING_RUNS = { most: 32, failingFast: 12 };

/** Whether a smaller state fails in the same way. Of a list of damaged files, it may name any one. */
function isAlike(first: Complaint, other: Complaint | undefined): boolean {
  if (other === undefined || other.isTimeout || other.thrownAt !== first.thrownAt) return false;
  const linesOf = ({ message }: Complaint): string[] => withoutNumbers(message).split('\n');
  return (
    first.thrownAt !== undefined ||
    failureKindOf(first) === failureKindOf(other) ||
    linesOf(first).includes(linesOf(other)[0])
  );
}

export class Examiner {
  readonly standards: Standards;
  private readonly ignored = new WeakMap<LoadedProgram, Ignored>();

  constructor(
    readonly campaign: Campaign,
    readonly checker: Checker,
    readonly scope: Scope,
  ) {
    this.standards = new Standards(checker, campaign.host, scope.ignore ?? []);
  }

  /** What the check says of what the setup left, and if it fails there, of the finished run. */
  async judgeEnds(loaded: LoadedProgram): Promise<{ start?: Complaint; finish?: Complaint }> {
    if ((await this.judgeAt('start', loaded, 'unconfirmed')) === undefined) return {};
    const finish = await this.judgeAt('finish', loaded, 'confirmed');
    return finish === undefined ? { start: await this.judgeAt('start', loaded, 'confirmed') } : { finish };
  }

  async judgeAt(end: 'start' | 'finish', loaded: LoadedProgram, care: Certainty): Promise<Complaint | undefined> {
    const { checker } = this;
    const uncrashed = await paced(loaded.uncrashed(checker.contents), this.campaign.host.signal);
    const family = uncrashed.after(end === 'start' ? 0 : uncrashed.length);
    const marks = (await this.standards.marksOf(loaded))[family.marks];
    return (await checker.judge(() => family.open(FIRST), marks, care)).complaint;
  }

  async sourceOf(
    loaded: LoadedProgram,
    mode: Model,
    seed: number,
    signal = this.campaign.host.signal,
  ): Promise<Source> {
    const source = await paced(mode.sourceOf(this.campaign, loaded, seed, this.checker.contents), signal);
    return unlessRefused(source, loaded.program);
  }

  async explain(given: AppReproduction, loaded: LoadedProgram): Promise<Explained> {
    const marks = (await this.standards.marksOf(loaded))[given.marks];
    if (marks === undefined) throw new CrashMisfit();
    return explain(given, loaded, this.checker, marks, this.campaign.host.signal);
  }

  /** Makes a state again. Undefined if the check passes on it. */
  async confirm(loaded: LoadedProgram, place: Omit<AppReproduction<Model>, 'program'>): Promise<Finding | undefined> {
    const given = { ...place, program: loaded.program };
    const { failure } = await this.explain(given, loaded);
    return failure && { given, failure };
  }

  ignoredIn(loaded: LoadedProgram): Ignored {
    const ignored = this.ignored.get(loaded) ?? ignoredIn(loaded.program, loaded.effects, this.scope.ignore ?? []);
    this.ignored.set(loaded, ignored);
    return ignored;
  }

  async examine(
    loaded: LoadedProgram,
    mode: Model,
    seed: number,
    { isNew = true, onFinding, ...more }: ExamineOptions,
  ): Promise<Examination> {
    const confirm = async (where: CrashLocation, marks: number): Promise<boolean> => {
      const finding = await this.confirm(loaded, { mode, where, seed, marks });
      if (finding !== undefined) await onFinding(finding);
      return finding !== undefined;
    };
    const marks = await this.standards.marksOf(loaded);
    const accept = async (failing: FailingState): Promise<boolean> => {
      const { cursor, family } = failing;
      // A smaller state could be one of those that are excused.
      const smallest = more.excuses === undefined ? await this.shrink(failing, marks) : family;
      if (smallest !== family && (await confirm(await smallest.open(FIRST).locate(), family.marks))) return true;
      return confirm(await cursor.locate(), family.marks);
    };
    const search = this.searchOf(marks, { ...more, accept });
    // A run with a fault or a recovery rests on the same rules as the plain run, and so does each shard on those of the first.
    const hasWitnesses = isPlainRun(loaded.program) && (more.shard?.index ?? 1) === 1;
    return new Examination(
      search,
      await this.sourceOf(loaded, mode, seed),
      { ...this.extentOf(loaded), isNew, hasWitnesses },
      ({ marks: count, ...where }) => confirm(where, count),
    );
  }

  /** For a program with remedies made, where the first failure is all that matters. */
  async verdictOn(
    loaded: LoadedProgram,
    mode: Model,
    seed: number,
    more: Partial<Pick<SearchOptions, 'leastMarks' | 'mayGoOn' | 'onProgress' | 'signal' | 'view' | 'excuses'>>,
  ): Promise<{ verdict: Verdict; work: number }> {
    const source = await this.sourceOf(loaded, mode, seed, more.signal);
    const search = this.searchOf(await this.standards.marksOf(loaded), {
      accept: async () => true,
      stopsAtOnce: true,
      ...more,
    });
    const extent = { ...this.extentOf(loaded), isNew: true, hasWitnesses: false };
    const examination = new Examination(search, source, extent, async () => {});
    await searchTogether([examination]);
    const verdict = verdictOf(Number(examination.hasFailed), examination.incomplete === undefined);
    return { verdict, work: search.branchesTried + source.counts.crashPoints };
  }

  /** Once its runs are used up, the state stays as small as it has become. */
  private shrink({ family, complaint }: FailingState, marks: readonly MarkPrefix[]): Promise<Family> | Family {
    const { checker, campaign, scope } = this;
    const { signal } = campaign.host;
    const lastRun = checker.runs + (scope.failsFast ? SHRINKING_RUNS.failingFast : SHRINKING_RUNS.most);
    const fails = async (smaller: Family): Promise<boolean> => {
      if (checker.runs >= lastRun && marks[0].inspect === undefined) return false;
      const [outcome] = await stateClassesOf(checker, [smaller], marks, signal);
      return isAlike(complaint, outcome.complaintAfter(marks[family.marks]));
    };
    return complaint.isTimeout ? family : withFewestLosses(family, fails);
  }

  private extentOf(loaded: LoadedProgram): Pick<Extent, 'isQuick' | 'ignored'> {
    return { isQuick: this.scope.isQuick === true, ignored: this.ignoredIn(loaded).presets };
  }

  private searchOf(
    marks: readonly MarkPrefix[],
    options: Partial<SearchOptions> & Pick<SearchOptions, 'accept'>,
  ): Search {
    const { campaign, checker, scope } = this;
    return new Search(checker, marks, {
      maxStates: scope.maxStates,
      signal: campaign.host.signal,
      ...options,
    });
  }
}
