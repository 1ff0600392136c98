import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FOUND, needing } from '../../harness/testing/needs.ts';
import { linearize, verifyOrder } from './checker.ts';

const PENDING = Number.POSITIVE_INFINITY;

/** `apply` gives the next state, or undefined if the operation cannot have had its result in this one. */
const modelOf = (initial, apply) => ({
  initial,
  key: (state) => state,
  step(state, operation) {
    const next = apply(state, operation);
    return next === undefined ? undefined : { state: next, finished: true };
  },
});

const register = modelOf('nil', (state, { name, value, to, outcome }) => {
  if (name === 'write') return value;
  if (name === 'read') return value === undefined || value === state ? state : undefined;
  if (state === value) return outcome === 'fail' ? undefined : to;
  return outcome === 'ok' ? undefined : state;
});

/** Texts that no get of the history can ever show behave alike, and so are one state. */
function textModel(history) {
  const shown = history.filter(({ name }) => name === 'get').map(({ value }) => value);
  return modelOf('', (state, { name, value }) => {
    if (name === 'get') return value === state ? state : undefined;
    const next = name === 'put' ? value : state + value;
    return shown.some((text) => text.startsWith(next)) ? next : 'never shown';
  });
}

const write = (value, invokedAt, returnedAt) => ({ name: 'write', value, invokedAt, returnedAt });
const read = (value, invokedAt, returnedAt) => ({ name: 'read', value, invokedAt, returnedAt });
const verdictOf = (...history) => linearize(register, history).verdict;

test('a read may see a write that overlaps it, but not miss one that had returned', () => {
  expect(verdictOf(read('1', 0, 3), write('1', 1, 2))).toBe('linearizable');
  expect(verdictOf(write('1', 0, 2), read('nil', 1, 3))).toBe('linearizable');
  expect(verdictOf(write('1', 0, 1), read('nil', 1, 3))).toBe('not-linearizable');
});

test('a call that never returned takes effect once, or never', () => {
  expect(verdictOf(write('1', 0, PENDING), read('nil', 1, 2))).toBe('linearizable');
  expect(verdictOf(write('1', 0, PENDING), read('nil', 1, 2), read('1', 3, 4))).toBe('linearizable');
  expect(verdictOf(write('1', 0, PENDING), read('1', 1, 2), read('nil', 3, 4))).toBe('not-linearizable');
});

test('a search that runs out of budget says unknown', () => {
  const history = [...'12345'].map((value) => write(value, 0, 1)).concat(read('6', 2, 3));
  expect(linearize(register, history, { maxConfigurations: 10 }).verdict).toBe('unknown');
  expect(linearize(register, history)).toMatchObject({ verdict: 'not-linearizable', blocked: history[5] });
});

test('the search lists exactly the orders that trying every permutation finds', () => {
  const permutations = (items) =>
    items.length === 0
      ? [[]]
      : items.flatMap((item) => permutations(items.filter((other) => other !== item)).map((rest) => [item, ...rest]));
  const operation = fc
    .tuple(fc.constantFrom(write, write, read), fc.constantFrom('1', '2'), fc.nat(5), fc.integer({ min: 1, max: 5 }))
    .map(([make, value, at, lasts]) => make(value, at, at + lasts));
  const property = fc.property(fc.array(operation, { minLength: 1, maxLength: 5 }), (history) => {
    history.sort((left, right) => left.invokedAt - right.invokedAt);
    const isLegal = (order) =>
      order.every((index, at) => {
        const before = order.slice(0, at).map((other) => history[other]);
        const { name, value, returnedAt } = history[index];
        const seesLastWrite = name === 'write' || before.findLast((other) => other.name === 'write')?.value === value;
        return seesLastWrite && before.every(({ invokedAt }) => invokedAt < returnedAt);
      });
    const pathsFrom = ({ edges }) =>
      edges.length === 0
        ? [[]]
        : edges.flatMap((edge) => pathsFrom(edge.to).map((rest) => [history.indexOf(edge.operation), ...rest]));
    const orders = permutations([...history.keys()]);
    const { nodes } = linearize(register, history, { all: true });
    expect(nodes === undefined ? [] : pathsFrom(nodes[0]).sort()).toEqual(orders.filter(isLegal).sort());
    expect(orders.filter((order) => verifyOrder(register, history, order))).toEqual(orders.filter(isLegal));
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

/** `parse` gives a line's process, its type, and the operation's fields. */
function readHistory(path, parse) {
  const history = [];
  const open = new Map();
  readFileSync(path, 'utf8')
    .split('\n')
    .forEach((line, at) => {
      if (line.trim() === '') return;
      const [process, type, fields] = parse(line);
      if (type === 'invoke') {
        history.push({ ...fields, invokedAt: at, returnedAt: PENDING });
        open.set(process, history.at(-1));
      } else if (type !== 'info') Object.assign(open.get(process), fields, { returnedAt: at, outcome: type });
    });
  return history;
}

const LINEARIZABLE_ETCD = [2, 5, 7, 18, 25, 31, 38, 45, 48, 49, 51, 53, 56, 67, 75, 76, 80, 87, 92, 98, 100, 101, 102];

needing('corpus')("the checker gives the published verdict on all 108 of Porcupine's histories (long)", () => {
  const filesIn = (folder) =>
    readdirSync(join(FOUND.corpus, 'porcupine', folder)).map((name) => [
      name,
      join(FOUND.corpus, 'porcupine', folder, name),
    ]);
  const [found, published] = [{}, {}];
  for (const [file, path] of filesIn('jepsen')) {
    const history = readHistory(path, (line) => {
      const [, process, type, name, value, to] = /- (\d+)\s+:(\w+)\s+:(\w+)\s+\[?([^\s\]]+)\s*(\d+)?/.exec(line);
      return [process, type, { name, value: name === 'read' && type !== 'ok' ? undefined : value, to }];
    });
    if (history.length === 0) continue;
    found[file] = linearize(register, history).verdict === 'linearizable';
    published[file] = LINEARIZABLE_ETCD.includes(Number(/\d+/.exec(file)[0]));
  }
  for (const [file, path] of filesIn('kv')) {
    const history = readHistory(path, (line) => {
      const [, process, type, name, key, value] =
        /:process (\d+), :type :(\w+), :f :(\w+), :key "(.*)", :value (?:nil|"(.*)")/.exec(line);
      return [process, type, { name, key, value }];
    });
    const parts = [...new Set(history.map(({ key }) => key))].map((key) =>
      history.filter((other) => other.key === key),
    );
    found[file] = parts.every((part) => linearize(textModel(part), part).verdict === 'linearizable');
    published[file] = file.includes('-ok');
  }
  expect(Object.keys(found)).toHaveLength(108);
  expect(found).toEqual(published);
});
