/** What `replay` can do with the crashed disk: write it to a file, have a real kernel mount it, and write a C program that makes it. */
import { existsSync } from 'node:fs';
import { linuxHeadline, linuxText } from '../../../reports/linux-text.ts';
import type { LinuxMount, Report } from '../../../reports/report.generated.ts';
import { writeImage, writeOutput } from '../../campaign/outputs.ts';
import { mountOnLinux } from '../../campaign/replay/on-linux.ts';
import { diskAt, replayRepro } from '../../campaign/replay/replay.ts';
import type { Plan } from '../../campaign/run/plan.ts';
import { cProgramOf } from '../../explain/c-program/c-program.ts';
import { readDocument } from '../../input/document.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { settingsOf } from '../../input/settings.ts';
import type { CrashedDisk } from '../../judge/linux-tree.ts';
import { type Site, type Trial, trialOf } from '../../judge/trial.ts';
import { findInstallation } from '../../record/linux/installation.ts';
import { withMountableLog } from '../../record/linux/mountable-log.ts';
import { hosting } from '../host.ts';
import { notice, tryToWrite } from '../terminal.ts';
import { deliverRun } from './run.ts';

/** The flag that asks for the disk, if one does. */
export function diskFlag({ image, linux }: Config): string | undefined {
  return linux ? '--linux' : image === undefined ? undefined : '--image';
}

/** The flag that needs one single run, if one does. */
export function sceneFlag(config: Config): string | undefined {
  return diskFlag(config) ?? (config.c === undefined ? undefined : '--c');
}

export async function askLinux(config: Config, disk: CrashedDisk | undefined): Promise<LinuxMount | undefined> {
  if (!config.linux || disk === undefined) return undefined;
  const mount = await hosting((host) => mountOnLinux(disk, findInstallation(config.kernel), host));
  if (mount === undefined) notice('interrupted, so Linux was not asked.');
  return mount;
}

export function saveDisk(config: Config, disk: CrashedDisk | undefined): void {
  const { image } = config;
  if (diskFlag(config) !== undefined && disk === undefined) notice(`there is no crashed disk for ${diskFlag(config)}.`);
  else if (image !== undefined && disk !== undefined) tryToWrite(() => writeImage(image, withMountableLog(disk.image)));
}

/** A run, and the place in it that is of interest, if there is one. */
export interface Scene {
  readonly trial: Trial;
  readonly site: Site | undefined;
}

export function sceneOfSeed({ simulation, workloads }: Plan, report: Report, seed: number): Scene | undefined {
  const [failure] = report.failures;
  if (failure === undefined)
    return { trial: trialOf(settingsOf(simulation), [...workloads.values()][0], seed), site: undefined };
  return existsSync(failure.repro) ? replayRepro(readDocument(failure.repro, 'repro')) : undefined;
}

/** If Linux recovers another tree from a state that passes, powercut is wrong. A broken rule may be meant to do that. */
export async function deliverWithDisk(
  report: Report,
  config: Config,
  scene: Scene | undefined,
  text: (report: Report, colour: boolean) => string,
): Promise<number> {
  const disk = scene && diskFlag(config) ? diskAt(scene.trial, scene.site, config.point) : undefined;
  const linux = await askLinux(config, disk);
  const whole = { ...report, ...(linux && { linux }) };
  if (config.linux && report.verdict === 'pass' && !linux?.agrees && !(linux && report.config.break.length > 0)) {
    const [{ workload, first: seed }] = report.done;
    whole.verdict = 'incomplete';
    if (linux) whole.faults = [{ workload, seed, message: linuxHeadline(linux) }];
  }
  const code = deliverRun(whole, config, (_, colour) => text(whole, colour) + (linux ? `\n\n${linuxText(linux)}` : ''));
  saveDisk(config, disk);
  const { c } = config;
  if (c !== undefined && scene === undefined) notice('there is no run for --c.');
  else if (c !== undefined && scene !== undefined)
    tryToWrite(() => writeOutput(c, cProgramOf(scene.trial, scene.site)));
  return code;
}
