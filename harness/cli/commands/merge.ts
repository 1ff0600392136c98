import type { Command } from 'commander';
import { listInWords } from '../../../reports/plain-text.ts';
import { mergeShards } from '../../campaign/app/shards.ts';
import { refuseStale } from '../../campaign/run/checkpoint.ts';
import { mergeReports } from '../../campaign/run/merge.ts';
import { readReport } from '../../campaign/run/report-file.ts';
import { Document, LIMITS } from '../../input/document.ts';
import { kindOf } from '../../input/document-kinds.ts';
import { readText } from '../../input/text.ts';
import { deliver } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { checkFiles, configOf } from '../options.ts';
import { notice } from '../terminal.ts';
import { APP_FORMS } from './app.ts';
import { deliverRun } from './run.ts';

const MOST_SHARDS_NAMED = 100;

function noteMissing(shards: readonly string[]): void {
  if (shards.length > 0)
    notice(`missing shard${shards.length > 1 ? 's' : ''} ${listInWords(shards, MOST_SHARDS_NAMED)}`);
}

/** The first report says whether they are of `run`, or of `app` or `exec`. */
export function main(command: Command): number {
  const config = configOf(command);
  const [first] = command.args;
  refuseStale(first);
  const text = readText(first, LIMITS.report.mib);
  const files = command.args.map((name, at) => ({ name, text: at === 0 ? text : undefined }));
  if (kindOf(new Document(first, text, 'report').value) === 'app-report') {
    const { report, missingShards } = mergeShards(files);
    checkFiles(command, config, command.args);
    noteMissing(missingShards);
    deliver(report, APP_FORMS, config);
    return EXIT[report.verdict];
  }
  const inputs = files.map((file) => ({ name: file.name, report: readReport(file.name, file.text) }));
  checkFiles(command, config, command.args);
  const { report, missingShards } = mergeReports(inputs);
  noteMissing(missingShards);
  return deliverRun(report, config);
}
