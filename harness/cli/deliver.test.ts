import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { blankImage } from '../../engine/disk/image.ts';
import { writeImageInTurns } from '../campaign/outputs.ts';
import { CLI, filesIn, powercut, scratch, startPowercut } from '../testing/cli.ts';
import { needing } from '../testing/needs.ts';
import { example } from '../testing/scenarios.ts';

const FAILING = ['run', '--workload', 'orphan-list', '--break', 'orphan-list'];

/** `script` has the command as "$@". */
function inShell(script, args) {
  const cwd = scratch();
  return { cwd, ...spawnSync('sh', ['-c', script, 'sh', process.execPath, CLI, ...args], { cwd, encoding: 'utf8' }) };
}

needing('linux')('a full or closed standard error changes neither the exit code nor the outputs (long)', async () => {
  for (const script of ['"$@" 2>/dev/full', '"$@" 2>&-']) {
    const { status, stdout } = inShell(script, [...FAILING, '--json', '-']);
    expect([status, JSON.parse(stdout).verdict]).toEqual([1, 'fail']);
    expect(inShell(script, ['run', '--seeds', '1', '-o', 'noatime']).status).toBe(0);
    expect(inShell(script, ['run', '--seeds', 'x']).status).toBe(2);
  }
  const { child, ended, output } = startPowercut(FAILING);
  child.stderr.destroy();
  expect([await ended, output.stdout]).toEqual([1, expect.stringMatching(/^FAIL/)]);
});

needing('linux')('an output that cannot be written hides neither the finding nor the other outputs (long)', () => {
  for (const command of [FAILING, ['app', example('write-file-sync.mjs'), '-o', 'data=journal']]) {
    const { status, stdout, stderr, cwd } = powercut([
      ...command,
      '--json',
      '/dev/full',
      '--junit',
      'j.xml',
      '--html',
      'p.html',
    ]);
    expect([status, stdout]).toEqual([2, expect.stringMatching(/^FAIL/)]);
    expect(stderr).toContain('Cannot write /dev/full: no space left on device');
    expect(filesIn(cwd)).toEqual(['j.xml', 'p.html', 'powercut-out']);
  }
  const { status, stderr, cwd } = inShell('"$@" >/dev/full', [...FAILING, '--json', 'r.json']);
  expect([status, stderr]).toEqual([2, expect.stringContaining('Cannot write to standard output')]);
  expect(JSON.parse(readFileSync(join(cwd, 'r.json'), 'utf8')).verdict).toBe('fail');
});

needing('linux')(
  'on a disk with no room for any file, the finding is still shown, and no part of a file is left',
  () => {
    const { status, stdout, stderr, cwd } = inShell('ulimit -f 0; "$@"', [
      ...FAILING,
      '--junit',
      'j.xml',
      '--markdown',
      '-',
    ]);
    expect(status).toBe(2);
    expect(stderr).toMatch(/Cannot write .*seed-\d+\.json.*FAIL orphan-list seed \d+ {2}leak.*Cannot write j\.xml/s);
    expect(stdout).toMatch(/^## powercut: FAIL.*seed-\d+-unwritten\.json/s);
    expect(filesIn(cwd)).toEqual([]);
  },
);

needing('linux')('a report goes through a descriptor that leads to a file', () => {
  for (const script of ['"$@" /dev/stdout >r.json', '"$@" /dev/fd/3 3>r.json']) {
    const { status, cwd } = inShell(script, ['run', '--seeds', '1', '--json']);
    expect([status, JSON.parse(readFileSync(join(cwd, 'r.json'), 'utf8')).verdict]).toEqual([0, 'pass']);
  }
});

test('an image that is given up half way leaves no file', () => {
  const folder = scratch();
  for (const done of writeImageInTurns(join(folder, 'disk.img'), blankImage(1024, 100_000))) {
    expect(filesIn(folder)).toHaveLength(1);
    if (done > 0) break;
  }
  expect(filesIn(folder)).toEqual([]);
});

test("runs that share --out keep each other's repro files, and the usual names where nothing clashes (long)", () => {
  const cwd = scratch();
  const failureOf = (options) => powercut([...FAILING, '-o', options, '--json', '-'], { cwd }).json().failures[0];
  const [first, second, again] = ['data=ordered', 'data=journal', 'data=ordered'].map(failureOf);
  expect(second.seed).toBe(first.seed);
  expect(first.repro).toBe(`powercut-out/orphan-list-seed-${first.seed}.json`);
  expect(again).toEqual(first);
  const optionsIn = ({ repro, unshrunk }) =>
    [repro, unshrunk.repro].map((path) => JSON.parse(readFileSync(join(cwd, path), 'utf8')).config.options);
  expect([first, second].flatMap(optionsIn)).toEqual(['data=ordered', 'data=ordered', 'data=journal', 'data=journal']);
  expect(filesIn(cwd, 'powercut-out')).toHaveLength(4);
});
