/** The report of `powercut app` or `exec` as Markdown, for a CI job's summary or a pull request. */
import type { AppFailure, AppReport } from './app-report.generated.ts';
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
} from './app-wording.ts';
import { bullets, codeBlock, markdownTable, markdownText } from './markdown.ts';
import { replayCommand } from './wording.ts';

function failureBlocks(failure: AppFailure): (string | false | undefined)[] {
  const [files, advice] = [recoveredFiles(failure), adviceOf(failure)];
  return [
    `### ${markdownText(failureTitle(failure))}`,
    codeBlock(messageLines(failure)),
    codeBlock(callLines(failure)),
    ...storyOf(failure).map(markdownText),
    files && markdownText(files.title),
    files && files.lines.length > 0 && codeBlock(files.lines),
    failure.hint && markdownText(failure.hint),
    advice && markdownText(advice.title),
    advice && bullets(advice.items),
    codeBlock([replayCommand(failure)]),
  ];
}

export function renderAppMarkdown(report: AppReport): string {
  const blocks = [
    `## powercut: ${report.verdict.toUpperCase()} ${markdownText(subjectOf(report))}`,
    markdownText(appHeadline(report)),
    markdownTable([MODE_HEADER, ...modeRows(report)]),
    bullets(notesOf(report)),
    ...appRepresentatives(report).flatMap(failureBlocks),
  ];
  return `${blocks.filter(Boolean).join('\n\n')}\n`;
}
