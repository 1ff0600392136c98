/** The forms in which run, replay and merge hand over a report. */
import { renderHtml } from '../../reports/html/report-page.ts';
import { renderJunit } from '../../reports/junit.ts';
import { renderMarkdown } from '../../reports/markdown.ts';
import type { Report } from '../../reports/report.generated.ts';
import { renderText } from '../../reports/text.ts';
import type { Config } from '../config/config.generated.ts';
import { writeJson, writeOutput } from '../io/output.ts';
import { EXIT } from './exit-codes.ts';
import { show, useColour } from './terminal.ts';

export function outputsOf({ json, junit, markdown, html }: Config): (string | undefined)[] {
  return [json, junit, markdown, html];
}

/** Prints first, so that the verdict is not lost if a file cannot be written. Returns the exit code. */
export function deliver(
  report: Report,
  config: Config,
  text: (colour: boolean) => string = (colour) => renderText(report, colour),
): number {
  const outputs = outputsOf(config);
  show(text(useColour(outputs.includes('-') ? process.stderr : process.stdout)), outputs);
  if (config.json !== undefined) writeJson(config.json, report);
  if (config.junit !== undefined) writeOutput(config.junit, renderJunit(report));
  if (config.markdown !== undefined) writeOutput(config.markdown, renderMarkdown(report));
  if (config.html !== undefined) writeOutput(config.html, renderHtml(report));
  return report.verdict === 'incomplete' && report.faults.length > 0 ? EXIT.fault : EXIT[report.verdict];
}
