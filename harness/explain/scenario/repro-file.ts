/** A repro file holds the calls that the program made, so it needs only the scenario's check. */
import { existsSync } from 'node:fs';
import { basename, dirname, extname, relative, resolve } from 'node:path';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { digest } from '../../digest.ts';
import type { Document } from '../../input/document.ts';
import type { AppRepro, StoredStep } from '../../input/schemas/app-repro.generated.ts';
import { settingsOf } from '../../input/settings.ts';
import { VERSION } from '../../package.ts';
import type { Step } from '../../record/scenario/program.ts';
import type { AppReproduction } from './explain.ts';

const MOST_WRITE_BYTES = 2 ** 30;

function store(step: Step): StoredStep {
  return (step.op === 'pwrite' ? { ...step, data: deflateRawSync(step.data).toString('base64') } : step) as StoredStep;
}

/** `out` and `scenario` are absolute paths. */
export function appReproOf(
  { out: folder, scenario, checkTimeout }: { out: string; scenario: string; checkTimeout: string | undefined },
  { program, settings, seed, schedule, crash, marks }: AppReproduction,
  { kind, message }: Omit<AppFailure, 'repro'>,
): { path: string; repro: AppRepro } {
  const { options, disk, torn } = settings.simulation;
  const stem = basename(scenario, extname(scenario))
    .replace(/[^\w-]+/g, '_')
    .slice(0, 40);
  // Scenarios of one name in several folders may share an output folder.
  const tag = digest(
    JSON.stringify([relative(folder, scenario), settings.format, options, disk, torn, seed, schedule, crash, marks]),
  ).slice(0, 8);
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
  return { path, repro };
}

export function readAppRepro(document: Document<AppRepro>): { scenario: string; given: AppReproduction } {
  const { value } = document.validated();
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
