import { expect, test } from 'vitest';
import { Stuck } from './errors.ts';
import { Lock } from './lock.ts';
import { Random } from './random.ts';
import { preemptedAt, Scheduler } from './scheduler.ts';

function runAll(seed, tasks, pacing = { preemptChance: 0.05 }) {
  const scheduler = new Scheduler(new Random(seed, 'schedule'), pacing);
  let running = tasks.length;
  for (const task of tasks) scheduler.spawn(task, () => running--);
  scheduler.runUntil(() => running === 0);
  return scheduler.nowMicros;
}

function interleaving(seed, lock, pacing) {
  let steps = '';
  function* task(name) {
    if (lock) yield* lock.acquire();
    for (let step = 0; step < 5; step++) {
      steps += name;
      yield;
    }
    lock?.release();
  }
  const micros = runAll(seed, [...'abc'].map(task), pacing);
  return `${steps} ${micros}`;
}

const SEEDS = Array.from({ length: 20 }, (_, seed) => seed);

test('a seed fixes the interleaving and the clock, and other seeds give others', () => {
  const runs = SEEDS.map((seed) => interleaving(seed));
  expect(SEEDS.map((seed) => interleaving(seed))).toEqual(runs);
  expect(new Set(runs.map((run) => run.split(' ')[0])).size).toBeGreaterThan(15);
});

test('a lock keeps its holders apart, in an order that the seed picks', () => {
  const runs = SEEDS.map((seed) => interleaving(seed, new Lock()));
  for (const run of runs) expect(run).toMatch(/^(a{5}|b{5}|c{5}){3} /);
  expect(new Set(runs.map((run) => run[0])).size).toBe(3);
});

test('tasks that wait for each other are reported as a deadlock', () => {
  const [left, right] = [new Lock(), new Lock()];
  function* task(first, second) {
    yield* first.acquire();
    yield 100_000;
    yield* second.acquire();
  }
  expect(() => runAll(1, [task(left, right), task(right, left)])).toThrow(
    new Stuck('deadlock: every task waits for another'),
  );
});

test('the streams of one seed differ, and each repeats', () => {
  const draw = (stream) => new Random(1, stream).below(2 ** 30);
  expect(draw('disk')).toBe(draw('disk'));
  expect(draw('disk')).not.toBe(draw('schedule'));
});

test('with priorities, one task often makes all its steps between two steps of another', () => {
  const isNested = (run) => /([abc]).*(?!\1)([abc])\2{4}.*\1/.test(run);
  const nested = (priorityChance) =>
    Array.from({ length: 200 }, (_, seed) =>
      interleaving(seed, undefined, { preemptChance: 0, priorityChance }),
    ).filter(isNested);
  expect(nested(0.15).length).toBeGreaterThan(10 + 5 * nested(0).length);
});

test('a task is held at the chosen preemption point, and a sleep is none', () => {
  let steps = '';
  function* held() {
    for (const name of 'abcd') {
      steps += name;
      yield name === 'a' ? 1 : undefined;
    }
  }
  function* other() {
    yield 1000;
    steps += '-';
  }
  runAll(1, [preemptedAt(2, held()), other()], { preemptChance: 0 });
  expect(steps).toBe('abc-d');
});

test('yielding a subtask gives the schedule that delegating to it does, with a chosen preemption too', () => {
  const run = (seed, delegates) => {
    let steps = '';
    function* nested(name, depth) {
      for (let step = 0; step < 2; step++) {
        steps += name + depth;
        if (depth === 0) yield;
        else if (delegates) yield* nested(name, depth - 1);
        else yield nested(name, depth - 1);
      }
    }
    const micros = runAll(seed, [preemptedAt(seed % 10, nested('a', 2)), nested('b', 2)]);
    return `${steps} ${micros}`;
  };
  expect(SEEDS.map((seed) => run(seed, false))).toEqual(SEEDS.map((seed) => run(seed, true)));
});
