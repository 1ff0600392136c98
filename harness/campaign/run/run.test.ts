import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { validate } from '../../input/validate.ts';
import { CLI, filesIn, powercut, scratch, until } from '../../testing/cli.ts';
import { plant } from '../../testing/plant.ts';
import { digestOf, planOf, resumedPlan } from './plan.ts';
import { runSeeds } from './run.ts';

const untimed = ({ timing, ...rest }) => rest;

test('with --json -, standard output is a valid report and nothing else (long)', () => {
  const { status, json, stderr } = powercut(['run', '--seeds', '11..40', '--json', '-']);
  expect(status).toBe(0);
  expect(validate('report', json())).toBeUndefined();
  expect(json()).toMatchObject({
    verdict: 'pass',
    done: [{ first: 11, last: 40 }],
    totals: { seeds: 30, exhaustiveSeeds: 30 },
  });
  expect(stderr).toContain('PASS');
  expect(stderr).not.toContain('\x1b');
});

test('a run stops at the lowest failing seed, however many workers are ahead of it (long)', () => {
  const [one, many] = ['1', '3'].map((jobs) =>
    powercut(['run', '--break', 'orphan-list', '--jobs', jobs, '--json', '-']),
  );
  expect(one.status).toBe(1);
  expect(untimed(many.json())).toEqual(untimed(one.json()));
  const { failures, totals, remaining } = one.json();
  expect(totals).toMatchObject({ seeds: failures[0].seed, failingSeeds: 1 });
  expect(remaining).toEqual([{ first: failures[0].seed + 1, last: 1000 }]);
});

test('a budget that runs out gives exit code 3, never a pass', () => {
  const { status, json } = powercut(['run', '--seeds', '3', '--max-states', '2', '--json', '-']);
  expect(status).toBe(3);
  expect(json().verdict).toBe('incomplete');
  expect(json().incomplete.map(({ seed }) => seed)).toEqual([1, 2, 3]);
});

test('an interrupted run resumes to the report of an uninterrupted one (long)', async () => {
  const config = { seeds: 60, jobs: 1, break: 'orphan-list', keepGoing: true, out: scratch() };
  const controller = new AbortController();
  const onProgress = ({ done }) => done >= 5 && controller.abort();
  const partial = await runSeeds(planOf(config, []), { signal: controller.signal, onProgress });
  expect(partial.remaining).toEqual([{ first: partial.totals.seeds + 1, last: 60 }]);
  const resumed = await runSeeds(resumedPlan('partial', partial, { out: config.out }, []));
  expect(untimed(resumed)).toEqual(untimed(await runSeeds(planOf(config, []))));
  expect(() => resumedPlan('partial', partial, { options: 'data=journal' }, [])).toThrow(/options is "data=ordered"/);
});

test("another version's partial report resumes by running all its seeds again, and says so (long)", () => {
  const frozen = fileURLToPath(new URL('fixtures/partial-0.1.0.json', import.meta.url));
  const { status, stderr, json } = powercut(['run', '--resume', frozen, '--json', '-']);
  expect(status).toBe(0);
  expect(stderr).toContain('0.1.0');
  expect(untimed(json())).toEqual(untimed(powercut(['run', '--seeds', '40', '--json', '-']).json()));
});

test.each(['SIGINT', 'SIGTERM', 'SIGHUP'])(
  '%s leaves a valid partial report that --resume continues (long)',
  async (signal) => {
    const cwd = scratch();
    const child = spawn(
      process.execPath,
      [CLI, 'run', '--seeds', '100000000', '--break', 'orphan-list', '--keep-going'],
      { cwd, stdio: 'ignore' },
    );
    // A repro file shows that the run is under way.
    await until(() => filesIn(cwd, 'powercut-out').some((name) => name.startsWith('seed-')));
    child.kill(signal);
    expect((await once(child, 'exit'))[0]).toBe(1);
    const partial = JSON.parse(readFileSync(join(cwd, 'powercut-out/partial-report.json'), 'utf8'));
    expect(validate('report', partial)).toBeUndefined();
    expect(partial.remaining).toEqual([{ first: partial.totals.seeds + 1, last: 100_000_000 }]);
    const resumed = powercut(['run', '--resume', '--time', '1ms', '--json', '-'], { cwd }).json();
    expect(resumed.failures.map(({ seed }) => seed)).toEqual(partial.failures.map(({ seed }) => seed));
    expect(resumed.failures[0].explanation).toBeDefined();
  },
);

test('a partial report of the first release resumes with its workloads, whose digests have changed', () => {
  const cwd = scratch();
  const frozen = JSON.parse(readFileSync(new URL('fixtures/partial-0.1.0.json', import.meta.url), 'utf8'));
  const workloads = [{ name: 'revoke', digest: '0123456789abcdef' }];
  const named = (ranges) => ranges.map((range) => ({ ...range, workload: 'revoke' }));
  const partial = {
    ...frozen,
    config: { ...frozen.config, workloads },
    done: named(frozen.done),
    remaining: named(frozen.remaining),
  };
  writeFileSync(join(cwd, 'old.json'), JSON.stringify(partial));
  const resume = (workload) =>
    powercut(['run', '--resume', 'old.json', '--workload', workload, '--json', '-'], { cwd });
  expect(resume('revoke').json()).toMatchObject({ verdict: 'pass', totals: { seeds: 40 } });
  expect(resume('escape')).toMatchObject({ status: 2, stderr: expect.stringContaining('the workloads differ') });
});

