/** `powercut replay` for the repro files of `powercut app`. */

import { resolve } from 'node:path';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import { type AppReproduction, CrashMisfit, type Explained, explain } from '../../explain/scenario/explain.ts';
import { readAppRepro } from '../../explain/scenario/repro-file.ts';
import type { Document } from '../../input/document.ts';
import type { AppRepro } from '../../input/schemas/app-repro.generated.ts';
import type { CrashedDisk } from '../../judge/linux-tree.ts';
import { Checker } from '../../judge/scenario/checker.ts';
import { Search } from '../../judge/scenario/search.ts';
import { VERSION } from '../../package.ts';
import { callsIn, marksIn } from '../../record/scenario/program.ts';
import { Sandbox } from '../../record/scenario/sandbox.ts';
import { conduct } from '../campaign.ts';
import { checkOutputs } from '../outputs.ts';
import { addUp, verdictOf, worstOf } from '../tally.ts';
import { LoadedProgram } from './jobs.ts';
import { DEFAULT_BUDGET, timeoutMillisOf } from './plan.ts';
import { searchSchedules, surveyPool } from './schedules.ts';

interface Replayed extends Partial<Explained> {
  /** Set if the stored crash was not enough. */
  readonly search?: Search;
}

/** In another version the stored crash may be another state, or none. Then every state of the stored calls is tried. */
async function findAgain(
  given: AppReproduction,
  repro: AppRepro,
  sandbox: Sandbox,
  checker: Checker,
): Promise<Replayed> {
  const { program, settings, seed, marks } = given;
  if (repro.version === VERSION || marks > marksIn(program.run).length) return explain(given, sandbox, checker);
  const stored = await explain(given, sandbox, checker).catch((error) => {
    if (!(error instanceof CrashMisfit)) throw error;
    return undefined;
  });
  if (stored?.failure !== undefined) return stored;
  const loaded = new LoadedProgram(program);
  const search = new Search(program, loaded.startOn(settings.format), settings, seed, checker, DEFAULT_BUDGET);
  await conduct({}, surveyPool(), (campaign) => searchSchedules(campaign, loaded, search, true));
  const found: Explained[] = [];
  for (const sighting of search.sightings.values())
    found.push(await explain({ ...given, ...sighting }, sandbox, checker));
  return { ...(found.find(({ failure }) => failure?.message === repro.finding.message) ?? found[0] ?? stored), search };
}

/** `outputs` are the files that the caller will write, none of which may be the scenario. */
export async function replayApp(
  document: Document<AppRepro>,
  outputs: readonly (string | undefined)[],
): Promise<{ report: AppReport; disk: CrashedDisk | undefined }> {
  const started = performance.now();
  const { scenario, given } = readAppRepro(document);
  checkOutputs(outputs, [scenario]);
  const timeoutMillis = document.checkAt(['config'], () => timeoutMillisOf(document.value.config.checkTimeout));
  const sandbox = new Sandbox(scenario, given.program.dir, timeoutMillis);
  const checker = new Checker(sandbox);
  const { image, failure, search } = await findAgain(given, document.value, sandbox, checker).finally(() =>
    sandbox.close(),
  );
  const verdict = verdictOf(failure === undefined ? 0 : 1, search?.incomplete === undefined);
  const failures = failure === undefined ? [] : [{ ...failure, repro: resolve(document.name) }];
  const { schedules = 1, crashPoints = 1, statesChecked = 1 } = search ?? {};
  const counts = {
    seeds: 1,
    exhaustiveSeeds: 0,
    schedules,
    crashPoints,
    statesChecked,
    statesCovered: String(statesChecked),
  };
  const notes = ['A replay makes the recorded calls. To test a change to run, use "powercut app".'];
  if (search !== undefined)
    notes.push(`${document.name} is from another version of powercut, so all crash states of its calls were searched.`);
  const report: AppReport = {
    formatVersion: 1,
    scenario,
    verdict,
    totals: {
      ...counts,
      failingSeeds: failures.length,
      syscalls: callsIn(given.program.run).length,
      checkRuns: checker.runs,
    },
    modes: [
      {
        options: given.settings.simulation.options,
        ...given.settings.format,
        verdict,
        statesChecked,
        reason: failure ? undefined : search?.incomplete,
      },
    ],
    failures,
    notes,
    timing: { seconds: Math.round(performance.now() - started) / 1000 },
  };
  return { report, disk: image && { image, settings: given.settings } };
}

export function joinReplays([first, ...others]: readonly AppReport[]): AppReport {
  const reports = [first, ...others];
  const [totals, timing] = [{ ...first.totals }, { ...first.timing }];
  for (const other of others) {
    addUp(totals, other.totals);
    addUp(timing, other.timing);
  }
  return {
    ...first,
    verdict: worstOf(reports),
    totals,
    modes: reports.flatMap(({ modes }) => modes),
    failures: reports.flatMap(({ failures }) => failures),
    notes: [...new Set(reports.flatMap(({ notes }) => notes))],
    timing,
  };
}
