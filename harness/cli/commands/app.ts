import type { Command } from 'commander';
import { renderAppMarkdown } from '../../../reports/app-markdown.ts';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import { renderAppText } from '../../../reports/app-text.ts';
import { renderAppHtml } from '../../../reports/html/app-page.ts';
import { renderAppJunit } from '../../../reports/junit.ts';
import { testScenario } from '../../campaign/app/app.ts';
import { modesOf } from '../../campaign/app/models/choice.ts';
import type { Host } from '../../campaign/campaign.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { EarlyFindings } from '../app-findings.ts';
import type { Forms } from '../deliver.ts';
import { deliver, outputsOf } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { hosting, interruptSignal } from '../host.ts';
import { withdraw } from '../old-reports.ts';
import { checkFiles, configOf, giveNotices } from '../options.ts';
import { streamBeside } from '../terminal.ts';

export const APP_FORMS: Forms<AppReport> = {
  text: renderAppText,
  junit: renderAppJunit,
  markdown: renderAppMarkdown,
  html: renderAppHtml,
};

/** `inputs` are the files that no output may replace. */
export async function carryOut(
  command: Command,
  inputs: readonly string[],
  test: (config: Config, host: Host) => Promise<AppReport>,
): Promise<number> {
  const config = configOf(command);
  checkFiles(command, config, inputs);
  withdraw(outputsOf(config));
  giveNotices(...modesOf(config));
  const early = new EarlyFindings(streamBeside(outputsOf(config)));
  const report = await hosting(
    (host) => test(config, host),
    interruptSignal(),
    (failure) => early.show(failure),
  );
  deliver(report, { ...APP_FORMS, text: (whole, colour) => renderAppText(whole, colour, early.first) }, config);
  return EXIT[report.verdict];
}

export function main(command: Command): Promise<number> {
  return carryOut(command, command.args, (config, host) => testScenario(command.args[0], config, host));
}
