/** `powercut app` and `powercut exec`: a choice of recorder and check for one search. */

import { lstatSync } from 'node:fs';
import { isatty } from 'node:tty';
import { InputError } from '../../../engine/sim/errors.ts';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import { judgeOf, type Subject } from '../../explain/program/repro-file.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { DEFAULT_SAMPLES } from '../../input/values.ts';
import { Checker } from '../../judge/program/checker.ts';
import { scenarioCheck, shellCheck } from '../../judge/program/checks/check-processes.ts';
import { type Checks, NO_CHECKS } from '../../judge/program/checks/checks.ts';
import { FolderChecks } from '../../judge/program/checks/folder-checks.ts';
import { ScenarioChecks } from '../../judge/program/checks/scenario-checks.ts';
import { paced } from '../../pacing.ts';
import type { FaultPlan } from '../../record/faults/injector.ts';
import { movedTo, type Recorder, type Rerun } from '../../record/faults/rerun.ts';
import { KERNEL_FILE_SYSTEMS, type KernelFsName } from '../../record/linux/file-systems.ts';
import { findInstallation } from '../../record/linux/installation.ts';
import { demandTools } from '../../record/linux/tools.ts';
import type { RecordedProgram } from '../../record/program/program.ts';
import { recordNatively, rerunNatively } from '../../record/scenario/native.ts';
import { recordScenario, rerunScenario } from '../../record/scenario/recorder.ts';
import { PATIENCE, Scenario } from '../../record/scenario/scenario.ts';
import { type Commands, recordCommand, rerunCommand } from '../../record/traced/exec.ts';
import { demandGate } from '../../record/traced/gate-faults.ts';
import { KeptInput } from '../../record/traced/kept-input.ts';
import { clearXattrs } from '../../record/traced/real-files.ts';
import type { Site } from '../../record/traced/recording.ts';
import { folderEmptying } from '../../record/traced/removal.ts';
import { Scratch } from '../../record/traced/scratch.ts';
import { findStrace } from '../../record/traced/strace.ts';
import { conduct, type Host } from '../campaign.ts';
import { withKernels } from '../linux/kernels.ts';
import { tuneV8BeforeRecording } from '../tune-v8.ts';
import { Examiner } from './examiner.ts';
import { kernelModel } from './models/kernel-model.ts';
import { ModeRuns } from './modes.ts';
import { KernelRecorder } from './on-linux.ts';
import { type AppPlan, appPlanOf, programAs, type Scope, scenarioAt, timeoutMillisOf } from './plan.ts';
import { loadRecording } from './recording-file.ts';
import { withinTime } from './time-limit.ts';

/** The same everywhere, since a program may write it into its files. */
const DIR = '/tmp/powercut-dir';

/** A path with nothing at it on the real disk, so that whatever gets past the bridge fails. */
function vacantDir(): string {
  for (let number = 1; ; number++) {
    const dir = number === 1 ? DIR : `${DIR}-${number}`;
    if (lstatSync(dir, { throwIfNoEntry: false }) === undefined) return dir;
  }
}

/** Where a test takes place. Without strace, a check's process counts as having read everything. */
export interface Workspace extends Omit<Site, 'strace'> {
  readonly strace?: string;
}

function checksFor(subject: Subject, { dir, scratch, strace }: Workspace, timeoutMillis: number): Checks {
  const anyStrace = (): string | undefined => {
    const found = strace ?? findStrace();
    return typeof found === 'string' ? found : undefined;
  };
  if (subject.kind === 'exec')
    return judgeOf(subject) === 'files'
      ? NO_CHECKS
      : new FolderChecks(shellCheck(subject, timeoutMillis), dir, scratch, anyStrace);
  const scenario = new Scenario(subject.name, dir, timeoutMillis);
  const onRealDisk = new FolderChecks(scenarioCheck(scenario, subject.kind === 'native'), dir, scratch, anyStrace);
  return subject.kind === 'native' ? onRealDisk : new ScenarioChecks(scenario, onRealDisk);
}

/** Gives `work` the subject's check, and leaves no thread, process or folder behind. */
export async function examining<Result, Where extends Workspace>(
  subject: Subject,
  { checkTimeout, jobs }: Config,
  scope: Scope,
  host: Host,
  locate: (scratch: Scratch) => Where,
  work: (examiner: Examiner, place: Where) => Promise<Result>,
): Promise<Result> {
  const scratch = new Scratch();
  let checks: Checks | undefined;
  const stop = (): unknown => checks?.close();
  try {
    const place = locate(scratch);
    checks = checksFor(subject, place, timeoutMillisOf(checkTimeout));
    if ((checks.isProcess || subject.kind === 'exec') && host.ownsProcess) tuneV8BeforeRecording();
    const checker = new Checker(checks, jobs, scope.recrashes);
    host.signal?.addEventListener('abort', stop);
    return await conduct(host, { jobs }, (campaign) => work(new Examiner(campaign, checker, scope), place));
  } finally {
    host.signal?.removeEventListener('abort', stop);
    await stop();
    await scratch.closeUnless(host.signal);
  }
}

/** How a subject is recorded with strace, in a real folder that is empty. */
interface Tracer {
  readonly sharesInput?: boolean;
  record(site: Site): Promise<RecordedProgram>;
  rerun(site: Site, plan: FaultPlan): Promise<Rerun>;
}

