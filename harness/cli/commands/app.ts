import type { Command } from 'commander';
import { renderAppMarkdown } from '../../../reports/app-markdown.ts';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import { renderAppText } from '../../../reports/app-text.ts';
import { renderAppHtml } from '../../../reports/html/app-page.ts';
import { renderAppJunit } from '../../../reports/junit.ts';
import { testScenario } from '../../campaign/app/app.ts';
import { modesOf } from '../../campaign/app/plan.ts';
import type { Forms } from '../deliver.ts';
import { deliver } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { hosting } from '../host.ts';
import { checkFiles, configOf, giveNotices } from '../options.ts';

export const APP_FORMS: Forms<AppReport> = {
  text: renderAppText,
  junit: renderAppJunit,
  markdown: renderAppMarkdown,
  html: renderAppHtml,
};

export async function main(command: Command): Promise<number> {
  const [scenario] = command.args;
  const config = configOf(command);
  checkFiles(command, config, [scenario]);
  giveNotices(...modesOf(config));
  const report = await hosting((host) => testScenario(scenario, config, host));
  deliver(report, APP_FORMS, config);
  return EXIT[report.verdict];
}
