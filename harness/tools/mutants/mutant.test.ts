import { expect, test } from 'vitest';
import { applyChange, type Change, identify, sample } from './mutant.ts';

function changeIn(text: string, original: string, replacement: string, mutator = 'EqualityOperator', from = 0): Change {
  const start = text.indexOf(original, from);
  return { file: 'a.ts', mutator, start, end: start + original.length, replacement };
}

const mutantOf = (text: string, replacement = 'a <= b') =>
  identify([changeIn(text, 'a < b', replacement)], { 'a.ts': text })[0];

test('an ID survives an inserted line and a new indent', () => {
  const [before, after] = [mutantOf('if (a < b) f();\n'), mutantOf('g();\n  if (a < b) f();\n')];
  expect([before.line, after.line]).toEqual([1, 2]);
  expect(after.id).toBe(before.id);
});

test('an ID changes with its line and with its replacement', () => {
  const mutants = [mutantOf('f(a < b);'), mutantOf('g(a < b);'), mutantOf('f(a < b);', 'a >= b')];
  expect(new Set(mutants.map(({ id }) => id)).size).toBe(3);
});

test('equal changes on equal lines have different IDs', () => {
  const text = 'f(a < b);\nf(a < b);\n';
  const changes = [0, text.indexOf('\n')].map((from) => changeIn(text, 'a < b', 'a <= b', 'EqualityOperator', from));
  const [first, second] = identify(changes, { 'a.ts': text });
  expect(first.id).not.toBe(second.id);
});

test.each([
  ['LogicalOperator', 'a && b && c', 'a && b', 'a || b', '(a || b) && c'],
  ['ObjectLiteral', '() => x', 'x', '{}', '() => ({})'],
  ['BlockStatement', 'if (a) { f(); }', '{ f(); }', '{}', 'if (a) {}'],
  ['ConditionalExpression', 'switch (a) { case 1: f(); }', 'case 1: f();', 'case 1:', 'switch (a) { case 1: }'],
  ['ConditionalExpression', 'for (;;) f();', 'for (;;) f();', 'for (; false;) f();', 'for (; false;) f();'],
  ['OptionalChaining', 'a?.b?.c.d', 'a?.b?.c', 'a?.b.c', 'a?.b.c.d'],
])('a replacement by %s keeps the structure of %s', (mutator, text, original, replacement, expected) => {
  expect(applyChange(text, changeIn(text, original, replacement, mutator))).toBe(expected);
});

const ITEMS = Array.from({ length: 100 }, (_, index) => index);

test('the seed decides the sample, and a larger sample extends a smaller one', () => {
  expect(sample(ITEMS, 20, 1).slice(0, 10)).toEqual(sample(ITEMS, 10, 1));
  expect(sample(ITEMS, 10, 2)).not.toEqual(sample(ITEMS, 10, 1));
});

test('a sample larger than the list holds each item once', () => {
  expect(sample(ITEMS, 500, 1).sort((a, b) => a - b)).toEqual(ITEMS);
});
