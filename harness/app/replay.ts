/** `powercut replay` for the repro files of `powercut app`. */
import { resolve } from 'node:path';
import { InputError } from '../../engine/sim/errors.ts';
import type { AppReport } from '../../reports/app-report.generated.ts';
import { describeMode, renderAppFailure } from '../../reports/app-text.ts';
import { printable } from '../../reports/plain-text.ts';
import { verdictWord } from '../../reports/text.ts';
import { EXIT } from '../cli/exit-codes.ts';
import { show, useColour } from '../cli/terminal.ts';
import type { Config } from '../config/config.generated.ts';
import type { Document } from '../io/document.ts';
import { checkOutputs, writeImage, writeJson } from '../io/output.ts';
import { VERSION } from '../version.ts';
import type { AppRepro } from './app-repro.generated.ts';
import { Checker } from './checker.ts';
import { type Case, CrashMisfit, type Explained, explain } from './explain.ts';
import { DEFAULT_BUDGET, timeoutMillisOf } from './plan.ts';
import { callsIn, marksIn } from './program.ts';
import { readRepro } from './repro.ts';
import { Sandbox } from './sandbox.ts';
import { startOf } from './schedules.ts';
import { Search } from './search.ts';

const NOT_FOR_APPS = [
  'junit',
  'markdown',
  'html',
  'fs',
  'blockSize',
  'options',
  'disk',
  'torn',
  'cacheBlocks',
  'journalStyle',
] as const;

interface Replayed extends Partial<Explained> {
  /** Set if the stored crash was not enough. */
  readonly search?: Search;
}

/** In another version the stored crash may be another state, or none. Then every state of the stored calls is tried. */
async function findAgain(given: Case, repro: AppRepro, sandbox: Sandbox, checker: Checker): Promise<Replayed> {
  const { program, settings, seed, marks } = given;
  if (repro.version === VERSION || marks > marksIn(program.run).length) return explain(given, sandbox, checker);
  const stored = await explain(given, sandbox, checker).catch((error) => {
    if (!(error instanceof CrashMisfit)) throw error;
    return undefined;
  });
  if (stored?.failure !== undefined) return stored;
  const search = new Search(program, startOf(program, settings.format), settings, seed, checker, DEFAULT_BUDGET);
  await search.run(true, undefined);
  const found: Explained[] = [];
  for (const sighting of search.sightings.values())
    found.push(await explain({ ...given, ...sighting }, sandbox, checker));
  return { ...(found.find(({ failure }) => failure?.message === repro.finding.message) ?? found[0] ?? stored), search };
}

async function replayOne(document: Document<AppRepro>, config: Config): Promise<AppReport> {
  const started = performance.now();
  const { scenario, given } = readRepro(document);
  checkOutputs([config.json, config.image], [scenario]);
  const timeoutMillis = document.checkAt(['config'], () => timeoutMillisOf(document.value.config.checkTimeout));
  const sandbox = new Sandbox(scenario, given.program.dir, timeoutMillis);
  const checker = new Checker(sandbox);
  const { image, failure, search } = await findAgain(given, document.value, sandbox, checker).finally(() =>
    sandbox.close(),
  );
  if (config.image !== undefined && image !== undefined) writeImage(config.image, image);
  const verdict = failure !== undefined ? 'fail' : search?.incomplete === undefined ? 'pass' : 'incomplete';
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
  return {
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
}

function join(first: AppReport, second: AppReport): AppReport {
  const totals = Object.entries(first.totals).map(([key, value]) => {
    const sum = Number(value) + Number(second.totals[key as keyof AppReport['totals']]);
    return [key, typeof value === 'string' ? String(sum) : sum];
  });
  return {
    ...first,
    verdict: first.verdict === 'pass' || second.verdict === 'fail' ? second.verdict : first.verdict,
    totals: Object.fromEntries(totals),
    modes: [...first.modes, ...second.modes],
    failures: [...first.failures, ...second.failures],
    notes: [...new Set([...first.notes, ...second.notes])],
    timing: { seconds: first.timing.seconds + second.timing.seconds },
  };
}

/** Prints, and returns the exit code. `replayOthers` is for any repro files of `run` that were given with these. */
export async function replayApps(
  documents: readonly Document[],
  config: Config,
  replayOthers: (() => number) | undefined,
): Promise<number> {
  const misplaced = NOT_FOR_APPS.find((key) => config[key] !== undefined);
  if (misplaced !== undefined)
    throw new InputError(
      `${documents[0].name} is from "powercut app", so the option "${misplaced}" does not apply to it.`,
    );
  if (replayOthers !== undefined && config.json !== undefined)
    throw new InputError('--json needs repro files of one command, not of both "run" and "app".');
  const colour = useColour(config.json === '-' ? process.stderr : process.stdout);
  const reports: AppReport[] = [];
  for (const document of documents) {
    const report = await replayOne(document as Document<AppRepro>, config);
    const [failure] = report.failures;
    const [mode] = report.modes;
    const { reason, statesChecked } = mode;
    const passes = `check passes on ${statesChecked > 1 ? 'every state of these calls' : 'this state'}`;
    const line = `${verdictWord(report.verdict, colour)} ${printable(document.name)}: ${failure?.kind ?? reason ?? passes}  (${describeMode(mode)})`;
    const isAlone = documents.length === 1 && replayOthers === undefined;
    show(isAlone && failure !== undefined ? renderAppFailure(failure, colour) : line, [config.json]);
    reports.push(report);
  }
  const report = reports.reduce(join);
  show(`\n${report.notes.map(printable).join('\n')}`, [config.json]);
  if (config.json !== undefined) writeJson(config.json, report);
  const others = replayOthers?.() ?? EXIT.pass;
  return report.verdict === 'fail' || others === EXIT.pass ? EXIT[report.verdict] : others;
}
