/** Reports as JUnit XML. */

import type { AppReport } from './app-report.generated.ts';
import { renderAppFailure } from './app-text.ts';
import { describeLevels, describeMode, failuresIn, subjectOf } from './app-wording.ts';
import { plural, printable, printableLines } from './plain-text.ts';
import type { Report } from './report.generated.ts';
import { renderFailure } from './text.ts';
import { describeConfig, describeRanges, describeSeed, headline, isEmpty, summary } from './wording.ts';

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
const escapeXml = (text: string): string => text.replace(/[&<>"]/g, (character) => ENTITIES[character]);
const attribute = (text: string): string => `"${escapeXml(printable(text))}"`;

interface TestCase {
  readonly name: string;
  /** What was not covered is an error, not a skip: a CI server shows skipped tests as green. */
  readonly outcome: 'system-out' | 'skipped' | 'failure' | 'error';
  readonly type?: string;
  readonly message?: string;
  readonly body: string;
}

function problem(name: string, outcome: 'failure' | 'error', type: string, message: string, body = message): TestCase {
  return { name, outcome, type, message: message.split('\n')[0], body };
}

function renderCase({ name, outcome, type, message, body }: TestCase): string {
  const attributes = Object.entries({ type, message }).map(([key, value]) =>
    value === undefined ? '' : ` ${key}=${attribute(value)}`,
  );
  return `    <testcase classname="powercut" name=${attribute(name)}><${outcome}${attributes.join('')}>${escapeXml(printableLines(body))}</${outcome}></testcase>`;
}

function renderSuite(subject: string, cases: readonly TestCase[], seconds: number): string {
  const count = (wanted: TestCase['outcome']): number => cases.filter(({ outcome }) => outcome === wanted).length;
  const counts = `tests="${cases.length}" failures="${count('failure')}" errors="${count('error')}" time="${seconds}"`;
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="powercut" ${counts}>`,
    `  <testsuite name=${attribute(`powercut (${subject})`)} ${counts}>`,
    ...cases.map(renderCase),
    '  </testsuite>',
    '</testsuites>',
    '',
  ].join('\n');
}

/** Each seed that did not pass is a test case, and those that passed share one. */
export function renderJunit(report: Report): string {
  const conditions = describeConfig(report.config);
  const cases = [
    ...report.failures.map((failure) =>
      problem(describeSeed(failure), 'failure', failure.kind, failure.message, renderFailure(failure, conditions)),
    ),
    ...report.incomplete.map((note) => problem(describeSeed(note), 'error', 'incomplete', note.message)),
    ...report.faults.map((note) => problem(describeSeed(note), 'error', 'fault', note.message)),
  ];
  if (report.remaining.length > 0 && report.verdict !== 'fail')
    cases.push(problem('remaining seeds', 'error', 'incomplete', `Not run: ${describeRanges(report.remaining)}.`));
  const { knownBugs = [] } = report;
  for (const note of knownBugs)
    cases.push({
      name: describeSeed(note),
      outcome: 'skipped',
      message: `known bug ${note.bug} of Linux`,
      body: note.message,
    });
  const unpassed = new Set(
    [...report.failures, ...report.incomplete, ...report.faults, ...knownBugs].map(describeSeed),
  );
  const passed = report.totals.seeds - unpassed.size;
  if (passed > 0)
    cases.unshift({
      name: `${plural(passed, 'seed')} passed`,
      outcome: 'system-out',
      body: summary(report).join('\n'),
    });
  if (isEmpty(report)) cases.push({ name: 'empty shard', outcome: 'skipped', body: headline(report) });
  return renderSuite(conditions, cases, report.timing.seconds);
}

/** Each mode is a test case. */
export function renderAppJunit(report: AppReport): string {
  const cases = report.modes.map((mode): TestCase => {
    const name = describeMode(mode);
    const failures = failuresIn(report, mode);
    if (mode.verdict === 'incomplete')
      return problem(name, 'error', 'incomplete', mode.reason ?? '', mode.levels && describeLevels(mode.levels));
    if (mode.verdict === 'pass')
      return {
        name,
        outcome: 'system-out',
        body: [`${plural(mode.statesChecked, 'state')} checked.`, ...report.notes].join('\n'),
      };
    const body = failures.map((failure) => renderAppFailure(failure)).join('\n\n');
    return problem(name, 'failure', failures[0].kind, failures[0].message, body);
  });
  return renderSuite(subjectOf(report), cases, report.timing.seconds);
}
