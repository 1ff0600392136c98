/** Runs a repro file again. */
import type { BlockReader } from '../../engine/disk/block.ts';
import type { Failure } from '../../reports/report.generated.ts';
import { makeExplicit } from '../../workloads/workload.ts';
import { countTrial } from '../campaign/seed-jobs.ts';
import { emptyPart, type Part } from '../campaign/tally.ts';
import { checkTrial, emptyResult, type Sighting, type TrialResult } from '../check/check-trial.ts';
import { type Site, Trial } from '../check/trial.ts';
import type { Config } from '../config/config.generated.ts';
import { checkConfigSyntax, mergeConfigs } from '../config/config-file.ts';
import { type Simulation, settingsOf } from '../config/settings.ts';
import { explain } from '../explain/explanation.ts';
import type { Document } from '../io/document.ts';
import { checkWorkload } from '../io/workload-files.ts';
import type { Repro } from './repro.generated.ts';
import { confirm } from './repro-file.ts';

export interface Replayed {
  readonly seed: number;
  readonly simulation: Simulation;
  readonly part: Part;
  /** Whether the stored crash state itself gave the stored kind of finding. */
  readonly isExact: boolean;
  /** The disk at the failure's last crash, or where nothing fails, at the stored one if that still exists. */
  readonly image: BlockReader | undefined;
}

/**
 * Tries the stored crash state first. If that no longer gives its finding, because powercut or `overrides` changed the
 * run, every state of the workload is explored: a repro passes only if none fails.
 */
export function replayRepro(document: Document<Repro>, overrides: Config = {}): Replayed {
  const repro = document.validated('repro').value;
  checkConfigSyntax(document, ['config'], repro.config);
  checkWorkload(document, ['workload'], repro.workload);
  const { seed, stage } = repro;
  const config = mergeConfigs(repro.config, overrides);
  const isLate = stage === 'recovery' || stage === 'next-mount';
  const settings = settingsOf(isLate ? { ...config, recrash: overrides.recrash ?? 'all' } : config);
  const trial = new Trial(makeExplicit(repro.workload, seed), repro.schedule, settings);
  const stored: Sighting = { kind: repro.finding.kind, stage, crashes: repro.crashes };
  const isExact = trial.kindAt(stored) === stored.kind;
  const result = isExact ? oneState(stored) : checkTrial(trial);

  const part = emptyPart();
  const where = { workload: document.name, seed };
  part.totals.seeds = 1;
  countTrial(part, trial, result);
  const [sighting] = result.sightings;
  if (sighting !== undefined) {
    const { kind, cause, message } = confirm({ trial, sighting });
    const failure: Failure = {
      ...where,
      kind,
      cause,
      message,
      repro: document.name,
      explanation: explain(trial, sighting, repro.shrunkFrom),
    };
    part.failures.push(failure);
  } else if (result.incomplete !== undefined) part.incomplete.push({ ...where, message: result.incomplete });
  return { seed, simulation: settingsOf(config).simulation, part, isExact, image: imageAt(trial, sighting ?? stored) };
}

function oneState(sighting: Sighting): TrialResult {
  const states = sighting.crashes.length > 0 ? 1 : 0;
  return {
    ...emptyResult(),
    sightings: [sighting],
    crashPoints: states,
    statesChecked: states,
    statesCovered: () => BigInt(states),
  };
}

/** A finding that needs no crash gives the disk as the run left it. */
function imageAt(trial: Trial, site: Site): BlockReader | undefined {
  const located = trial.locate(site);
  if (located === undefined) return undefined;
  const { space } = located.examination;
  return located.crash === undefined ? space.trace.finalImage() : space.imageOf(located.crash);
}
