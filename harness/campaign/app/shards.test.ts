import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { validate } from '../../input/validate.ts';
import { powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { runApp, runProgram, scenario } from '../../testing/scenarios.ts';

const fixture = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));

/** Six pages are overwritten, so one moment has 64 mixtures. */
const mixing = (check) =>
  scenario({
    setup: "fs.writeFileSync(f, 'a'.repeat(6 * 4096))",
    run: "fs.writeFileSync(f, 'b'.repeat(6 * 4096), { flag: 'r+' })",
    check: `const pages = fs.readFileSync(f, 'utf8').replace(/(.).{4095}/g, '$1'); ${check}`,
  });

function saved(report) {
  const path = join(scratch(), 'report.json');
  writeFileSync(path, JSON.stringify(report));
  return path;
}

const shardOf = (path, shard, more) => runApp(path, { options: 'data=ordered', out: scratch(), shard, ...more });
const merge = (...reports) => powercut(['merge', ...reports.map(saved), '--json', '-']);

test('shards share out the mixtures of one moment, and pass only all together (long)', async () => {
  const path = mixing('');
  const shards = await Promise.all(['1/3', '2/3', '3/3'].map((shard) => shardOf(path, shard)));
  for (const { totals } of shards) expect(totals.checkRuns).toBeLessThan(40);
  const whole = merge(...shards);
  expect([whole.status, validate('app-report', whole.json()), whole.json().shard]).toEqual([0, undefined, undefined]);
  expect(whole.json().totals).toMatchObject({ seeds: 1, exhaustiveSeeds: 1 });
  const part = merge(shards[0], shards[2]);
  expect([part.status, part.stderr]).toEqual([3, expect.stringContaining('missing shard 2/3')]);
  expect(merge(shards[0], shards[0])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('both are shard 1/3'),
  });
  const edited = { ...shards[1], modes: [{ ...shards[1].modes[0], verdict: 'incomplete' }] };
  expect(merge(shards[0], edited).stderr).toContain('does not match');
});

test('the one failing mixture is in one shard, and fails the merged report (long)', async () => {
  const path = mixing("assert.notEqual(pages, 'babbab')");
  const shards = await Promise.all(['1/2', '2/2'].map((shard) => shardOf(path, shard, { failFast: true })));
  expect(shards.map(({ verdict }) => verdict).sort()).toEqual(['fail', 'pass']);
  const { status, json } = merge(...shards);
  expect([status, json().failures.length, json().modes[0].verdict]).toEqual([1, 1, 'fail']);
});

test('shards of different calls or options are not merged, but those of a saved recording are (long)', async () => {
  const path = scenario({ run: "fs.writeFileSync(f, (await import('node:crypto')).randomUUID())" });
  const [first, second, quick] = await Promise.all([
    shardOf(path, '1/2'),
    shardOf(path, '2/2'),
    shardOf(path, '2/2', { quick: true }),
  ]);
  expect(merge(first, second)).toMatchObject({ status: 2, stderr: expect.stringContaining('--save-recording') });
  expect(merge(first, quick)).toMatchObject({ status: 2, stderr: expect.stringContaining('their options') });
  const recording = join(scratch(), 'recording.json');
  const saving = await shardOf(path, '1/2', { saveRecording: recording });
  expect(merge(saving, await shardOf(path, '2/2', { recording })).status).toBe(0);
  await expect(shardOf(path, '2/2', { recording, seeds: 2 })).rejects.toThrow('has no seed 2');
});

test('shards share out the faults (long)', async () => {
  const path = scenario({ run: "for (const name of 'abcd') fs.writeFileSync(f + name, name)" });
  const reports = await Promise.all(
    [undefined, '1/2', '2/2'].map((shard) => shardOf(path, shard, { faults: 'enospc', quick: true })),
  );
  const { status, json } = merge(reports[1], reports[2]);
  expect([status, json().totals.faultRuns]).toEqual([0, reports[0].totals.faultRuns]);
  expect(reports[1].totals.faultRuns).toBeLessThan(reports[0].totals.faultRuns);
});

needing('strace')('a recording of format 1 is searched without its program, and only for that program', async () => {
  const program = ['sh', '-c', 'echo new >t; mv t f; echo saved'];
  const options = {
    setup: 'echo old >f',
    check: 'grep -q -e old -e new f',
    recording: fixture('recording-1.json'),
    out: scratch(),
  };
  const { verdict, notes } = await runProgram(program, { ...options, failFast: true });
  expect([verdict, notes]).toEqual(['fail', [expect.stringContaining('saved recording')]]);
  await expect(runProgram(['true'], options)).rejects.toThrow('recorded with another program');
  await expect(runProgram(program, { ...options, setup: ':' })).rejects.toThrow('recorded with another setup');
  await expect(runProgram(program, { ...options, recording: fixture('exec-repro-1.json') })).rejects.toThrow(
    'not a saved recording',
  );
});

test('shard reports of format 1 are merged, and a report that is no shard is not', () => {
  const { status, stdout } = powercut(['merge', fixture('shard-1-of-2.json'), fixture('shard-2-of-2.json')]);
  expect([status, stdout]).toEqual([0, expect.stringMatching(/^PASS/m)]);
  expect(JSON.parse(readFileSync(fixture('shard-1-of-2.json'), 'utf8')).shard).toMatchObject({ index: 1, count: 2 });
  expect(powercut(['merge', fixture('exec-report-1.json')])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('not the report of a --shard'),
  });
});

test('shards of a search on the simulated disk are merged too', async () => {
  const path = scenario({
    run: "fs.writeFileSync(f, 'a'.repeat(1500))",
    check: 'fs.existsSync(f) && fs.readFileSync(f)',
  });
  const shards = await Promise.all(['1/2', '2/2'].map((shard) => shardOf(path, shard, { blockSize: 1024 })));
  expect(merge(...shards).status).toBe(0);
});

test('no fault is blamed for a failure that another shard found without one', async () => {
  const path = mixing("assert.notEqual(pages, 'babbab')");
  const shards = await Promise.all(['1/2', '2/2'].map((shard) => shardOf(path, shard, { failFast: true })));
  const [{ failures }, passing] = shards.toSorted((left, right) => right.failures.length - left.failures.length);
  const fault = { kind: 'enospc', call: 'write g 0+1', number: 1, lasts: false, needsCrash: true, text: '' };
  const blaming = {
    ...passing,
    verdict: 'fail',
    modes: [{ ...passing.modes[0], verdict: 'fail' }],
    failures: [{ ...failures[0], fault }],
  };
  expect(
    merge(
      shards.find((each) => each !== passing),
      blaming,
    ).json().failures,
  ).toEqual(failures);
});
