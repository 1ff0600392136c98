/** How every command hands over its result. */

import { writeJson, writeOutput } from '../campaign/outputs.ts';
import type { Config } from '../input/schemas/config.generated.ts';
import { show, streamBeside, tryToWrite, useColour } from './terminal.ts';

/** The forms that a kind of report has, apart from JSON. */
export interface Forms<Report> {
  text(report: Report, colour: boolean): string;
  junit?(report: Report): string;
  markdown?(report: Report): string;
  html?(report: Report): string;
}

export const FILE_FORMS = ['junit', 'markdown', 'html'] as const;

export function outputsOf({ json, junit, markdown, html }: Config): (string | undefined)[] {
  return [json, junit, markdown, html];
}

/** The text comes first, so that a full disk cannot hide a finding. Then every file is tried. */
export function deliver<Report>(report: Report, forms: Forms<Report>, config: Config): void {
  const stream = streamBeside(outputsOf(config));
  show(forms.text(report, useColour(stream)), stream);
  const { json } = config;
  if (json !== undefined) tryToWrite(() => writeJson(json, report));
  for (const form of FILE_FORMS) {
    const [path, render] = [config[form], forms[form]];
    if (path !== undefined && render !== undefined) tryToWrite(() => writeOutput(path, render(report)));
  }
}
