/** A repro file holds the calls that the program made, so it needs only the scenario's check. */
import { existsSync } from 'node:fs';
import { basename, dirname, extname, relative, resolve } from 'node:path';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { AppFailure } from '../../reports/app-report.generated.ts';
import { settingsOf } from '../config/settings.ts';
import type { Document } from '../io/document.ts';
import { writeJson } from '../io/output.ts';
import { VERSION } from '../version.ts';
import type { AppRepro, StoredStep } from './app-repro.generated.ts';
import type { Case } from './explain.ts';
import type { Plan } from './plan.ts';
import type { Step } from './program.ts';
import { digest } from './states.ts';

const MOST_WRITE_BYTES = 2 ** 30;

function store(step: Step): StoredStep {
  return (step.op === 'pwrite' ? { ...step, data: deflateRawSync(step.data).toString('base64') } : step) as StoredStep;
}

/** Returns the file's absolute path. */
export function writeRepro(
  { out: folder, scenario, checkTimeout }: Plan,
  { program, settings, seed, schedule, crash, marks }: Case,
  { kind, message }: Omit<AppFailure, 'repro'>,
): string {
  const { options, disk, torn } = settings.simulation;
  const stem = basename(scenario, extname(scenario))
    .replace(/[^\w-]+/g, '_')
    .slice(0, 40);
  // Scenarios of one name in several folders may share an output folder.
  const tag = Buffer.from(
    digest(
      JSON.stringify([relative(folder, scenario), settings.format, options, disk, torn, seed, schedule, crash, marks]),
    ),
    'base64url',
  ).toString('hex', 0, 4);
  const path = resolve(folder, `app-${stem}-${tag}.json`);
  const repro: AppRepro = {
    formatVersion: 1,
    version: VERSION,
    scenario: relative(dirname(path), scenario),
    scenarioWas: scenario,
    seed,
    config: { ...settings.format, options, disk, torn, checkTimeout },
    finding: { kind, message },
    dir: program.dir,
    disk: program.disk,
    schedule,
    crash,
    marks,
    setup: program.setup.map(store),
    run: program.run.map(store),
  };
  writeJson(path, repro);
  return path;
}

export function readRepro(document: Document<AppRepro>): { scenario: string; given: Case } {
  const { value } = document.validated('app-repro');
  const { dir, disk, seed, schedule, crash, marks } = value;
  const load = (key: 'setup' | 'run'): Step[] =>
    value[key].map((step, at) => {
      if (step.op !== 'pwrite') return step;
      try {
        return {
          ...step,
          data: inflateRawSync(Buffer.from(step.data, 'base64'), { maxOutputLength: MOST_WRITE_BYTES }),
        };
      } catch {
        throw document.errorAt([key, at, 'data'], '"data" is not deflated bytes in base64.');
      }
    });
  const nearby = resolve(dirname(document.name), value.scenario);
  const scenario = [nearby, value.scenarioWas].find((path) => existsSync(path));
  if (scenario === undefined)
    throw document.errorAt(
      ['scenario'],
      `its check is needed, but the scenario is not at ${nearby}. Correct this path.`,
    );
  const settings = document.checkAt(['config'], () => settingsOf(value.config));
  const program = { dir, disk, setup: load('setup'), run: load('run') };
  return { scenario: resolve(scenario), given: { program, settings, seed, schedule, crash, marks } };
}
