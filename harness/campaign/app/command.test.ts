import { spawnSync } from 'node:child_process';
import fs, { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { assertAppPasses } from '../../index.ts';
import { powercut, scratch } from '../../testing/cli.ts';
import { example, scenario } from '../../testing/scenarios.ts';
import { schemaErrors } from '../../testing/schemas.ts';

const fixture = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));

const RANDOM_NAMES = {
  setup: "fs.writeFileSync(f, 'old');",
  run: `const temporary = f + Math.random(); console.log('noise'); fs.writeSync(1, 'more noise');
    fs.writeFileSync(temporary, 'new'); fs.renameSync(temporary, f);`,
  check: "if (fs.readFileSync(f, 'utf8') === '') throw new Error('empty \\x1b[2J');",
};

test('a finding shows calls, lines, files and cause, and replays from another folder despite random names (long)', () => {
  const path = scenario(RANDOM_NAMES);
  const found = powercut(['app', path, '-o', 'delalloc,noauto_da_alloc', '--json', '-']);
  const report = found.json();
  expect(found.status).toBe(1);
  expect(schemaErrors('app-report', report)).toBeUndefined();
  expect(found.stderr).toContain('more noise');
  expect(found.stderr).toMatch(/4 {2}rename f0\.\d+ f +scenario\.mjs:4 +<- kept, ahead of call 2\n +-- power fails --/);
  expect(found.stderr).toMatch(/f +0 bytes +empty/);
  expect(report.failures[0].cause.advice).toContain('missing before call 4');
  expect(found.stderr).not.toContain('\x1b');

  const [failure] = report.failures;
  const again = powercut(['replay', failure.repro, '--json', '-', '--image', 'disk.img']);
  expect(again.status).toBe(1);
  expect(again.json().failures).toEqual([failure]);
  expect(statSync(join(again.cwd, 'disk.img')).size).toBeGreaterThan(1024 * 1024);

  writeFileSync(path, 'export function run() {} export function check() {}');
  expect(powercut(['replay', join(found.cwd, 'powercut-out')]).status).toBe(0);
});

test('app writes JUnit XML, Markdown and HTML, and so does its replay (long)', () => {
  const forms = ['--junit', 'j.xml', '--markdown', 'm.md', '--html', 'p.html'];
  const found = powercut(['app', example('steno.mjs'), ...forms]);
  const read = ({ cwd }, name) => readFileSync(join(cwd, name), 'utf8');
  const failing = Number(/FAIL {2}in (\d) of 5 modes/.exec(found.stdout)[1]);
  expect(read(found, 'j.xml')).toContain(`tests="5" failures="${failing}" errors="0"`);
  const replayed = powercut(['replay', join(found.cwd, 'powercut-out'), ...forms]);
  for (const run of [found, replayed])
    for (const name of ['j.xml', 'm.md', 'p.html'])
      expect(read(run, name)).toMatch(/neither the old one nor the new one.*power fails.*powercut replay /is);
});

test('the report of a search by schedules is the same with any number of jobs (long)', () => {
  const out = scratch();
  for (const name of ['steno.mjs', 'safe-save.mjs']) {
    const args = [
      'app',
      example(name),
      '--out',
      out,
      '--block-size',
      '1024',
      '-o',
      'delalloc',
      '--json',
      '-',
      '--jobs',
    ];
    const [alone, pooled] = [powercut([...args, '1']), powercut([...args, '3'])];
    expect(pooled.json()).toEqual({ ...alone.json(), timing: expect.anything() });
  }
});

test('a repro file and a report of format 1 are still read', () => {
  const { status, stdout } = powercut(['replay', fixture('repro-1.json')]);
  expect(status).toBe(1);
  expect(stdout).toContain('db.json is neither the old one nor the new one');
  expect(schemaErrors('app-report', JSON.parse(readFileSync(fixture('report-1.json'), 'utf8')))).toBeUndefined();
});

test('a repro file of another version is searched whole if its crash no longer fits', () => {
  const repro = { ...JSON.parse(readFileSync(fixture('repro-1.json'), 'utf8')), scenario: example('steno.mjs') };
  const cwd = scratch();
  writeFileSync(join(cwd, 'repro.json'), JSON.stringify({ ...repro, crash: { point: 1e6, lost: [] } }));
  const { status, stdout } = powercut(['replay', 'repro.json'], { cwd });
  expect(status).toBe(1);
  expect(stdout).toContain(repro.finding.message);
  expect(stdout).toContain('all crash states of its calls were searched');
});

test.each([
  [(repro) => ({ ...repro, marks: 9 }), 'does not fit'],
  [(repro) => ({ ...repro, run: repro.run.slice(1) }), 'now fails with EBADF'],
  [(repro) => ({ ...repro, scenario: 'gone.mjs' }), 'the scenario is not at'],
])('an edited repro file is bad input: %#', (edit, message) => {
  const repro = { ...JSON.parse(readFileSync(fixture('repro-1.json'), 'utf8')), scenario: example('steno.mjs') };
  const cwd = scratch();
  writeFileSync(join(cwd, 'repro.json'), JSON.stringify(edit(repro)));
  const { status, stderr } = powercut(['replay', 'repro.json'], { cwd });
  expect([status, stderr]).toEqual([2, expect.stringContaining(message)]);
});

test('a missing scenario, and one without a run, are bad input', () => {
  const cwd = scratch();
  writeFileSync(join(cwd, 'half.cjs'), 'module.exports = { check() {} };');
  expect(powercut(['app', 'none.mjs'], { cwd })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('none.mjs'),
  });
  expect(powercut(['app', 'half.cjs'], { cwd })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('named run'),
  });
});

test("the library passes the safe save inside vitest, and leaves the runner's fs alone", async () => {
  const before = { ...fs };
  const report = await assertAppPasses(example('safe-save.mjs'));
  expect(report.modes.map(({ verdict }) => verdict)).toEqual(Array(5).fill('pass'));
  expect({ ...fs }).toEqual(before);
  await expect(assertAppPasses(example('safe-save.mjs'), { seed: 1 })).rejects.toThrow('seeds');
});

test('the library fails a test of node:test with the finding', () => {
  const cwd = scratch();
  const library = new URL('../../../dist/harness/index.js', import.meta.url);
  writeFileSync(
    join(cwd, 'save.test.mjs'),
    `import test from 'node:test'; import { assertAppPasses } from '${library}';
    test('saves', () => assertAppPasses(${JSON.stringify(example('steno.mjs'))}, { options: 'data=writeback' }));`,
  );
  const { status, stdout } = spawnSync(process.execPath, ['--test', 'save.test.mjs'], { cwd, encoding: 'utf8' });
  expect([status, stdout]).toEqual([1, expect.stringContaining('renamed before its data was synced')]);
});
