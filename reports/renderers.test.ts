import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { renderAppMarkdown } from './app-markdown.ts';
import { renderAppHtml } from './html/app-page.ts';
import { renderAppJunit, renderJunit } from './junit.ts';
import { renderMarkdown } from './markdown.ts';
import { shellWord } from './plain-text.ts';
import { renderText } from './text.ts';

const HOSTILE = '<script>]]> & "q" `` ``` | [a](b) \x1b[2J\x00\n# title \ud800';

function frozenReport() {
  return JSON.parse(readFileSync(new URL('../harness/campaign/run/fixtures/report-v1.json', import.meta.url), 'utf8'));
}

function hostileReport() {
  const report = frozenReport();
  for (const failure of report.failures) {
    Object.assign(failure, { workload: HOSTILE, message: HOSTILE, repro: HOSTILE });
    if (failure.explanation)
      Object.assign(failure.explanation, { story: [HOSTILE], calls: [{ number: 1, process: 0, text: HOSTILE }] });
  }
  report.incomplete.push({ seed: 99, workload: HOSTILE, message: 'budget' });
  return report;
}

const controlCharacters = (text) => [...text].filter((character) => character < ' ' && character !== '\n');

test('text for a terminal holds no control character and no forged line', () => {
  const text = renderText(hostileReport());
  expect(controlCharacters(text)).toEqual([]);
  expect(text).not.toMatch(/^# title/m);
  expect(text).toContain('\\x1b[2J');
});

test('colour appears only when asked for', () => {
  expect(renderText(frozenReport(), true)).toContain('\x1b[1;31mFAIL');
  expect(renderText(frozenReport())).not.toContain('\x1b');
});

test('JUnit XML has only its own tags, and counts each seed that did not pass', () => {
  const report = hostileReport();
  const xml = renderJunit(report);
  expect(new Set(xml.match(/(?<=<\/?)[\w-]+/g))).toEqual(
    new Set(['testsuites', 'testsuite', 'testcase', 'failure', 'error', 'system-out']),
  );
  expect(xml).not.toMatch(/&(?!amp;|lt;|gt;|quot;)|\]\]>|\p{Surrogate}/u);
  expect(controlCharacters(xml)).toEqual([]);
  expect(xml).toContain(`failures="${report.failures.length}" errors="1"`);
});

test('JUnit XML shows seeds that were never run as an error, since a skip would look green', () => {
  const report = { ...frozenReport(), verdict: 'incomplete', failures: [], remaining: [{ first: 50, last: 60 }] };
  expect(renderJunit(report)).toMatch(/errors="1"[\s\S]*Not run: seeds 50\.\.60/);
});

test('Markdown keeps hostile text out of its markup', () => {
  const markdown = renderMarkdown(hostileReport());
  const prose = markdown.replace(/^(`{3,})text\n[\s\S]*?\n\1$/gm, '');
  expect(prose).not.toMatch(/<script|[^\\]`|[^\\]\[a|^# title/m);
  expect(prose).toContain('&#60;script&#62;');
});

test.each(['plain', "it's", '$HOME `id` "x" \\ *', "line\nbreak\x1b'\\", '-%s\t\n\n', ''])(
  'a POSIX shell reads %j back as one word',
  (word) => {
    expect(shellWord(word)).not.toContain("$'");
    expect(spawnSync('sh', ['-c', `printf %s ${shellWord(word)}`], { encoding: 'utf8' }).stdout).toBe(word);
  },
);

test('a count of one has its noun in the singular', () => {
  const report = { ...frozenReport(), verdict: 'pass', failures: [], groups: [], remaining: [] };
  for (const counts of [report.totals, report.hardPaths]) for (const key in counts) counts[key] = 1;
  report.totals.statesCovered = '1';
  expect(renderText(report).replace(/\s+/g, ' ')).not.toMatch(
    /\b1 (\w+ )?(call|wrap|state|seed|point|cleanup|copie|wait)s\b/,
  );
  expect(renderText(report)).toContain('1 snapshot copy');
});

test("hostile text stays text in each form of an app's report", () => {
  const report = JSON.parse(
    readFileSync(new URL('../harness/campaign/fixtures/report-1.json', import.meta.url), 'utf8'),
  );
  Object.assign(report, { scenario: '/<script>[a](b)', notes: [HOSTILE] });
  Object.assign(report.failures[0], {
    ...{ message: HOSTILE, thrownAt: HOSTILE, crash: HOSTILE, marks: [HOSTILE], repro: HOSTILE },
    cause: { name: 'partly-written', advice: HOSTILE },
    calls: [{ number: 1, text: HOSTILE, source: HOSTILE, began: true }],
    files: [{ path: HOSTILE, type: 'file', size: 1, content: HOSTILE }],
  });
  const prose = renderAppMarkdown(report).replace(/^(`{3,})text\n[\s\S]*?\n\1$/gm, '');
  expect(prose).not.toMatch(/<script|[^\\]`|[^\\]\[a|^# title/m);
  for (const text of [prose, renderAppJunit(report), renderAppHtml(report)]) {
    expect(text).not.toContain('<script');
    expect(text).toMatch(/&(lt|#60);script/);
    expect(controlCharacters(text)).toEqual([]);
  }
});
