import type { Command } from 'commander';
import { litmusText } from '../../../reports/litmus-text.ts';
import { measureLitmus } from '../../check/litmus-table.ts';
import { checkOutputs, writeJson } from '../../io/output.ts';
import { EXIT } from '../exit-codes.ts';
import { configOf } from '../flags.ts';
import { show } from '../terminal.ts';

export function main(command: Command): number {
  const { json, ...config } = configOf(command);
  checkOutputs([json], [command.opts().config]);
  const report = measureLitmus(config);
  if (json !== undefined) writeJson(json, report);
  show(litmusText(report), [json]);
  return EXIT[report.verdict];
}
