/** A report for a terminal. A failure says what broke, the smallest program, why, and how to see it again. */

import { outcomesText } from './outcomes-text.ts';
import { grouped, plural, printable, printableLines, table, wrap } from './plain-text.ts';
import type { Failure, Report, SeedNote } from './report.generated.ts';
import {
  describeCause,
  describeConfig,
  describeSeed,
  hardPathCounts,
  headline,
  isEmpty,
  membersOf,
  messageOf,
  programLines,
  replayCommand,
  representatives,
  summary,
  verdictLabel,
} from './wording.ts';

const MOST_FAILURES = 3;
const MOST_NOTES = 5;
const COLOURS = { pass: 32, fail: 31, incomplete: 33 };

export function verdictWord(verdict: Report['verdict'], colour: boolean): string {
  return colour ? `\x1b[1;${COLOURS[verdict]}m${verdict.toUpperCase()}\x1b[0m` : verdict.toUpperCase();
}

const paragraph = (text: string): string => wrap(printable(text), '  ');

/** `conditions` is from `describeConfig`. */
export function renderFailure(failure: Failure, conditions: string, colour = false): string {
  const { kind, explanation } = failure;
  const blocks = [
    `${verdictWord('fail', colour)} ${printable(describeSeed(failure))}  ${kind}  (${printable(conditions)})\n${paragraph(messageOf(failure))}`,
  ];
  if (explanation !== undefined) {
    blocks.push(
      programLines(explanation)
        .map((line) => `  ${line}`)
        .join('\n'),
      explanation.story.map(paragraph).join('\n'),
    );
  }
  return [...blocks, `  ${replayCommand(failure)}`].join('\n\n');
}

function renderNotes(title: string, notes: readonly SeedNote[]): string[] {
  const shown = notes
    .slice(0, MOST_NOTES)
    .map(
      (note) =>
        `  ${title} ${printable(describeSeed(note))}: ${printableLines(note.message).replaceAll('\n', '\n    ')}`,
    );
  return notes.length > MOST_NOTES
    ? [...shown, `  ... and ${grouped(notes.length - MOST_NOTES)} more; --json lists them all.`]
    : shown;
}

function renderHardPaths(report: Report): string {
  const counts = hardPathCounts(report).map(([name, count]) => `${count} ${name}`.replaceAll(' ', '\0'));
  return wrap(`Reached: ${counts.join(', ')}.`, '  ').replaceAll('\0', ' ');
}

export function renderText(report: Report, colour = false): string {
  const shown = representatives(report).slice(0, MOST_FAILURES);
  const blocks = shown.map((failure) => renderFailure(failure, describeConfig(report.config), colour));
  if (report.failures.length > 1) {
    const rows = report.groups.map((group) => {
      const [first] = membersOf(group, report.failures);
      return [
        grouped(group.count),
        group.kind,
        printable(describeCause(group)),
        first === undefined ? '' : printable(describeSeed(first)),
      ];
    });
    blocks.push(
      table([['seeds', 'kind', 'cause', 'first'], ...rows], [0])
        .map((line) => `  ${line}`)
        .join('\n'),
    );
  }
  if (isEmpty(report)) return `${verdictLabel(report)}  ${printable(headline(report))}`;
  blocks.push(...report.outcomes.filter(({ states }) => states.length > 0).map(outcomesText));
  const lines = [
    `${verdictWord(report.verdict, colour)}  ${printable(headline(report))}`,
    ...renderNotes('Fault in powercut on', report.faults),
    ...renderNotes('Not covered:', report.incomplete),
    ...summary(report).map(paragraph),
  ];
  if (report.verdict === 'pass' && report.config.workloads.length === 0) lines.push(renderHardPaths(report));
  lines.push(`  ${report.timing.seconds.toFixed(1)} s on ${plural(report.timing.jobs, 'worker')}.`);
  return [...blocks, lines.join('\n')].join('\n\n');
}
