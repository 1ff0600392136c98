import type { Command } from 'commander';
import { listInWords } from '../../../reports/plain-text.ts';
import { mergeReports } from '../../campaign/run/merge.ts';
import { readReport } from '../../campaign/run/report-file.ts';
import { checkFiles, configOf } from '../options.ts';
import { notice } from '../terminal.ts';
import { deliverRun } from './run.ts';

const MOST_SHARDS_NAMED = 100;

export function main(command: Command): number {
  const config = configOf(command);
  const inputs = command.args.map((name) => ({ name, report: readReport(name) }));
  checkFiles(command, config, command.args);
  const { report, missingShards } = mergeReports(inputs);
  if (missingShards.length > 0) {
    notice(`missing shard${missingShards.length > 1 ? 's' : ''} ${listInWords(missingShards, MOST_SHARDS_NAMED)}`);
  }
  return deliverRun(report, config);
}
