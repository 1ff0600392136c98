/** The page of `powercut app` or `exec`: a verdict for each mode, and every failure. */
import type { AppFailure, AppReport } from '../app-report.generated.ts';
import {
  adviceOf,
  appHeadline,
  appRepresentatives,
  callLines,
  failureTitle,
  MODE_HEADER,
  messageLines,
  modeRows,
  notesOf,
  recoveredFiles,
  storyOf,
  subjectOf,
} from '../app-wording.ts';
import { replayCommand } from '../wording.ts';
import { lanePicture } from './lanes.ts';
import { bullets, dataTable, html, Markup, row } from './markup.ts';
import { badge, page } from './page.ts';

/** A line break in a template's value would be spelt out, so each line goes in by itself. */
function listing(lines: readonly string[]): Markup | false {
  return lines.length > 0 && html`<pre>${new Markup(lines.map((line) => html`${line}`.source).join('\n'))}</pre>`;
}

function failureSection(failure: AppFailure, isOpen: boolean): Markup {
  const [files, advice] = [recoveredFiles(failure), adviceOf(failure)];
  return html`<details${isOpen && html` open`}><summary>${failureTitle(failure)}</summary>
    ${listing(messageLines(failure))}
    ${advice && html`<p class="lead">${advice.title}</p>${bullets(advice.items)}`}
    <h3>Calls</h3>${failure.timeline ? lanePicture(failure.timeline, failure) : listing(callLines(failure))}
    ${storyOf(failure).map((text) => html`<p>${text}</p>`)}
    ${files && html`<p>${files.title}</p>${listing(files.lines)}`}
    ${failure.hint && html`<p>${failure.hint}</p>`}
    <h3>To see it again</h3>${listing([replayCommand(failure)])}</details>`;
}

export function renderAppHtml(report: AppReport): string {
  const name = subjectOf(report);
  const opened = appRepresentatives(report);
  const rows = modeRows(report).map(([fs, options, , detail], at) =>
    row([fs, options, badge(report.modes[at].verdict), detail]),
  );
  return page(`powercut: ${report.verdict.toUpperCase()} ${name}`, [
    html`<h1>${badge(report.verdict)} ${name}</h1>`,
    bullets([appHeadline(report), ...notesOf(report)]),
    dataTable('Modes', MODE_HEADER, rows),
    report.failures.length > 0 && html`<h2>Failures</h2>`,
    report.failures.map((failure) => failureSection(failure, opened.includes(failure))),
  ]);
}
