import type { Command } from 'commander';
import { LINUX, runOnLinux } from '../../campaign/linux/linux.ts';
import { checkFolder } from '../../campaign/outputs.ts';
import { planOf } from '../../campaign/run/plan.ts';
import { kernelSettingsOf } from '../../input/settings.ts';
import { findInstallation } from '../../record/linux/installation.ts';
import { checkMountable } from '../../record/linux/mounting.ts';
import { hosting, interruptedWithout, interruptSignal } from '../host.ts';
import { checkFiles, configOf, giveNotices, workloadsOf } from '../options.ts';
import { deliverRun } from './run.ts';

export async function main(command: Command): Promise<number> {
  const signal = interruptSignal();
  const config = { ...configOf(command), recrash: 'none' as const };
  const settings = kernelSettingsOf(config);
  checkMountable(settings);
  const plan = planOf(config, workloadsOf({ ...config, ...settings.format }), LINUX);
  const installation = findInstallation(config.kernel);
  checkFiles(command, config, [...plan.inputs, installation.kernel]);
  checkFolder(plan.out);
  giveNotices(config);
  const report = await hosting((host) => runOnLinux(plan, { installation, knownBugs: config.knownBugs }, host), signal);
  return report === undefined ? interruptedWithout('report') : deliverRun(report, config);
}
