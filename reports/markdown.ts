/** A report as Markdown, for a CI job's summary or a pull request. */

import { grouped, plural, printable } from './plain-text.ts';
import type { Report, SeedNote } from './report.generated.ts';
import {
  describeCause,
  describeSeed,
  headline,
  messageOf,
  programLines,
  replayCommand,
  representatives,
  summary,
  verdictLabel,
} from './wording.ts';

const MOST_FAILURES = 10;
const MOST_NOTES = 10;

/** Text that stays text: nothing in it can become markup, HTML, a link or a mention. */
export function markdownText(text: string): string {
  return printable(text)
    .replace(/[\\`*_[\]#|~!$@]|:(?=\/\/|\w+:)|(?<=www)\./g, '\\$&')
    .replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** The fence is longer than any run of backticks inside it. */
export function codeBlock(lines: readonly string[]): string {
  const text = lines.join('\n');
  const fence = '`'.repeat((text.match(/`+/g) ?? []).reduce((longest, run) => Math.max(longest, run.length), 2) + 1);
  return `${fence}text\n${text}\n${fence}`;
}

/** The first row is the header. Cells are escaped here. */
export function markdownTable(rows: readonly (readonly string[])[]): string {
  const [header, ...body] = rows.map((row) => `| ${row.map(markdownText).join(' | ')} |`);
  return [header, `|${'---|'.repeat(rows[0].length)}`, ...body].join('\n');
}

export function bullets(lines: readonly string[]): string {
  return lines.map((line) => `- ${markdownText(line)}`).join('\n');
}

function notes(title: string, list: readonly SeedNote[]): string[] {
  if (list.length === 0) return [];
  const lines = list.slice(0, MOST_NOTES).map((note) => `${describeSeed(note)}: ${note.message.split('\n')[0]}`);
  return [
    `### ${title}`,
    bullets(list.length > MOST_NOTES ? [...lines, `and ${grouped(list.length - MOST_NOTES)} more`] : lines),
  ];
}

export function renderMarkdown(report: Report): string {
  const blocks = [`## powercut: ${verdictLabel(report)}`, markdownText(headline(report)), bullets(summary(report))];
  if (report.groups.length > 0) {
    blocks.push(
      markdownTable([
        ['Seeds', 'Kind', 'Cause'],
        ...report.groups.map((group) => [grouped(group.count), group.kind, describeCause(group)]),
      ]),
    );
  }
  const shown = representatives(report).slice(0, MOST_FAILURES);
  for (const failure of shown) {
    blocks.push(`### ${failure.kind} in ${markdownText(describeSeed(failure))}`, bullets([messageOf(failure)]));
    if (failure.explanation !== undefined)
      blocks.push(codeBlock(programLines(failure.explanation)), bullets(failure.explanation.story));
    blocks.push(codeBlock([replayCommand(failure)]));
  }
  if (shown.length < report.failures.length)
    blocks.push(`The JSON report has ${plural(report.failures.length - shown.length, 'more failure')}.`);
  for (const { workload, paths, states } of report.outcomes)
    blocks.push(`### Outcomes of ${markdownText(workload)}`, markdownTable([paths, ...states]));
  blocks.push(...notes('Not covered', report.incomplete), ...notes('Faults in powercut', report.faults));
  return `${blocks.join('\n\n')}\n`;
}
