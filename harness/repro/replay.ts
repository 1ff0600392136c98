/** Runs a repro file again. */
import type { BlockReader } from '../../engine/disk/block.ts';
import type { Failure, FindingKind } from '../../reports/report.generated.ts';
import { makeExplicit } from '../../workloads/workload.ts';
import { countTrial } from '../campaign/seed-jobs.ts';
import { emptyPart, type Part } from '../campaign/tally.ts';
import { checkTrial, emptyResult, type Sighting, type TrialResult } from '../check/check-trial.ts';
import { settled } from '../check/settle-doubt.ts';
import { type Site, Trial } from '../check/trial.ts';
import type { Config } from '../config/config.generated.ts';
import { checkConfigSyntax, mergeConfigs } from '../config/config-file.ts';
import { type Simulation, settingsOf } from '../config/settings.ts';
import { explain } from '../explain/explanation.ts';
import type { Document } from '../io/document.ts';
import { checkWorkload } from '../io/workload-files.ts';
import { VERSION } from '../version.ts';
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

/** The effort is counted in crash points and states, so that the result is the same on any machine. */
const OTHER_SCHEDULES = { most: 2000, effort: 300_000 };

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
  const own = new Trial(makeExplicit(repro.workload, seed), repro.schedule, settings);
  const stored: Sighting = { kind: repro.finding.kind, stage, crashes: repro.crashes };
  const isExact = own.kindAt(stored) === stored.kind;
  const { trial, result } = isExact
    ? { trial: own, result: oneState(stored) }
    : searchAgain(own, stored.kind, repro.version !== VERSION);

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
  const { space } = located.examination;
  return located.crash === undefined ? space.trace.finalImage() : space.imageOf(located.crash);
}
