import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { validate } from '../io/schemas.ts';
import { CLI, powercut, scratch } from '../testing/cli.ts';
import { runCampaign } from './campaign.ts';
import { planOf, resumedPlan } from './plan.ts';

const untimed = ({ timing, ...rest }) => rest;

test('with --json -, standard output is a valid report and nothing else', () => {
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

test('a run stops at the lowest failing seed, however many workers are ahead of it', () => {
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

test('an interrupted run resumes to the report of an uninterrupted one', async () => {
  const config = { seeds: 60, jobs: 1, break: 'orphan-list', keepGoing: true, out: scratch() };
  const controller = new AbortController();
  const onProgress = ({ done }) => done >= 5 && controller.abort();
  const partial = await runCampaign(planOf(config, []), { signal: controller.signal, onProgress });
  expect(partial.remaining).toEqual([{ first: partial.totals.seeds + 1, last: 60 }]);
  const resumed = await runCampaign(resumedPlan('partial', partial, { out: config.out }, []));
  expect(untimed(resumed)).toEqual(untimed(await runCampaign(planOf(config, []))));
  expect(() => resumedPlan('partial', partial, { options: 'data=journal' }, [])).toThrow(/options is "data=ordered"/);
});

test("another version's partial report resumes by running all its seeds again, and says so", () => {
  const frozen = fileURLToPath(new URL('fixtures/partial-0.1.0.json', import.meta.url));
  const { status, stderr, json } = powercut(['run', '--resume', frozen, '--json', '-']);
  expect(status).toBe(0);
  expect(stderr).toContain('0.1.0');
  expect(untimed(json())).toEqual(untimed(powercut(['run', '--seeds', '40', '--json', '-']).json()));
});

test.each(['SIGINT', 'SIGTERM'])('%s leaves a valid partial report that --resume continues', async (signal) => {
  const cwd = scratch();
  const child = spawn(
    process.execPath,
    [CLI, 'run', '--seeds', '100000000', '--break', 'orphan-list', '--keep-going'],
    { cwd, stdio: 'ignore' },
  );
  // A repro file shows that the run is under way.
  while (!existsSync(join(cwd, 'powercut-out'))) await setTimeout(20);
  child.kill(signal);
  expect((await once(child, 'exit'))[0]).toBe(1);
  const partial = JSON.parse(readFileSync(join(cwd, 'powercut-out/partial-report.json'), 'utf8'));
  expect(validate('report', partial)).toBeUndefined();
  expect(partial.remaining).toEqual([{ first: partial.totals.seeds + 1, last: 100_000_000 }]);
  const resumed = powercut(['run', '--resume', '--time', '1ms', '--json', '-'], { cwd }).json();
  expect(resumed.failures.map(({ seed }) => seed)).toEqual(partial.failures.map(({ seed }) => seed));
  expect(resumed.failures[0].explanation).toBeDefined();
});

test('a time limit that cuts the asked seeds short is incomplete, and says how to continue', () => {
  const { status, stdout, stderr } = powercut(['run', '--seeds', '100000000', '--time', '200ms']);
  expect(status).toBe(3);
  expect(stdout).toMatch(/Not run: seeds \d+\.\.100000000/);
  expect(stderr).toMatch(/powercut run --resume \/.*partial-report.json/);
});

test('a run that only time limits passes once it has run some seeds, and not before', async () => {
  const plan = planOf({ time: '1ms', out: scratch() }, []);
  const empty = await runCampaign(plan);
  expect(empty).toMatchObject({ verdict: 'incomplete', totals: { seeds: 0 } });
  let report = empty;
  for (let millis = 500; report.totals.seeds === 0; millis *= 2)
    report = await runCampaign({ ...plan, timeMillis: millis });
  expect(report).toMatchObject({ verdict: 'pass', remaining: [], config: { seeds: '1..' } });
});

test.each([1, 2])(
  'a worker that dies or hangs is reported with its seed, and the rest still run: %i jobs',
  async (jobs) => {
    const plan = planOf({ seeds: 100, jobs, keepGoing: true, seedTimeout: '2s', out: scratch() }, []);
    const report = await runCampaign(plan, {
      jobsModule: new URL('testing/treacherous-jobs.mjs', import.meta.url).href,
    });
    expect(report.verdict).toBe('incomplete');
    expect(report.faults).toEqual([
      { seed: 40, message: expect.stringContaining('died') },
      { seed: 70, message: expect.stringContaining('hung') },
    ]);
    expect(report.totals).toMatchObject({ seeds: 100, exhaustiveSeeds: 98 });
  },
);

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
