import type { Command } from 'commander';
import { renderAppText } from '../../../reports/app-text.ts';
import { modesOf } from '../../app/plan.ts';
import { testScenario } from '../../app/test-scenario.ts';
import { checkOutputs, writeJson } from '../../io/output.ts';
import { EXIT } from '../exit-codes.ts';
import { configOf, giveNotices } from '../flags.ts';
import { interruptSignal } from '../interrupt.ts';
import { show, useColour } from '../terminal.ts';

export async function main(command: Command): Promise<number> {
  const [scenario] = command.args;
  const config = configOf(command);
  checkOutputs([config.json], [scenario, command.opts<{ config?: string }>().config]);
  giveNotices(...modesOf(config));
  const report = await testScenario(scenario, config, interruptSignal());
  show(renderAppText(report, useColour(config.json === '-' ? process.stderr : process.stdout)), [config.json]);
  if (config.json !== undefined) writeJson(config.json, report);
  return EXIT[report.verdict];
}
