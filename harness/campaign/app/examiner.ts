/** Searches programs with one check, whose verdicts all the searches share. */

import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { explain } from '../../explain/program/explain.ts';
import type { AppReproduction } from '../../explain/program/scene.ts';
import { DerivedCursor } from '../../explore/program/derived.ts';
import { FIRST, type Whereabouts } from '../../explore/program/facts.ts';
import { History } from '../../explore/program/history.ts';
import type { Care, Checker } from '../../judge/program/checker.ts';
import type { Complaint } from '../../judge/program/checks/checks.ts';
import { Search, type SearchOptions } from '../../judge/program/search.ts';
import { marksIn } from '../../record/program/program.ts';
import type { Campaign } from '../campaign.ts';
import { type Verdict, verdictOf } from '../tally.ts';
import type { LoadedProgram } from './jobs.ts';
import type { Model, Source } from './models/model.ts';
import { unlessRefused } from './models/refusal.ts';

export interface Finding {
  readonly given: AppReproduction<Model>;
  readonly failure: Omit<AppFailure, 'repro'>;
}

/** One program in one mode. Its figures hold even if it was interrupted. */
export interface Examination {
  readonly search: Search;
  readonly source: Source;
  readonly findings: readonly Finding[];
  /** Without `isNew`, an earlier seed made the very same calls. */
  run(isNew: boolean): Promise<void>;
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
  constructor(
    readonly campaign: Campaign,
    readonly checker: Checker,
    private readonly maxStates: number | undefined,
  ) {}

  /** What the check says of what the setup left, and if it fails there, of the finished run. */
  async judgeEnds(loaded: LoadedProgram): Promise<{ start?: Complaint; finish?: Complaint }> {
    if ((await this.judgeAt('start', loaded, 'quickly')) === undefined) return {};
    const finish = await this.judgeAt('finish', loaded, 'alone');
    return finish === undefined ? { start: await this.judgeAt('start', loaded, 'alone') } : { finish };
  }

  async judgeAt(
    end: 'start' | 'finish',
    { program, effects }: LoadedProgram,
    care: Care,
  ): Promise<Complaint | undefined> {
    const { checker } = this;
    const history = new History(program, effects, ALL_KEPT);
    const epoch =
      end === 'start' ? { ...history.epochs[0], cut: 0, updates: 0 } : history.epochs[history.epochs.length - 1];
    const open = (): DerivedCursor => new DerivedCursor(history, epoch, checker.contents, FIRST, nowhere);
    return (await checker.judge(open, checker.prefixesOf(marksIn(program.run))[epoch.marks], care)).complaint;
  }

  sourceOf(loaded: LoadedProgram, mode: Model, seed: number): Source {
    return unlessRefused(mode.sourceOf(this.campaign, loaded, seed, this.checker.contents), loaded.program);
  }

  /** Makes a state again. Undefined if the check passes on it. */
  async confirm(loaded: LoadedProgram, place: Omit<AppReproduction<Model>, 'program'>): Promise<Finding | undefined> {
    const given = { ...place, program: loaded.program };
    const { failure } = await explain(given, loaded, this.checker);
    return failure && { given, failure };
  }

  examine(loaded: LoadedProgram, mode: Model, seed: number, more: Partial<SearchOptions> = {}): Examination {
    const { campaign, checker, maxStates } = this;
    const { program } = loaded;
    const findings: Finding[] = [];
    const confirm = async (where: Whereabouts, marks: number): Promise<boolean> => {
      const finding = await this.confirm(loaded, { mode, where, seed, marks });
      return finding !== undefined && findings.push(finding) > 0;
    };
    const source = this.sourceOf(loaded, mode, seed);
    const search = new Search(checker, marksIn(program.run), {
      maxStates,
      signal: campaign.host.signal,
      accept: ({ cursor, marks }) => confirm(cursor.locate(), marks),
      ...more,
    });
    const run = async (isNew: boolean): Promise<void> => {
      if (isNew) await source.feed(search);
      // A run with a fault rests on the same rules as the run without, which has had its witness.
      const needsWitness = program.fault === undefined && !search.hasFailed && !search.isOver;
      if (needsWitness && source.damaged === undefined) await source.witness(search);
      const { damaged } = source;
      if (damaged !== undefined) await confirm({ schedule: damaged.schedule, crash: damaged.crash }, damaged.marks);
    };
    return { search, source, findings, run };
  }

  /** For a program with remedies made, where the first failure is all that matters. */
  async verdictOn(
    loaded: LoadedProgram,
    mode: Model,
    seed: number,
    more: Pick<SearchOptions, 'leastMarks' | 'mayGoOn' | 'onProgress'>,
  ): Promise<{ verdict: Verdict; work: number }> {
    const { campaign, checker, maxStates } = this;
    const source = this.sourceOf(loaded, mode, seed);
    const options = {
      maxStates,
      signal: campaign.host.signal,
      accept: async () => true,
      stopsAtOnce: true,
      ...more,
    };
    const search = new Search(checker, marksIn(loaded.program.run), options);
    await source.feed(search);
    const isWhole = (search.incomplete ?? source.incomplete) === undefined;
    const verdict = verdictOf(Number(search.hasFailed || source.damaged !== undefined), isWhole);
    return { verdict, work: search.walked + source.counts.crashPoints };
  }
}
