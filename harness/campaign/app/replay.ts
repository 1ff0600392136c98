/** `powercut replay` for the repro files of `powercut app` and `exec`. */

import { resolve } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import type { Explained } from '../../explain/program/explain.ts';
import { readAppRepro } from '../../explain/program/repro-file.ts';
import { type AppReproduction, CrashMisfit } from '../../explain/program/scene.ts';
import type { Document } from '../../input/document.ts';
import type { AppRepro } from '../../input/schemas/app-repro.generated.ts';
import type { CrashedDisk } from '../../judge/linux-tree.ts';
import { VERSION } from '../../package.ts';
import { callsIn, marksIn } from '../../record/program/program.ts';
import type { Host } from '../campaign.ts';
import { checkOutputs } from '../outputs.ts';
import { addUp, verdictOf, worstOf } from '../tally.ts';
import { adviceOn, remedyMillisAfter } from './advice.ts';
import { examining } from './app.ts';
import { type Examination, type Finding, searchTogether } from './examination.ts';
import type { Examiner } from './examiner.ts';
import { LoadedProgram } from './loaded-program.ts';
import { modelOf } from './models/choice.ts';
import type { Model } from './models/model.ts';
import { timeoutMillisOf } from './plan.ts';

interface Replayed extends Partial<Explained> {
  /** Set if the stored crash was not enough. */
  readonly examination?: Examination;
}

/** In another version the stored crash may be another state, or none. Then every state of the stored calls is tried. */
async function findAgain(
  given: AppReproduction<Model>,
  loaded: LoadedProgram,
  repro: AppRepro,
  examiner: Examiner,
): Promise<Replayed> {
  const { program, mode, seed, marks } = given;
  const explained = (each: AppReproduction): Promise<Explained> => examiner.explain(each, loaded);
  if (repro.version === VERSION || mode.kernel !== undefined || marks > marksIn(program.run).length)
    return explained(given);
  const stored = await explained(given).catch((error) => {
    if (!(error instanceof CrashMisfit)) throw error;
    return undefined;
  });
  if (stored?.failure !== undefined) return stored;
  const end = program.fault?.needsNoCrash ? await (await examiner.sourceOf(loaded, mode, seed)).end() : undefined;
  if (end !== undefined) return explained({ ...given, where: end });
  const findings: Finding[] = [];
  const examination = await examiner.examine(loaded, mode, seed, { onFinding: (finding) => findings.push(finding) });
  await searchTogether([examination]);
  const found = findings.find(({ failure }) => failure.message === repro.finding.message) ?? findings[0];
  return { ...(found === undefined ? stored : await explained(found.given)), examination };
}

/** A check that fails with no crash too, as when its script has moved, says nothing about the stored crash. */
async function demandWorkingCheck(
  name: string,
  { program, mode }: AppReproduction<Model>,
  loaded: LoadedProgram,
  examiner: Examiner,
): Promise<void> {
  // These files hold no sound end of a run. The report's note on the stored finding has to do for them.
  if (mode.kernel !== undefined || program.recovery !== undefined || program.fault !== undefined) return;
  const { finish } = await examiner.judgeEnds(loaded);
  if (finish === undefined) return;
  throw new InputError(
    `${name}: the check fails on what the setup left and on the finished run alike, with no crash, so nothing was replayed.\n${finish.message}`,
  );
}

/** `outputs` are the files that the caller will write, none of which may be the scenario. */
export async function replayApp(
  document: Document<AppRepro>,
  outputs: readonly (string | undefined)[],
  host: Host,
): Promise<{ report: AppReport; disk: CrashedDisk | undefined }> {
  const started = performance.now();
  const { subject, given } = readAppRepro(document, modelOf);
  const { checkTimeout, ignore = [] } = document.value.config;
  checkOutputs(outputs, subject.kind === 'exec' ? [] : [subject.name]);
  document.checkAt(['config'], () => timeoutMillisOf(checkTimeout));
  const { program, seed, mode } = given;
  const { cause, remedy, message } = document.value.finding;
  const { disk, failure, examination, checkRuns, checkNotes } = await examining(
    subject,
    { checkTimeout },
    { ignore: [ignore].flat() },
    host,
    (scratch) => ({ dir: program.dir, scratch, signal: host.signal }),
    async (examiner) => {
      const loaded = new LoadedProgram(program);
      const found = await findAgain(given, loaded, document.value, examiner);
      if (found.failure !== undefined && found.failure.message !== message)
        await demandWorkingCheck(document.name, given, loaded, examiner);
      // A proof can take far longer than the replay, so it is made only for a file that has none, or for another failure.
      const isStored = remedy !== undefined && found.failure?.message === message;
      const findings = found.failure === undefined || isStored ? [] : [{ given, failure: found.failure }];
      const [advice = { cause, remedy }] = await adviceOn(
        findings,
        { examiner, program, seed, modes: [mode] },
        remedyMillisAfter(0),
      );
      const { runs: checkRuns, notes: checkNotes } = examiner.checker;
      return { ...found, failure: found.failure && { ...found.failure, ...advice }, checkRuns, checkNotes };
    },
  );
  const { search, source } = examination ?? {};
  const incomplete = search?.incomplete ?? source?.incomplete;
  const verdict = verdictOf(failure === undefined ? 0 : 1, incomplete === undefined);
  const failures = failure === undefined ? [] : [{ ...failure, repro: resolve(document.name) }];
  const [{ schedules = 1, crashPoints = 1 }, statesChecked] = [{ ...source?.counts }, search?.statesChecked ?? 1];
  const counts = {
    seeds: 1,
    exhaustiveSeeds: 0,
    schedules,
    crashPoints,
    statesChecked,
    statesCovered: String(statesChecked),
  };
  const notes = [
    `A replay ${mode.kernel ? 'checks the tree that the kernel recovered' : 'makes the recorded calls'}. To test a change to ${subject.kind === 'exec' ? 'the program, use "powercut exec"' : 'run, use "powercut app"'}.`,
    ...checkNotes,
  ];
  if (failure !== undefined && failure.message !== message)
    notes.push(`When it was stored, the finding was: ${message}`);
  if (search !== undefined)
    notes.push(`${document.name} is from another version of powercut, so all crash states of its calls were searched.`);
  const report: AppReport = {
    formatVersion: 1,
    ...(subject.kind === 'exec' && { command: 'exec' }),
    scenario: subject.name,
    judge: program.judge,
    verdict,
    totals: {
      ...counts,
      failingSeeds: failures.length,
      syscalls: mode.kernel ? 0 : callsIn(given.program.run).length,
      checkRuns,
    },
    modes: [
      {
        options: mode.simulation.options,
        ...mode.format,
        kernel: mode.kernel,
        verdict,
        statesChecked,
        reason: failure ? undefined : incomplete,
      },
    ],
    failures,
    notes,
    timing: { seconds: Math.round(performance.now() - started) / 1000 },
  };
  return { report, disk };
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
