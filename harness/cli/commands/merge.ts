import type { Command } from 'commander';
import { mergeReports } from '../../campaign/merge.ts';
import { listInWords } from '../../explain/story.ts';
import { checkOutputs } from '../../io/output.ts';
import { readReport } from '../../io/report-file.ts';
import { configOf } from '../flags.ts';
import { deliver, outputsOf } from '../report-outputs.ts';
import { notice } from '../terminal.ts';

const MOST_SHARDS_NAMED = 100;

export function main(command: Command): number {
  const config = configOf(command);
  const inputs = command.args.map((name) => ({ name, report: readReport(name) }));
  checkOutputs(outputsOf(config), [...command.args, command.opts<{ config?: string }>().config]);
  const { report, missingShards } = mergeReports(inputs);
  if (missingShards.length > 0) {
    notice(`missing shard${missingShards.length > 1 ? 's' : ''} ${listInWords(missingShards, MOST_SHARDS_NAMED)}`);
  }
  return deliver(report, config);
}
