import type { Command } from 'commander';
import { litmusText } from '../../../reports/litmus-text.ts';
import { measureLitmus } from '../../campaign/litmus/litmus.ts';
import { findInstallation } from '../../record/linux/installation.ts';
import { deliver } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { hosting, interruptedWithout } from '../host.ts';
import { checkFiles, configOf } from '../options.ts';

export async function main(command: Command): Promise<number> {
  const config = configOf(command);
  checkFiles(command, config);
  const installation = config.linux ? findInstallation(config.kernel) : undefined;
  const report = await hosting((host) => measureLitmus(config, host, installation));
  if (report === undefined) return interruptedWithout('table');
  deliver(report, { text: litmusText }, config);
  return EXIT[report.verdict];
}
