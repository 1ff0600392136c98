/** Searches programs with one check, whose verdicts all the searches share. */

import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { type AppReproduction, explain } from '../../explain/program/explain.ts';
import { DerivedCursor } from '../../explore/program/derived.ts';
import { FIRST } from '../../explore/program/facts.ts';
import { type Epoch, History } from '../../explore/program/history.ts';
import type { Settings } from '../../input/settings.ts';
import type { Care, Checker } from '../../judge/program/checker.ts';
import type { Complaint } from '../../judge/program/checks/checks.ts';
import { Search, type SearchOptions } from '../../judge/program/search.ts';
import { marksIn } from '../../record/program/program.ts';
import type { Campaign } from '../campaign.ts';
import { type Verdict, verdictOf } from '../tally.ts';
import type { LoadedProgram } from './jobs.ts';
import { Source } from './sources.ts';

export interface Finding {
  readonly given: AppReproduction;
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
const ALL_KEPT = { data: 'journal', delalloc: false, autoDaAlloc: false, dioreadNolock: false } as const;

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
  async judgeEnds({ program, effects }: LoadedProgram): Promise<{ start?: Complaint; finish?: Complaint }> {
    const { checker } = this;
    const history = new History(program, effects, ALL_KEPT);
    const marks = checker.prefixesOf(marksIn(program.run));
    const judge = async (epoch: Epoch, how: Care): Promise<Complaint | undefined> => {
      const open = (): DerivedCursor => new DerivedCursor(history, epoch, checker.contents, FIRST, nowhere);
      return (await checker.judge(open, marks[epoch.marks], how)).complaint;
    };
    const [first, last] = [{ ...history.epochs[0], cut: 0, updates: 0 }, history.epochs[history.epochs.length - 1]];
    if ((await judge(first, 'quickly')) === undefined) return {};
    const finish = await judge(last, 'alone');
    return finish === undefined ? { start: await judge(first, 'alone') } : { finish };
  }

  examine(loaded: LoadedProgram, settings: Settings, seed: number, onProgress?: () => void): Examination {
    const { campaign, checker, maxStates } = this;
    const { program } = loaded;
    const findings: Finding[] = [];
    const confirm = async (where: Omit<AppReproduction, 'program' | 'settings' | 'seed'>): Promise<boolean> => {
      const given = { ...where, program, settings, seed };
      const { failure } = await explain(given, loaded.startOn(settings.format), checker);
      return failure !== undefined && findings.push({ given, failure }) > 0;
    };
    const source = new Source(campaign, loaded, settings, seed, checker.contents);
    const search = new Search(checker, marksIn(program.run), {
      maxStates,
      signal: campaign.host.signal,
      accept: ({ cursor, marks }) => confirm({ ...cursor.locate(), marks }),
      onProgress,
    });
    const run = async (isNew: boolean): Promise<void> => {
      if (isNew) await source.feed(search);
      if (!search.hasFailed && !search.isOver && source.damaged === undefined) await source.witness(search);
      if (source.damaged !== undefined) await confirm(source.damaged);
    };
    return { search, source, findings, run };
  }

  /** For a program with remedies made, where the first failure is all that matters. */
  async verdictOn(
    loaded: LoadedProgram,
    settings: Settings,
    seed: number,
    more: Pick<SearchOptions, 'leastMarks' | 'mayGoOn' | 'onProgress'>,
  ): Promise<{ verdict: Verdict; work: number }> {
    const { campaign, checker, maxStates } = this;
    const source = new Source(campaign, loaded, settings, seed, checker.contents);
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