function recorderAt(home: Site, tracer: Tracer): Recorder {
  const folders: string[] = [];
  const inEmpty = async <Result>(site: Site, work: (site: Site) => Promise<Result>): Promise<Result> => {
    await paced(folderEmptying(site.dir), site.signal);
    clearXattrs([site.dir]);
    const result = await work(site);
    // A check that names this folder must not find the finished run in it.
    await paced(folderEmptying(site.dir), site.signal);
    return result;
  };
  return {
    hasRealFolder: true,
    record: () => inEmpty(home, tracer.record),
    async rerun(_, plan, slot) {
      if (slot === undefined) return inEmpty(home, (site) => tracer.rerun(site, plan));
      folders[slot] ??= home.scratch.beside(home.dir);
      return movedTo(
        await inEmpty({ ...home, dir: folders[slot], slot }, (site) => tracer.rerun(site, { ...plan, home: home.dir })),
        home.dir,
      );
    },
  };
}

function testTraced(plan: AppPlan, config: Config, host: Host, tracer: Tracer): Promise<AppReport> {
  const locate = (scratch: Scratch): Site => {
    const strace = findStrace();
    if (strace instanceof InputError) throw strace;
    if (plan.faults.length > 0) demandGate();
    const input = plan.faults.length > 0 && tracer.sharesInput ? new KeptInput(scratch.file('input')) : undefined;
    return { dir: scratch.disk(), scratch, strace, signal: host.signal, input };
  };
  return examining(plan.subject, config, plan, host, locate, (examiner, site) =>
    new ModeRuns(plan, recorderAt(site, tracer), examiner).run(),
  );
}

async function testOnLinux(plan: AppPlan, config: Config, host: Host, commands: Commands): Promise<AppReport> {
  const installation = findInstallation(config.kernel);
  for (const { format } of plan.modes) demandTools(KERNEL_FILE_SYSTEMS[format.fs as KernelFsName]);
  const locate = (scratch: Scratch): Workspace => ({ dir: scratch.disk(), scratch, signal: host.signal });
  return examining(plan.subject, config, plan, host, locate, (examiner, place) =>
    withKernels({ installation }, 1, host.signal, async (kernels) => {
      const release = await kernels
        .use(async (kernel) => kernel.release)
        .catch((error) => (host.signal?.aborted ? 'that had not booted' : Promise.reject(error)));
      let mounts = 0;
      const recorder = new KernelRecorder(place, kernels, release, {
        commands,
        listsAtMarks: config.check === undefined,
        contents: examiner.checker.contents,
        samples: config.samples ?? DEFAULT_SAMPLES,
        maxStates: config.maxStates,
        onMount: () => host.onProgress?.({ done: ++mounts, noun: 'states', detail: 'mounting' }),
      });
      const modes = plan.modes.map(({ format, simulation }) => kernelModel({ ...format, ...simulation }, recorder));
      return new ModeRuns({ ...plan, modes }, recorder, examiner).run();
    }),
  );
}

/** Within the plan's time, it searches a saved recording, or leaves the test to `recordAndSearch`. */
function carryOut(
  plan: AppPlan,
  config: Config,
  given: Host,
  recordAndSearch: (host: Host) => Promise<AppReport>,
): Promise<AppReport> {
  return withinTime(plan.limitMillis, given.signal, (signal) => {
    const host = { ...given, signal };
    if (plan.recording === undefined) return recordAndSearch(host);
    const { recorder, dir, seeds } = loadRecording(plan.recording, plan);
    const locate = (scratch: Scratch): Workspace => ({ dir, scratch, signal });
    return examining(plan.subject, config, plan, host, locate, (examiner) =>
      new ModeRuns({ ...plan, seeds: plan.seeds ?? seeds }, recorder, examiner).run(),
    );
  });
}

export async function testScenario(path: string, config: Config, host: Host = {}): Promise<AppReport> {
  const plan = appPlanOf(scenarioAt(path, config), config);
  return carryOut(plan, config, host, (timed) => recordAndSearchScenario(plan, config, timed));
}

function recordAndSearchScenario(plan: AppPlan, config: Config, host: Host): Promise<AppReport> {
  const { subject } = plan;
  const scenarioIn = (dir: string): Scenario => new Scenario(subject.name, dir, timeoutMillisOf(config.checkTimeout));
  if (config.native) {
    return testTraced(plan, config, host, {
      record: (site) => recordNatively(scenarioIn(site.dir), site),
      rerun: (site, faults) => rerunNatively(scenarioIn(site.dir), site, faults),
    });
  }
  const { signal } = host;
  const locate = (scratch: Scratch): Workspace => ({ dir: vacantDir(), scratch, signal });
  return examining(subject, config, plan, host, locate, (examiner, { dir }) => {
    const scenario = scenarioIn(dir);
    const recorder: Recorder = {
      hasRealFolder: false,
      record: (seed) => recordScenario(scenario, seed, signal),
      rerun: (seed, faults) => rerunScenario(scenario, seed, faults, signal),
    };
    return new ModeRuns(plan, recorder, examiner).run();
  });
}

export async function testProgram(program: readonly string[], config: Config, host: Host = {}): Promise<AppReport> {
  const subject = programAs(program, config);
  const readyMillis = timeoutMillisOf(config.checkTimeout);
  const sharesInput = host.ownsProcess === true && !isatty(0);
  const plan = appPlanOf(subject, config);
  const commands = {
    setup: config.setup,
    program,
    timeoutMillis: PATIENCE * readyMillis,
    server: subject.server,
    readyMillis,
    sharesInput,
    runsAgain: plan.faults.length > 0,
  };
  if (config.linux) return carryOut(plan, config, host, (timed) => testOnLinux(plan, config, timed, commands));
  const tracer: Tracer = {
    sharesInput,
    record: (site) => recordCommand(site, commands),
    rerun: (site, faults) => rerunCommand(site, commands, faults),
  };
  return carryOut(plan, config, host, (timed) => testTraced(plan, config, timed, tracer));
}
