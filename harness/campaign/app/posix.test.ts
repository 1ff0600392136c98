import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { VERSION } from '../../package.ts';
import { powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { example, runApp, tryCommand, tryScenario, verdictsOf } from '../../testing/scenarios.ts';
import { schemaErrors } from '../../testing/schemas.ts';

const fixture = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));
const POSIX = { fs: 'posix', options: undefined };
const adviceOf = ({ failures: [{ remedy }] }) => remedy.changes.map(({ text }) => text).join(' ');

test.each([
  ['name-not-synced.mjs', 'An fsync of the top directory is missing'],
  ['other-folder-synced.mjs', 'An fsync of the directory a is missing'],
])('%s passes the five modes, but in the model: %s', async (name, advice) => {
  const path = fixture(`cases/${name}`);
  expect(verdictsOf(await runApp(path, { out: scratch() }))).toBe('pass pass pass pass pass');
  const report = await runApp(path, { fs: 'posix', out: scratch() });
  expect(schemaErrors('app-report', report)).toBeUndefined();
  expect(report.modes).toMatchObject([{ fs: 'posix', verdict: 'fail' }]);
  expect([report.failures[0].cause.name, adviceOf(report)]).toEqual([
    'directory-not-synced',
    expect.stringContaining(advice),
  ]);
  const again = powercut(['replay', report.failures[0].repro, '--json', '-']);
  expect([again.status, again.json().failures]).toEqual([1, JSON.parse(JSON.stringify(report.failures))]);
});

test('a safe save passes', async () => {
  expect((await runApp(example('safe-save.mjs'), { fs: 'posix', out: scratch() })).verdict).toBe('pass');
});

test.each([
  [
    "fs.mkdirSync(dir + '/s'); fs.writeFileSync(dir + '/s/g', '');",
    "fs.renameSync(dir + '/s/g', f);",
    "assert(!fs.existsSync(dir + '/s/g'));",
    'An fsync of the directory s is missing',
  ],
  [
    "fs.writeFileSync(f, '');",
    'fs.chmodSync(f, 0o700);',
    'assert(fs.statSync(f).mode & 0o100);',
    'The attributes of f were not synced',
  ],
  [
    "fs.writeFileSync(f, '');",
    "const fd = fs.openSync(f, 'r+'); fs.fchmodSync(fd, 0o700); fs.fdatasyncSync(fd);",
    'assert(fs.statSync(f).mode & 0o100);',
    'The attributes of f were not synced',
  ],
  [
    "fs.mkdirSync(dir + '/s'); fs.symlinkSync('s/g', f);",
    "fs.writeFileSync(f, '');",
    'fs.statSync(f);',
    'An fsync of the directory s is missing',
  ],
])('after %s %s the remedy fits', async (setup, run, check, advice) => {
  const report = await tryScenario(
    { setup, run: `${run} mark('done');`, check: `if (marks.length > 0) ${check}` },
    POSIX,
  );
  expect(adviceOf(report)).toContain(advice);
});

test('a move to another directory is mended with a link', async () => {
  const [setup, run] = ["fs.mkdirSync(dir + '/s'); fs.writeFileSync(f, '');", "fs.renameSync(f, dir + '/s/f');"];
  const report = await tryScenario({ setup, run, check: "fs.existsSync(f) || fs.statSync(dir + '/s/f');" }, POSIX);
  expect(adviceOf(report)).toContain('link it, fsync the directory s, and then unlink');
});

test('a repro file whose losses do not fit its calls is refused', () => {
  const path = join(scratch(), 'edited.json');
  // From another version, its calls would be searched instead.
  const text = readFileSync(fixture('posix-repro-1.json'), 'utf8').replace('"0.3.0"', `"${VERSION}"`);
  writeFileSync(path, text.replace(/"file": \d+/, '"file": 999'));
  expect(powercut(['replay', path])).toMatchObject({ status: 2, stderr: expect.stringContaining('does not fit') });
});

test('too many states are incomplete, but an early stop among them is still found (long)', async () => {
  const run = "for (let n = 0; n < 30; n++) fs.mkdirSync(dir + '/' + n);";
  const verdictFor = async (check) => (await tryScenario({ run, check }, { ...POSIX, maxStates: 100 })).verdict;
  expect(await verdictFor('fs.readdirSync(dir);')).toBe('incomplete');
  expect(await verdictFor('assert(fs.readdirSync(dir).length !== 3);')).toBe('fail');
});

needing('strace')('exec finds a file that is in neither directory', async () => {
  const report = await tryCommand('mv a/f b/f', {
    ...POSIX,
    setup: 'mkdir a b; touch a/f',
    check: 'test -e a/f -o -e b/f',
  });
  expect(report.failures[0].crash).toContain('had not stored what call 1 did to the name b/f');
});

test.each([
  ['-o', 'data=journal'],
  ['--disk', 'lying'],
])('the model takes no %s', (...flag) => {
  const { status, stderr } = powercut(['app', example('safe-save.mjs'), '--fs', 'posix', ...flag]);
  expect([status, stderr]).toEqual([2, expect.stringContaining(`Leave out ${flag[0]}`)]);
});

needing('strace')('a repro file of the model, in format 1, is still read', () => {
  const { status, stdout } = powercut(['replay', fixture('posix-repro-1.json')]);
  expect([status, stdout]).toEqual([1, expect.stringContaining('the name b/f')]);
});
