/** A repro file holds the calls that the program made, so it needs only the check. */
import { existsSync } from 'node:fs';
import { basename, dirname, extname, relative, resolve } from 'node:path';
import type { AppFailure, Judge } from '../../../reports/app-report.generated.ts';
import { digest } from '../../digest.ts';
import type { Document } from '../../input/document.ts';
import type { AppRepro } from '../../input/schemas/app-repro.generated.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import type { StateCommands } from '../../judge/program/checks/check-processes.ts';
import { VERSION } from '../../package.ts';
import type { Step } from '../../record/program/program.ts';
import type { AppReproduction, Reproducer } from './scene.ts';
import { loadSteps } from './stored-steps.ts';

/** What is tested: a module by its absolute path, or a command line with what runs on each state. */
export type Subject =
  | { readonly kind: 'app' | 'native'; readonly name: string }
  | ({ readonly kind: 'exec'; readonly name: string } & StateCommands);

/** All of a repro file but its steps, which come last. */
export type ReproHead = Omit<AppRepro, 'setup' | 'run' | 'references'>;

interface Circumstances {
  /** An absolute path. */
  readonly out: string;
  readonly subject: Subject;
  readonly checkTimeout: string | undefined;
  readonly ignore?: readonly string[];
}

export function appReproOf(
  { out: folder, subject, checkTimeout, ignore = [] }: Circumstances,
  { program, mode, where, seed, marks }: AppReproduction,
  { kind, message, cause, remedy }: Omit<AppFailure, 'repro'>,
): { path: string; head: ReproHead } {
  const { options, disk, torn } = mode.simulation;
  const { fault, recovery, judge } = program;
  const { kind: command, name } = subject;
  const scenario = command === 'exec' ? name : relative(folder, name);
  const stem = (command === 'exec' ? name.replace(/\S*\//g, '') : basename(name, extname(name)))
    .replace(/[^\w-]+/g, '_')
    .slice(0, 40);
  // Scenarios of one name in several folders may share an output folder.
  const tag = digest(
    JSON.stringify([
      scenario,
      mode.format,
      options,
      disk,
      torn,
      seed,
      ...Object.values(where),
      marks,
      ...[fault, recovery].filter((each) => each !== undefined),
    ]),
  ).slice(0, 8);
  const path = resolve(folder, `${command === 'exec' ? command : 'app'}-${stem}-${tag}.json`);
  const head: ReproHead = {
    formatVersion: 1,
    version: VERSION,
    scenario,
    scenarioWas: name,
    ...(command === 'exec'
      ? { check: subject.check, dump: subject.dump, server: subject.server, command: judge && command }
      : command === 'native' && { native: true }),
    judge,
    seed,
    config: {
      ...mode.format,
      options,
      disk,
      torn,
      checkTimeout,
      ...(mode.kernel && { linux: true }),
      ...(judge === 'files' && ignore.length > 0 && { ignore: [...ignore] }),
    },
    finding: { kind, message, cause, remedy },
    dir: program.dir,
    seconds: program.seconds,
    disk: mode.diskFor(program),
    ...where,
    marks,
    fault,
    recovery,
  };
  return { path, head };
}

export function judgeOf({ check, dump }: StateCommands): Judge | undefined {
  return check !== undefined ? undefined : dump === undefined ? 'files' : 'dump';
}

export function readAppRepro<Model extends Reproducer>(
  document: Document<AppRepro>,
  modelOf: (config: Config) => Model,
): { subject: Subject; given: AppReproduction<Model> } {
  const { value } = document.validated();
  const { dir, disk, seconds, seed, fault, recovery, judge, marks, check, dump, server } = value;
  const load = (key: 'setup' | 'run'): Step[] => loadSteps(document, [key], value[key]);
  const mode = { ...document.checkAt(['config'], () => modelOf(value.config)), kernel: value.linux?.kernel };
  const where = document.checkAt([], () => mode.crashIn(value));
  if (fault !== undefined && fault.step >= value.run.length)
    throw document.errorAt(['fault', 'step'], 'the run has no such step.');
  if (recovery !== undefined && recovery.step > value.run.length)
    throw document.errorAt(['recovery', 'step'], 'the run has no such step.');
  const references = value.references?.map((reference, at) => ({
    ...reference,
    setup: loadSteps(document, ['references', at, 'setup'], reference.setup),
    run: loadSteps(document, ['references', at, 'run'], reference.run),
  }));
  const program = { dir, disk, seconds, setup: load('setup'), run: load('run'), fault, recovery, judge, references };
  const given = { program, mode, where, seed, marks };
  if (check !== undefined || value.command === 'exec') {
    const subject = { kind: 'exec', name: value.scenario, check, dump, server } as const;
    if ((check !== undefined && dump !== undefined) || judge !== judgeOf(subject))
      throw document.errorAt([], '"judge" does not fit "check" and "dump".');
    return { subject, given };
  }
  const nearby = resolve(dirname(document.name), value.scenario);
  const scenario = [nearby, value.scenarioWas].find((path) => existsSync(path));
  if (scenario === undefined)
    throw document.errorAt(
      ['scenario'],
      `its check is needed, but the scenario is not at ${nearby}. Correct this path.`,
    );
  return { subject: { kind: value.native ? 'native' : 'app', name: resolve(scenario) }, given };
}
