/** Searches programs with one check, whose verdicts all the searches share. */

import { explain } from '../../explain/program/explain.ts';
import type { AppReproduction } from '../../explain/program/scene.ts';
import { DerivedCursor } from '../../explore/program/derived.ts';
import { FIRST, type Whereabouts } from '../../explore/program/facts.ts';
import { type Ignored, ignoredIn } from '../../explore/program/ignored.ts';
import type { Care, Checker } from '../../judge/program/checker.ts';
import type { Complaint } from '../../judge/program/checks/checks.ts';
import { Search, type SearchOptions } from '../../judge/program/search.ts';
import { paced } from '../../pacing.ts';
import { marksIn } from '../../record/program/program.ts';
import type { Campaign } from '../campaign.ts';
import { type Verdict, verdictOf } from '../tally.ts';
import { Examination, type Extent, type Finding, searchTogether } from './examination.ts';
import type { LoadedProgram } from './jobs.ts';
import type { Model, Source } from './models/model.ts';
import { unlessRefused } from './models/refusal.ts';
import type { Scope } from './plan.ts';

/** What may differ from one search to the next. */
export interface Errand extends Partial<Omit<SearchOptions, 'accept' | 'maxStates'>> {
  /** See `Extent.isNew`. */
  readonly isNew?: boolean;
  onFinding(finding: Finding): unknown;
}

/** With data=journal, the last cut has all that the program did. */
const ALL_KEPT = {
  format: { fs: 'ext4', blockSize: 4096 },
  mount: { data: 'journal', delalloc: false, autoDaAlloc: false, dioreadNolock: false },
} as const;

function nowhere(): never {
  throw new Error('no crash leads to the start or the finish');
}

export class Examiner {
  private readonly ignored = new WeakMap<LoadedProgram, Ignored>();

  constructor(
    readonly campaign: Campaign,
    readonly checker: Checker,
    readonly scope: Scope,
  ) {}

  /** What the check says of what the setup left, and if it fails there, of the finished run. */
  async judgeEnds(loaded: LoadedProgram): Promise<{ start?: Complaint; finish?: Complaint }> {
    if ((await this.judgeAt('start', loaded, 'quickly')) === undefined) return {};
    const finish = await this.judgeAt('finish', loaded, 'alone');
    return finish === undefined ? { start: await this.judgeAt('start', loaded, 'alone') } : { finish };
  }

  async judgeAt(end: 'start' | 'finish', loaded: LoadedProgram, care: Care): Promise<Complaint | undefined> {
    const { checker } = this;
    const history = await paced(loaded.historyOn(ALL_KEPT), this.campaign.host.signal);
    const epoch =
      end === 'start' ? { ...history.epochs[0], cut: 0, updates: 0 } : history.epochs[history.epochs.length - 1];
    const open = (): DerivedCursor => new DerivedCursor(history, epoch, checker.contents, FIRST, nowhere);
    return (await checker.judge(open, checker.prefixesOf(marksIn(loaded.program.run))[epoch.marks], care)).complaint;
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

  /** Makes a state again. Undefined if the check passes on it. */
  async confirm(loaded: LoadedProgram, place: Omit<AppReproduction<Model>, 'program'>): Promise<Finding | undefined> {
    const given = { ...place, program: loaded.program };
    const { failure } = await explain(given, loaded, this.checker, this.campaign.host.signal);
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
    { isNew = true, onFinding, ...more }: Errand,
  ): Promise<Examination> {
    const confirm = async (where: Whereabouts, marks: number): Promise<boolean> => {
      const finding = await this.confirm(loaded, { mode, where, seed, marks });
      if (finding !== undefined) await onFinding(finding);
      return finding !== undefined;
    };
    const search = this.searchOf(loaded, {
      ...more,
      accept: async ({ cursor, marks }) => confirm(await cursor.locate(), marks),
    });
    // A run with a fault rests on the same rules as the run without, and so does each shard on those of the first.
    const hasWitnesses = loaded.program.fault === undefined && (more.shard?.index ?? 1) === 1;
    return new Examination(
      search,
      await this.sourceOf(loaded, mode, seed),
      { ...this.extentOf(loaded), isNew, hasWitnesses },
      ({ schedule, crash, marks }) => confirm({ schedule, crash }, marks),
    );
  }

  /** For a program with remedies made, where the first failure is all that matters. */
  async verdictOn(
    loaded: LoadedProgram,
    mode: Model,
    seed: number,
    more: Partial<Pick<SearchOptions, 'leastMarks' | 'mayGoOn' | 'onProgress' | 'signal'>>,
  ): Promise<{ verdict: Verdict; work: number }> {
    const source = await this.sourceOf(loaded, mode, seed, more.signal);
    const search = this.searchOf(loaded, { accept: async () => true, stopsAtOnce: true, ...more });
    const extent = { ...this.extentOf(loaded), isNew: true, hasWitnesses: false };
    const examination = new Examination(search, source, extent, async () => {});
    await searchTogether([examination]);
    const verdict = verdictOf(Number(examination.hasFailed), examination.incomplete === undefined);
    return { verdict, work: search.walked + source.counts.crashPoints };
  }

  private extentOf(loaded: LoadedProgram): Pick<Extent, 'isQuick' | 'ignored'> {
    return { isQuick: this.scope.isQuick === true, ignored: this.ignoredIn(loaded).presets };
  }

  private searchOf(
    { program }: LoadedProgram,
    options: Partial<SearchOptions> & Pick<SearchOptions, 'accept'>,
  ): Search {
    const { campaign, checker, scope } = this;
    return new Search(checker, marksIn(program.run), {
      maxStates: scope.maxStates,
      signal: campaign.host.signal,
      ...options,
    });
  }
}
