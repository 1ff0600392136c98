/** Runs a repro file again. */

import type { BlockReader } from '../../../engine/disk/block.ts';
import type { Failure, FindingKind } from '../../../reports/report.generated.ts';
import { GENERATED_LIMITS } from '../../../workloads/limits.ts';
import { makeExplicit } from '../../../workloads/workload.ts';
import { explain } from '../../explain/explanation.ts';
import { confirm } from '../../explain/repro-file.ts';
import { checkConfigSyntax, mergeConfigs } from '../../input/config-file.ts';
import type { Document } from '../../input/document.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import type { Repro } from '../../input/schemas/repro.generated.ts';
import { type Simulation, settingsOf } from '../../input/settings.ts';
import { checkWorkload } from '../../input/workload-files.ts';
import { checkTrial, emptyResult, type Sighting, type TrialResult } from '../../judge/check-trial.ts';
import { settled } from '../../judge/settle-doubt.ts';
import { type Site, Trial } from '../../judge/trial.ts';
import { VERSION } from '../../package.ts';
import { countTrial } from '../run/jobs.ts';
import { emptySubtotal, type Subtotal } from '../run/results.ts';

export interface Replayed {
  readonly seed: number;
  readonly simulation: Simulation;
  readonly subtotal: Subtotal;
  /** Whether the stored crash state itself gave the stored kind of finding. */
  readonly isExact: boolean;
  /** The disk at the failure's last crash, or where nothing fails, at the stored one if that still exists. */
  readonly image: BlockReader | undefined;
}

/** The effort is counted in crash points and states, so that the result is the same on any machine. */
const OTHER_SCHEDULES = { most: 2000, effort: 300_000 };

/**
 * Tries the stored crash state first. If that no longer gives its finding, because powercut or `overrides` changed the
 * run, every state of the workload is explored: a repro passes only if none fails.
 */
export function replayRepro(document: Document<Repro>, overrides: Config = {}): Replayed {
  const repro = document.validated().value;
  checkConfigSyntax(document, ['config'], repro.config);
  checkWorkload(document, ['workload'], repro.workload, GENERATED_LIMITS);
  const { seed, stage } = repro;
  const config = mergeConfigs(repro.config, overrides);
  const isLate = stage === 'recovery' || stage === 'next-mount';
  const settings = settingsOf(isLate ? { ...config, recrash: overrides.recrash ?? 'all' } : config);
  const own = new Trial(makeExplicit(repro.workload, seed), repro.schedule, settings);
  const stored: Sighting = { kind: repro.finding.kind, stage, crashes: repro.crashes };
  const isExact = own.kindAt(stored) === stored.kind;
  const { trial, result } = isExact
    ? { trial: own, result: oneState(stored) }
    : searchAgain(own, stored.kind, repro.version !== VERSION);

  const subtotal = emptySubtotal();
  const where = { workload: document.name, seed };
  subtotal.totals.seeds = 1;
  countTrial(subtotal, trial, result);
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
    subtotal.failures.push(failure);
  } else if (result.incomplete !== undefined) subtotal.incomplete.push({ ...where, message: result.incomplete });
  return {
    seed,
    simulation: settingsOf(config).simulation,
    subtotal,
    isExact,
    image: imageAt(trial, sighting ?? stored),
  };
}

/** Another version may time the same calls otherwise, so a race that its schedule hit is looked for under others too. */
function searchAgain(
  own: Trial,
  kind: FindingKind,
  isFromOtherVersion: boolean,
): { trial: Trial; result: TrialResult } {
  const first = settled(own, checkTrial(own));
  if (!isFromOtherVersion || first.result.sightings[0]?.kind === kind) return first;
  for (let attempt = 0, effort = 0; attempt < OTHER_SCHEDULES.most && effort < OTHER_SCHEDULES.effort; attempt++) {
    const trial = new Trial(own.workload, own.schedule + attempt, own.settings);
    const result = checkTrial(trial, { onlyKind: kind });
    if (result.sightings.length > 0) return { trial, result };
    effort += result.crashPoints + result.statesChecked;
  }
  return first;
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
  const { space } = located.judge;
  return located.crash === undefined ? space.trace.finalImage() : space.imageOf(located.crash);
}
