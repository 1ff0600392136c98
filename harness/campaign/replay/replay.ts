/** Runs a repro file again. */

import { InputError } from '../../../engine/sim/errors.ts';
import type { Failure, FindingKind } from '../../../reports/report.generated.ts';
import { GENERATED_LIMITS } from '../../../workloads/limits.ts';
import { makeExplicit } from '../../../workloads/workload.ts';
import { explain } from '../../explain/explanation.ts';
import { confirm } from '../../explain/repro-file.ts';
import { checkConfigSyntax, mergeConfigs } from '../../input/config-file.ts';
import type { Document } from '../../input/document.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import type { Repro } from '../../input/schemas/repro.generated.ts';
import type { Transcript } from '../../input/schemas/transcript.generated.ts';
import { kernelSettingsOf, type Settings, type Simulation, settingsOf } from '../../input/settings.ts';
import { checkWorkload } from '../../input/workload-files.ts';
import { checkKernelRuns } from '../../judge/check-kernel.ts';
import { checkTrial, emptyResult, type Sighting, type TrialResult } from '../../judge/check-trial.ts';
import { KernelTrial } from '../../judge/kernel-trial.ts';
import { knownBugAt } from '../../judge/linux-bugs/linux-bugs.ts';
import type { CrashedDisk } from '../../judge/linux-tree.ts';
import { RecoveredTrial } from '../../judge/recovered-trial.ts';
import { settled } from '../../judge/settle-doubt.ts';
import { type Site, Trial } from '../../judge/trial.ts';
import { VERSION } from '../../package.ts';
import { kernelTrialOf } from '../linux/runs.ts';
import { countTrial } from '../run/jobs.ts';
import { emptySubtotal, type Subtotal } from '../run/results.ts';

export interface Replayed {
  readonly seed: number;
  readonly simulation: Simulation & { kernel?: string };
  readonly subtotal: Subtotal;
  /** Whether the stored crash state itself gave the stored kind of finding. */
  readonly isExact: boolean;
  readonly trial: Trial;
  /** Of the failure, or where nothing fails, the stored one. That may no longer fit the trial. */
  readonly site: Site;
}

const FIXED_BY_KERNEL = ['fs', 'blockSize', 'options', 'journalStyle', 'break', 'faults'] as const;
const FIXED_BY_RECOVERY = ['disk', 'torn', 'cacheBlocks'] as const;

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
  const { seed, stage, transcript } = repro;
  const config = mergeConfigs(repro.config, overrides);
  const isLate = stage === 'recovery' || stage === 'next-mount';
  const settingsFor = transcript ? kernelSettingsOf : settingsOf;
  const settings = settingsFor(isLate ? { ...config, recrash: overrides.recrash ?? 'all' } : config);
  const own = transcript
    ? recordedTrial(document, transcript, settings)
    : new Trial(makeExplicit(repro.workload, seed), repro.schedule, settings);
  const stored: Sighting = { kind: repro.finding.kind, stage, crashes: repro.crashes };
  if (transcript && stage !== 'run')
    throw document.errorAt(['stage'], 'a run of a real kernel has only the stage "run".');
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
      knownBug: transcript && knownBugAt(trial, sighting),
      repro: document.name,
      explanation: explain(trial, sighting, repro.shrunkFrom),
    };
    subtotal.failures.push(failure);
  } else if (result.incomplete !== undefined) subtotal.incomplete.push({ ...where, message: result.incomplete });
  return {
    seed,
    simulation: { ...(transcript && { kernel: transcript.kernel }), ...settingsFor(config).simulation },
    subtotal,
    isExact,
    trial,
    site: sighting ?? stored,
  };
}

/** Another version may time the same calls otherwise, so a race that its schedule hit is looked for under others too. */
function searchAgain(
  own: Trial,
  kind: FindingKind,
  isFromOtherVersion: boolean,
): { trial: Trial; result: TrialResult } {
  if (own instanceof KernelTrial) return checkKernelRuns([own]);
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

/**
 * The disk at a site. A finding that needs no crash gives it as the run left it. With a `point`, or with no site that
 * fits, it is a state of the run that lost nothing: by default the last before the unmount, whose log is still full.
 */
export function diskAt(trial: Trial, site: Site | undefined, point: number | undefined): CrashedDisk {
  const { settings, workload } = trial;
  if (trial instanceof RecoveredTrial) {
    if (point !== undefined)
      throw new InputError(`--point needs a recovery of powercut's own, and ${settings.kernelOnly} has none.`);
    const [crash] = site?.crashes ?? [];
    const state = crash && trial.stateOf(crash);
    const image = crash ? trial.space.imageOf(crash) : trial.space.trace.finalImage();
    return { image, settings, workload, shown: state && trial.treeOf(state) };
  }
  const located = point === undefined || site?.stage === 'setup' ? site && trial.locate(site) : undefined;
  if (located !== undefined) {
    const { space } = located.judge;
    return { image: located.crash ? space.imageOf(located.crash) : space.trace.finalImage(), settings, workload };
  }
  const { space, recording } = trial.run();
  if (point !== undefined && point >= space.points)
    throw new InputError(`--point ${point} is past the end: this run has the crash points 0 to ${space.points - 1}.`);
  const image = space.imageOf({ point: point ?? recording.history.at(-1)?.invokedAt ?? 0, lost: [] });
  return { image, settings, workload };
}

/** Flags can change how a kernel's run is judged, but not how it went. */
function recordedTrial(document: Document<Repro>, transcript: Transcript, settings: Settings): Trial {
  const { config, workload, seed, schedule } = document.value;
  const [was, now] = [kernelSettingsOf(config).simulation, settings.simulation];
  const fixed = [...FIXED_BY_KERNEL, ...(settings.kernelOnly ? FIXED_BY_RECOVERY : [])];
  const changed = fixed.find((key) => String(was[key]) !== String(now[key]));
  if (changed !== undefined) {
    throw new InputError(
      `${document.name} holds a run of a real kernel, so its "${changed}" cannot change. Run "powercut linux" again.`,
    );
  }
  return document.checkAt(['transcript'], () => {
    const trial = kernelTrialOf(settings.simulation, { workload: makeExplicit(workload, seed), schedule, transcript });
    trial.base();
    return trial;
  });
}
