/** A report as JUnit XML. Each seed that did not pass is a test case, and those that passed share one. */
import { plural, printable, printableLines } from './plain-text.ts';
import type { Report } from './report.generated.ts';
import { renderFailure } from './text.ts';
import { describeConfig, describeRanges, describeSeed, summary } from './wording.ts';

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
const escapeXml = (text: string): string => text.replace(/[&<>"]/g, (character) => ENTITIES[character]);
const attribute = (text: string): string => `"${escapeXml(printable(text))}"`;

export function renderJunit(report: Report): string {
  const conditions = describeConfig(report.config);
  const testCase = (name: string, tag: string, attributes: string, body: string): string =>
    `    <testcase classname="powercut" name=${attribute(name)}><${tag}${attributes}>${escapeXml(printableLines(body))}</${tag}></testcase>`;
  const problem = (name: string, tag: 'failure' | 'error', type: string, message: string, body = message): string =>
    testCase(name, tag, ` type=${attribute(type)} message=${attribute(message.split('\n')[0])}`, body);

  const failures = report.failures.map((failure) =>
    problem(describeSeed(failure), 'failure', failure.kind, failure.message, renderFailure(failure, conditions)),
  );
  // Errors, not skips: a CI server shows skipped tests as green.
  const errors = [
    ...report.incomplete.map((note) => problem(describeSeed(note), 'error', 'incomplete', note.message)),
    ...report.faults.map((note) => problem(describeSeed(note), 'error', 'fault', note.message)),
  ];
  if (report.remaining.length > 0 && report.verdict !== 'fail') {
    errors.push(problem('remaining seeds', 'error', 'incomplete', `Not run: ${describeRanges(report.remaining)}.`));
  }
  const unpassed = new Set([...report.failures, ...report.incomplete, ...report.faults].map(describeSeed));
  const passedSeeds = report.totals.seeds - unpassed.size;
  const passed =
    passedSeeds > 0
      ? [testCase(`${plural(passedSeeds, 'seed')} passed`, 'system-out', '', summary(report).join('\n'))]
      : [];
  const cases = [...passed, ...failures, ...errors];
  const counts = `tests="${cases.length}" failures="${failures.length}" errors="${errors.length}" time="${report.timing.seconds}"`;
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="powercut" ${counts}>`,
    `  <testsuite name=${attribute(`powercut (${conditions})`)} ${counts}>`,
    ...cases,
    '  </testsuite>',
    '</testsuites>',
    '',
  ].join('\n');
}
