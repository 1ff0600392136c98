/** The report of `powercut app` or `exec` for a terminal: each kind of failure once, then a verdict for each mode. */
import type { AppFailure, AppReport } from './app-report.generated.ts';
import {
  adviceOf,
  appHeadline,
  appRepresentatives,
  callLines,
  failureTitle,
  messageLines,
  modeRows,
  notesOf,
  recoveredFiles,
  storyOf,
} from './app-wording.ts';
import { printable, table, wrap } from './plain-text.ts';
import { verdictWord } from './text.ts';
import { replayCommand } from './wording.ts';

const indented = (lines: readonly string[], by = '  '): string[] => lines.map((line) => by + line);
const paragraph = (text: string): string => wrap(printable(text), '  ');
const item = (text: string): string => wrap(printable(text), '      ').replace(/^ {6}/, '    - ');
const joined = (blocks: readonly (readonly string[])[]): string => blocks.map((lines) => lines.join('\n')).join('\n\n');

function adviceBlocks(failure: AppFailure): string[][] {
  const advice = adviceOf(failure);
  return advice === undefined ? [] : [[paragraph(advice.title), ...advice.items.map(item)]];
}

/** Without `isAdvised`, its remedy has been given already. */
export function renderAppFailure(failure: AppFailure, colour = false, isAdvised = true): string {
  const files = recoveredFiles(failure);
  return joined([
    [`${verdictWord('fail', colour)} ${failureTitle(failure)}`, ...indented(messageLines(failure))],
    indented(callLines(failure), '    '),
    [...storyOf(failure).map(paragraph), ...(files ? [paragraph(files.title), ...indented(files.lines, '    ')] : [])],
    ...(failure.hint === undefined ? [] : [[paragraph(failure.hint)]]),
    ...(isAdvised ? adviceBlocks(failure) : []),
    indented([replayCommand(failure)]),
  ]);
}

/** Of a failure that was `shown` as soon as it was found, only the remedy is left to say. */
export function renderAppText(report: AppReport, colour = false, shown?: AppFailure): string {
  const failures = appRepresentatives(report, shown);
  const advice = failures.map((failure) => JSON.stringify(adviceOf(failure)));
  // A remedy that several failures share follows the last of them.
  const isAdvised = (at: number): boolean => advice.lastIndexOf(advice[at]) === at;
  return joined([
    ...failures.flatMap((failure, at) => {
      if (at > 0 || failure.repro !== shown?.repro) return [[renderAppFailure(failure, colour, isAdvised(at))]];
      return isAdvised(at) ? adviceBlocks(failure) : [];
    }),
    indented(table(modeRows(report))),
    [...notesOf(report).map(paragraph), `${verdictWord(report.verdict, colour)}  ${appHeadline(report)}`],
  ]);
}
