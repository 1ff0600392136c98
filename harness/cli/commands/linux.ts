import type { Command } from 'commander';
import { LINUX, runOnLinux } from '../../campaign/linux/linux.ts';
import { kernelSettingsOf } from '../../input/settings.ts';
import { findInstallation } from '../../record/linux/installation.ts';
import { checkMountable } from '../../record/linux/mounting.ts';
import { configOf } from '../options.ts';
import { runResumably } from './run.ts';

export function main(command: Command): Promise<number> {
  const config = { ...configOf(command), recrash: 'none' as const };
  return runResumably(command, config, {
    ...LINUX,
    check({ simulation }) {
      checkMountable(kernelSettingsOf(simulation));
      return [findInstallation(config.kernel).kernel];
    },
    run(plan, host, onCheckpoint) {
      const knownBugs = config.knownBugs || plan.earlier?.config.knownBugs;
      return runOnLinux(plan, { installation: findInstallation(config.kernel), knownBugs }, host, onCheckpoint);
    },
  });
}
