import { spawnSync } from 'node:child_process';
import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Random } from '../../../engine/sim/random.ts';
import { filesIn, powercut, scratch, startPowercut, until } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { plant } from '../../testing/plant.ts';
import { Checkpoint, lastCheckpoint } from './checkpoint.ts';

const PARTIAL = 'powercut-out/partial-report.json';
const untimed = ({ timing, ...rest }) => rest;

function reportAt(...parts) {
  try {
    return JSON.parse(readFileSync(join(...parts), 'utf8'));
  } catch (error) {
    // A file that is there must be whole.
    if (error.code !== 'ENOENT') throw error;
  }
}

test('a run that is killed at random moments, and resumed each time, gives the report of an unbroken run (long)', async () => {
  // Only so that the kills fall between many checkpoints.
  const cli = await plant(
    'harness/campaign/run/run.ts',
    '{ first: 1000, longest: 10_000 }',
    '{ first: 5, longest: 20 }',
  );
  const args = ['run', '--seeds', '150', '--ops', '10', '--break', 'orphan-list', '--keep-going', '--json', 'r.json'];
  const unbroken = powercut(args);
  const cwd = scratch();
  const random = new Random(1, 'kills');
  const progress = (report = reportAt(cwd, 'r.json')) =>
    report && report.totals.seeds + report.failures.filter(({ explanation }) => explanation).length;
  const killedAt = [];
  for (let status = null; status === null; ) {
    const { child, ended } = startPowercut(killedAt.length === 0 ? args : [...args, '--resume'], { cwd, cli });
    // Some are killed as they start, and the others once they have got further.
    const goal = killedAt.length === 0 ? 0 : killedAt.at(-1) + random.pick([0, 1, 30]);
    await until(() => child.exitCode !== null || progress() >= goal);
    await setTimeout(random.below(60));
    child.kill('SIGKILL');
    status = await ended;
    if (status === null) killedAt.push(progress());
    else expect(status).toBe(1);
  }
  expect(new Set(killedAt).size).toBeGreaterThan(2);
  const report = reportAt(cwd, 'r.json');
  expect(untimed(report)).toEqual(untimed(reportAt(unbroken.cwd, 'r.json')));
  for (const { repro } of report.failures) expect(reportAt(cwd, repro)).toEqual(reportAt(unbroken.cwd, repro));
});

test.each([
  [PARTIAL, []],
  ['r.json', ['--json', 'r.json']],
])("after SIGKILL, %s holds this run's progress, and not an older run's report", async (place, flags) => {
  const cwd = scratch();
  powercut(['run', '--seeds', '2', '--json', place, '--junit', 'j.xml'], { cwd });
  const { child, ended } = startPowercut(['run', '--seeds', '1e8', '--jobs', '1', '--junit', 'j.xml', ...flags], {
    cwd,
  });
  await until(() => reportAt(cwd, place)?.totals.seeds > 2);
  child.kill('SIGKILL');
  await ended;
  expect(readFileSync(join(cwd, 'j.xml'), 'utf8')).toContain('errors="1"');
  const { seeds } = reportAt(cwd, place).totals;
  const resumed = powercut(['run', '--resume', '--time', '1ms', ...flags], { cwd });
  expect(resumed.status).toBe(3);
  expect(resumed.stdout).toContain(`Not run: seeds ${seeds + 1}..100000000`);
});

test.each([[[]], [['--json', 'r.json']], [['--resume', '--json', 'r.json']]])(
  'run %j leaves nothing to resume at its end (long)',
  (flags) => {
    const { cwd } = powercut(['run', '--seeds', '20', '--time', '1ms']);
    expect(reportAt(cwd, PARTIAL).verdict).toBe('incomplete');
    expect(powercut(['run', '--seeds', '20', ...flags], { cwd }).status).toBe(0);
    expect(powercut(['run', '--resume'], { cwd })).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('no such file'),
    });
  },
);

needing('linux')(
  'a run that is killed before its first checkpoint leaves the older report, but not to be taken for its own (long)',
  async () => {
    const { cwd } = powercut(['run', '--seeds', '1', '--json', 'r.json']);
    const older = reportAt(cwd, 'r.json');
    expect(powercut(['run', '--workload', 'absent', '--json', 'r.json'], { cwd }).status).toBe(2);
    expect([filesIn(cwd), reportAt(cwd, 'r.json')]).toEqual([['r.json'], older]);
    // It waits for ever to read this workload.
    spawnSync('mkfifo', ['slow'], { cwd });
    const { child, ended } = startPowercut(['run', '--workload', 'slow', '--json', 'r.json'], { cwd });
    await until(() => filesIn(cwd).length > 2);
    child.kill('SIGKILL');
    await ended;
    for (const args of [
      ['run', '--resume', '--json', 'r.json'],
      ['run', '--resume', 'r.json'],
      ['merge', 'r.json'],
    ])
      expect(powercut(args, { cwd })).toMatchObject({
        status: 2,
        stderr: expect.stringContaining('not from the last run'),
      });
    expect(powercut(['run', '--seeds', '1', '--json', 'r.json'], { cwd }).status).toBe(0);
    expect(filesIn(cwd)).toEqual(['r.json', 'slow']);
  },
);

test('--resume FILE, given again, carries on from the last try and leaves FILE as it was', () => {
  const { cwd } = powercut(['run', '--seeds', '1e8', '--time', '1ms', '--jobs', '1', '--json', 'first.json']);
  const before = readFileSync(join(cwd, 'first.json'), 'utf8');
  const resume = (time) =>
    powercut(['run', '--resume', 'first.json', '--time', time, '--jobs', '1', '--json', '-'], { cwd }).json().totals
      .seeds;
  const second = resume('1s');
  expect(second).toBeGreaterThan(JSON.parse(before).totals.seeds + 1);
  expect(resume('1ms')).toBeGreaterThanOrEqual(second);
  expect(readFileSync(join(cwd, 'first.json'), 'utf8')).toBe(before);
});

test('a run that passes leaves no folder behind', () => {
  expect(filesIn(powercut(['run', '--seeds', '1', '--out', 'a/b']).cwd)).toEqual([]);
});

test('a bare --resume takes the newer of the two places', () => {
  const out = scratch();
  const paths = [join(out, 'r.json'), join(out, 'partial-report.json')];
  for (const newer of paths) {
    for (const path of paths) writeFileSync(path, '');
    utimesSync(newer, 4e9, 4e9);
    expect(lastCheckpoint({ json: paths[0], out })).toBe(newer);
  }
});

test('a run neither replaces nor removes the checkpoint of a later one that shares --out', () => {
  const out = scratch();
  const begin = (seeds) => {
    const checkpoint = new Checkpoint({ out });
    checkpoint.setStaleAside();
    checkpoint.save({ config: { seeds } });
    return checkpoint;
  };
  const [first, second] = [begin('1..1'), begin('1..2')];
  first.save({ config: { seeds: '1..1' } });
  expect([first, second].map(({ path }) => reportAt(path).config.seeds)).toEqual(['1..1', '1..2']);
  expect(() => lastCheckpoint({ out })).toThrow(/Several runs.*partial-report-\w{8}\.json, .*partial-report\.json/);
  first.remove();
  expect(filesIn(out)).toEqual(['.partial-report.json.old', 'partial-report.json']);
});
