/** The report of `powercut app` as Markdown, for a CI job's summary or a pull request. */
import { basename } from 'node:path';
import type { AppFailure, AppReport } from './app-report.generated.ts';
import {
  appHeadline,
  appRepresentatives,
  callLines,
  failureTitle,
  MODE_HEADER,
  messageLines,
  modeRows,
  recoveredFiles,
} from './app-wording.ts';
import { bullets, codeBlock, markdownTable, markdownText } from './markdown.ts';
import { replayCommand } from './wording.ts';

function failureBlocks(failure: AppFailure): (string | false | undefined)[] {
  const files = recoveredFiles(failure);
  return [
    `### ${markdownText(failureTitle(failure))}`,
    codeBlock(messageLines(failure)),
    codeBlock(callLines(failure)),
    markdownText(failure.crash),
    files && markdownText(files.title),
    files && files.lines.length > 0 && codeBlock(files.lines),
    failure.cause && `**Cause:** ${markdownText(failure.cause.advice)}`,
    codeBlock([replayCommand(failure)]),
  ];
}

export function renderAppMarkdown(report: AppReport): string {
  const blocks = [
    `## powercut: ${report.verdict.toUpperCase()} ${markdownText(basename(report.scenario))}`,
    markdownText(appHeadline(report)),
    markdownTable([MODE_HEADER, ...modeRows(report)]),
    bullets(report.notes),
    ...appRepresentatives(report).flatMap(failureBlocks),
  ];
  return `${blocks.filter(Boolean).join('\n\n')}\n`;
}
