import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { CLI, powercut, scratch } from '../../testing/cli.ts';
import { FOUND, needing } from '../../testing/needs.ts';
import { sizeOf, union } from './cases.ts';
import { planOf } from './plan.ts';

const untimed = ({ timing, ...rest }) => JSON.stringify(rest);
const SHARDS = ['1.json', '2.json', '3.json'];

describe.each([
  ['passing', ['--seeds', '30', '-o', 'data=writeback']],
  ['failing', ['--seeds', '15', '--break', 'orphan-list', '--keep-going']],
])('a %s configuration', (name, flags) => {
  const runWith = (...more) => powercut(['run', ...flags, '--json', '-', ...more]).json();
  let single;
  beforeAll(() => {
    single = runWith('--jobs', '1');
  });

  test('gives the same JSON with one job and with two (long)', () => {
    expect(single.verdict).toBe(name === 'passing' ? 'pass' : 'fail');
    expect(untimed(runWith('--jobs', '2'))).toBe(untimed(single));
  });

  needing('parallel')('gives the same JSON from three merged shards that GNU parallel ran (long)', () => {
    const cwd = scratch();
    const command = [process.execPath, CLI, 'run', ...flags, '--jobs', '1', '--shard', '{}/3', '--json', '{}.json'];
    spawnSync(FOUND.parallel, ['--quote', ...command, ':::', '1', '2', '3'], { cwd });
    expect(untimed(powercut(['merge', ...SHARDS.toReversed(), '--json', '-'], { cwd }).json())).toBe(untimed(single));
  });
});

describe('merge', () => {
  const cwd = scratch();
  const merge = (...args) => powercut(['merge', ...args], { cwd });
  const altered = (change) => {
    const report = JSON.parse(readFileSync(join(cwd, '2.json'), 'utf8'));
    change(report);
    writeFileSync(join(cwd, 'altered.json'), JSON.stringify(report));
    return 'altered.json';
  };
  beforeAll(() => {
    for (const index of [1, 2, 3])
      powercut(['run', '--seeds', '9', '--shard', `${index}/3`, '--json', `${index}.json`], { cwd });
  });

  test('names a missing shard and is incomplete until that shard is added', () => {
    const { status, stderr, stdout } = merge('1.json', '3.json', '--json', 'most.json');
    expect(status).toBe(3);
    expect(stderr).toContain('missing shard 2/3');
    expect(stdout).toContain('Not run: seeds 4..6');
    expect(merge('most.json', '2.json').status).toBe(0);
  });

  test.each([
    [
      'a shard given twice',
      (report) => Object.assign(report, JSON.parse(readFileSync(join(cwd, '1.json')))),
      'both are shard 1/3',
    ],
    ['overlapping seeds', (report) => Object.assign(report, { done: [{ first: 3, last: 5 }] }), 'overlap in seed 3'],
    ['another version', (report) => Object.assign(report, { version: '0.0.1' }), 'and 0.0.1'],
    ['another config', (report) => Object.assign(report.config, { torn: true }), 'torn is false in one and true'],
    ['another number of shards', (report) => Object.assign(report.shard, { count: 4 }), 'the other of 4'],
    [
      'totals that hide a seed',
      (report) => Object.assign(report.totals, { exhaustiveSeeds: 2 }),
      'totals do not match',
    ],
  ])('refuses %s', (_, change, message) => {
    const { status, stderr } = merge('1.json', altered(change), '3.json');
    expect(status).toBe(2);
    expect(stderr).toContain(message);
  });

  test.each(['report-v1.json', 'report-v1-0.2.0.json'])('opens %s whole', (name) => {
    const frozen = fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));
    expect(merge(frozen, '--json', '-').json()).toEqual(JSON.parse(readFileSync(frozen, 'utf8')));
  });
});

test('shards cover every seed exactly once, and are as even as they can be', () => {
  const property = fc.property(
    fc.integer({ min: 1, max: 2 ** 32 - 1 }),
    fc.integer({ min: 1, max: 40 }),
    (seeds, count) => {
      const { cases } = planOf({ seeds }, []);
      const spans = Array.from({ length: count }, (_, at) => cases.shard({ index: at + 1, count }));
      expect(union(spans)).toEqual([cases.all]);
      expect(sizeOf(spans)).toBe(seeds);
      const sizes = spans.map((span) => sizeOf([span]));
      expect(Math.max(...sizes) - Math.min(...sizes)).toBeLessThanOrEqual(1);
    },
  );
  fc.assert(property, { seed: 1 });
});
