import { expect, test } from 'vitest';
import { type Label, parseLabels } from './labels.ts';
import { type Ending, type Outcome, verdictOf } from './outcome.ts';
import { type Result, renderSummary, type Summary, summarise } from './summary.ts';

function summaryOf(...groups: [number, Outcome, Label?][]): Summary {
  const mutants = groups.flatMap(([count, outcome, label]) =>
    Array.from({ length: count }, () => ({ outcome, label })),
  );
  const place = { file: 'a.ts', line: 7, change: 'a -> b' };
  const results = mutants.map(({ outcome }, index) => ({ ...place, id: `m${index}`, outcome }) as Result);
  const labels = mutants.flatMap(({ label }, index) => (label ? [[`m${index}`, { ...place, label, why: 'so' }]] : []));
  return summarise(results, Object.fromEntries(labels));
}

test('harmless survivors are in neither share, and those that harm elsewhere only in the second', () => {
  const summary = summaryOf(
    [3, 'finding'],
    [2, 'assertion'],
    [1, 'hang'],
    [5, 'survived', 'harmless'],
    [4, 'unreached', 'elsewhere'],
    [1, 'survived', 'missed'],
    [1, 'incomplete'],
  );
  expect(summary.outcomes).toEqual({ finding: 3, assertion: 2, hang: 1, incomplete: 1, survived: 6, unreached: 4 });
  expect(summary.labels).toEqual({ harmless: 5, elsewhere: 4, missed: 1, unlabelled: 1 });
  expect(summary.share).toEqual({ of: 8, percent: 75 });
  expect(summary.shareOfAll).toEqual({ of: 12, percent: 50 });
  expect(renderSummary(summary)).toMatch(/m16 +a\.ts:7 +incomplete +unlabelled +a -> b/);
});

test('the bound is met at 95% with every survivor labelled', () => {
  expect(summaryOf([19, 'finding'], [1, 'survived', 'missed']).isMet).toBe(true);
  expect(summaryOf([18, 'finding'], [1, 'survived', 'missed']).isMet).toBe(false);
  expect(summaryOf([99, 'finding'], [1, 'survived']).isMet).toBe(false);
});

test('the label of a mutant that is now caught is ignored', () => {
  expect(summaryOf([1, 'finding', 'missed']).share).toEqual({ of: 1, percent: 100 });
});

test('an unknown label is refused', () => {
  const entry = { file: 'a.ts', change: 'a -> b', label: 'fine', why: 'so' };
  expect(() => parseLabels(JSON.stringify({ m0: entry }))).toThrow(/m0 needs/);
});

const EMPTY = { failures: [], faults: [], incomplete: [], done: [] };
const faulted = (message: string) => ({ ...EMPTY, faults: [{ seed: 1, message }] });

test.each<[string, Outcome, Partial<Ending>]>([
  ['exit 1 with no report', 'assertion', { code: 1, stderr: 'TypeError: at load' }],
  ['a broken invariant', 'assertion', { code: 4, report: faulted('Error: invariant broken') }],
  ['a seed timeout', 'hang', { code: 4, report: faulted('its worker hung: no answer in 20 s') }],
  ['a loop at load', 'hang', { code: 3, report: EMPTY, isOverdue: true }],
  ['a slow run', 'incomplete', { code: 3, report: { ...EMPTY, done: [{ first: 1, last: 9 }] }, isOverdue: true }],
])('%s counts as %s', (_, outcome, ending) => {
  const whole = { code: 0, stderr: '', report: undefined, isOverdue: false, ...ending };
  expect(verdictOf('data=ordered', whole).outcome).toBe(outcome);
});
