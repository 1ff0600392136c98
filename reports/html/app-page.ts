/** The page of `powercut app`: a verdict for each mode, and every failure. */
import { basename } from 'node:path';
import type { AppFailure, AppReport } from '../app-report.generated.ts';
import {
  appHeadline,
  appRepresentatives,
  callLines,
  failureTitle,
  MODE_HEADER,
  messageLines,
  modeRows,
  recoveredFiles,
} from '../app-wording.ts';
import { replayCommand } from '../wording.ts';
import { bullets, dataTable, html, Markup, row } from './markup.ts';
import { badge, page } from './page.ts';

/** A line break in a template's value would be spelt out, so each line goes in by itself. */
function listing(lines: readonly string[]): Markup | false {
  return lines.length > 0 && html`<pre>${new Markup(lines.map((line) => html`${line}`.source).join('\n'))}</pre>`;
}

function failureSection(failure: AppFailure, isOpen: boolean): Markup {
  const files = recoveredFiles(failure);
  return html`<details${isOpen && html` open`}><summary>${failureTitle(failure)}</summary>
    ${listing(messageLines(failure))}
    ${failure.cause && html`<p class="lead">${failure.cause.advice}</p>`}
    <h3>Calls</h3>${listing(callLines(failure))}
    <p>${failure.crash}</p>
    ${files && html`<p>${files.title}</p>${listing(files.lines)}`}
    <h3>To see it again</h3>${listing([replayCommand(failure)])}</details>`;
}

export function renderAppHtml(report: AppReport): string {
  const name = basename(report.scenario);
  const opened = appRepresentatives(report);
  const rows = modeRows(report).map(([fs, options, , detail], at) =>
    row([fs, options, badge(report.modes[at].verdict), detail]),
  );
  return page(`powercut: ${report.verdict.toUpperCase()} ${name}`, [
    html`<h1>${badge(report.verdict)} ${name}</h1>`,
    bullets([appHeadline(report), ...report.notes]),
    dataTable('Modes', MODE_HEADER, rows),
    report.failures.length > 0 && html`<h2>Failures</h2>`,
    report.failures.map((failure) => failureSection(failure, opened.includes(failure))),
  ]);
}