test('the order of keys does not change the digest of a workload, but that of calls does', () => {
  const [mkdir, sync] = [{ op: 'mkdir', path: '/d' }, { op: 'sync' }];
  const digest = digestOf({ name: 'w', processes: [[mkdir, sync]] });
  expect(digestOf({ processes: [[{ path: '/d', op: 'mkdir' }, sync]], name: 'w' })).toBe(digest);
  expect(digestOf({ name: 'w', processes: [[sync, mkdir]] })).not.toBe(digest);
});

test('an empty shard says that it tested nothing, and merges into a pass', () => {
  const cwd = scratch();
  const shard = (index) =>
    powercut(['run', '--seeds', '1', '--shard', `${index}/2`, '--json', `${index}.json`, '--markdown', '-'], { cwd });
  const [full, empty] = [shard(1), shard(2)];
  expect(full.stderr).toMatch(/^PASS {2}1 seed,/);
  expect(empty).toMatchObject({ status: 0, stderr: expect.stringMatching(/^EMPTY {2}nothing was tested/) });
  expect(empty.stdout + empty.stderr).not.toContain('PASS');
  expect(powercut(['merge', '1.json', '2.json'], { cwd }).stdout).toMatch(/^PASS {2}1 seed,/);
});

test('a time limit that cuts the asked seeds short is incomplete, and says how to continue', () => {
  const { status, stdout, stderr } = powercut(['run', '--seeds', '100000000', '--time', '200ms']);
  expect(status).toBe(3);
  expect(stdout).toMatch(/Not run: seeds \d+\.\.100000000/);
  expect(stderr).toMatch(/powercut run --resume \/.*partial-report.json/);
});

test('a run that only time limits passes once it has run some seeds, and not before', async () => {
  const plan = planOf({ time: '1ms', out: scratch() }, []);
  const empty = await runSeeds(plan);
  expect(empty).toMatchObject({ verdict: 'incomplete', totals: { seeds: 0 } });
  let report = empty;
  for (let millis = 500; report.totals.seeds === 0; millis *= 2)
    report = await runSeeds({ ...plan, timeMillis: millis });
  expect(report).toMatchObject({ verdict: 'pass', remaining: [], config: { seeds: '1..' } });
});

test('a worker that dies or hangs is reported with its seed, and the rest still run (long)', async () => {
  const treachery = 'if (seed === 40) process.exit(1); while (seed === 70); if (seed === 80) throw new Error("oops");';
  const cli = await plant(
    'harness/campaign/run/jobs.ts',
    'const { trial, result, states }',
    `${treachery} const { trial, result, states }`,
  );
  const run = (...args) =>
    powercut(['run', '--keep-going', '--seed-timeout', '1500ms', '--ops', '5', '--json', '-', ...args], { cli });
  const faults = [
    { seed: 40, message: expect.stringContaining('died') },
    { seed: 70, message: expect.stringContaining('hung') },
    { seed: 80, message: expect.stringContaining('oops') },
  ];
  for (const jobs of ['1', '2']) {
    const { status, json } = run('--seeds', '31..90', '--jobs', jobs);
    expect(status).toBe(4);
    expect(json()).toMatchObject({ verdict: 'incomplete', faults, totals: { seeds: 60, exhaustiveSeeds: 57 } });
  }
  // So few seeds begin on the main thread.
  expect(run('--seeds', '69..71').json()).toMatchObject({ faults: [faults[1]], totals: { exhaustiveSeeds: 2 } });
});

test.each([
  [['run', '--seeds', '0'], 'Bad seeds "0"'],
  [['run', '--seeds', '9..3'], 'Bad seeds'],
  [['run', '--shard', '0/3'], 'I from 1 to N'],
  [['run', '--time', 'soon'], 'Bad duration'],
  [['run', '--break', 'revok'], 'Did you mean "revoke"?'],
  [['run', '-o', 'data=jornal'], 'Did you mean "data=journal"?'],
  [['run', '--jobs', '0'], 'whole number from 1'],
  [['run', '--sedes', '3'], 'Did you mean --seeds?'],
  [['run', '--json', '-', '--junit', '-'], 'another output'],
  [['run', '--out', '/dev/null/repros'], 'Cannot write'],
  [['run', '--resume'], 'no such file'],
  [['replay', 'absent.json'], 'no such file'],
])('bad usage exits 2 and names the cause: %j', (args, message) => {
  const { status, stderr, stdout } = powercut(args);
  expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
  expect(stderr).toContain(message);
  expect(stderr).not.toMatch(/^\s+at /m);
});
