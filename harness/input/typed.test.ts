// What people type or paste, and the files that they mix up.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { CLI, powercut, scratch } from '../testing/cli.ts';
import { Document } from './document.ts';
import { noticesFor, parseMountOptions } from './mount-options.ts';
import { didYouMean } from './spelling.ts';
import { parseSeeds, parseShard, readCount } from './values.ts';

const sample = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

test.each([
  ['rw,relatime,errors=remount-ro', ''],
  ['defaults,noatime,nofail,x-systemd.device-timeout=5s', ''],
  [
    'rw,seclabel,nosuid,nodev,discard,stripe=256,nobarrier,commit=30,data=writeback',
    'nobarrier,commit=30,data=writeback',
  ],
  ['context="system_u:object_r:tmp_t:s0:c1,c2",user_xattr,acl,auto_da_alloc=0,delalloc', 'noauto_da_alloc,delalloc'],
])('the options %s mean what %j does, with a notice', (pasted, meant) => {
  for (const fs of ['ext3', 'ext4']) expect(parseMountOptions(pasted, fs)).toEqual(parseMountOptions(meant, fs));
  expect(noticesFor(pasted, 'ext4')).toEqual([expect.stringContaining('no effect on a crash')]);
});

test.each([
  ['sync', /not simulated.*durable at once/],
  ['rw,dirsync', /"dirsync" is not simulated/],
  ['ro', /"ro" is not simulated/],
  ['lazytime', /"lazytime" is not simulated/],
  ['noatim', /Did you mean "noatime"/],
  ['nobarier', /Did you mean "nobarrier"/],
  ['inode64', /^Unknown mount option "inode64"\. "powercut run --help"/],
  ['stripe=4 nobarrier', /Only commas separate/],
  ['x-foo;barrier=0', /Only commas separate/],
  ['comment="x,data=journal', /^Unknown mount option/],
  ['nojournal_async_commit', /--help/],
  ['errors=ignore', /^Unknown mount option/],
])('the options %s are refused', (options, message) => {
  expect(() => parseMountOptions(options)).toThrow(message);
});

test('only a near spelling is suggested', () => {
  expect(didYouMean('KEEP_GOING', ['seeds', 'keepGoing'])).toBe('Did you mean "keepGoing"?');
  expect(didYouMean('floppy', ['honest', 'lying'])).toBe('The choices: honest, lying.');
});

test('counts are read as people write them', () => {
  expect(['1e6', '1E3', '2.5e3', '1,000', '12,345,678', '1_000', ' 7 '].map(readCount)).toEqual([
    1e6, 1e3, 2500, 1e3, 12_345_678, 1e3, 7,
  ]);
  for (const text of ['', '1,5', '1,2,3', '0,100', '1.000', '1.5e0', '1e-3', '1e99', '-1', '0x10', '1__0', '1 000'])
    expect(readCount(text), text).toBeNaN();
  expect([parseSeeds('1,001..2e3'), parseShard('2/1_000')]).toEqual([
    { first: 1001, last: 2000 },
    { index: 2, count: 1000 },
  ]);
});

test('the command line takes both', () => {
  const { json, stderr } = powercut([
    'run',
    '--seeds',
    '1,000..1_001',
    '--max-states',
    '1e5',
    '-o',
    'rw,noatime',
    '--json',
    '-',
  ]);
  expect(json().config).toMatchObject({ seeds: '1000..1001', maxStates: 100_000, options: 'data=ordered' });
  expect(stderr).toContain('no effect on a crash: rw,noatime');
});

const KINDS = {
  'campaign/run/fixtures/report-v1.json': 'a report of "powercut run"',
  'campaign/replay/fixtures/repro-v1.json': 'a repro file',
  'campaign/fixtures/repro-1.json': 'a repro file of "powercut app" or "exec"',
  'campaign/fixtures/report-1.json': 'a report of "powercut app" or "exec"',
  'campaign/compare/fixtures/comparison-v1.json': 'a report of "powercut compare"',
  'campaign/crosscheck/fixtures/report-1.json': 'a report of "powercut crosscheck"',
  'judge/real-disks/fixtures/trace-1.json': 'a report of "powercut trace"',
  'judge/real-disks/fixtures/recovery-1.json': 'a report of "powercut recover"',
  'input/fixtures/config-1.json': 'a config file',
  'input/fixtures/workload-1.json': 'a workload',
};

test.each(Object.entries(KINDS))('%s is named as %s wherever another kind is wanted', (path, name) => {
  const text = readFileSync(sample(path), 'utf8');
  const refusals = ['config', 'workload', 'repro', 'report'].flatMap((kind) => {
    try {
      return new Document('f', text, kind).validated() && [];
    } catch ({ message }) {
      return message;
    }
  });
  expect(refusals.length).toBeGreaterThanOrEqual(3);
  for (const message of refusals) expect(message).toContain(`f is ${name}, not `);
});

const MIB_16 = 16 * 2 ** 20 - 100;
const filled = (start, unit, end) => start + unit.repeat(MIB_16 / unit.length) + end;

test.each([
  ['calls', () => filled('{"processes": [[', '{"op":"sync"},', ']]}'), 'limit of 5000 calls'],
  ['empty objects', () => filled('{"processes": [[', '{},', ']]}'), 'limit of 250,000 values'],
  ['blanks', () => filled('{"processes":', ' ', '7}'), '"processes" must be array'],
  ['line ends', () => filled('{"processes":', '\r', '7}'), '"processes" must be array'],
  ['escapes', () => filled('{"name": "', '\\n', '"}'), 'escapes'],
  ['long texts', () => filled('{"processes": [[', `"${'a\\n'.repeat(300_000)}",`, ']]}'), 'must be object'],
  ['j-lang lines', () => filled('# run\n', '\n', 'nonsense'), 'unknown operation'],
  ['j-lang words', () => filled('# run\nsync', ' a', ''), 'longer than the limit'],
])('16 MiB of %s are refused within a small heap (long)', (_, text, message) => {
  const cwd = scratch();
  writeFileSync(join(cwd, 'w'), text());
  const args = ['--max-old-space-size=96', CLI, 'run', '--workload', 'w'];
  const { status, stderr } = spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
  expect([status, stderr]).toEqual([2, expect.stringContaining(message)]);
});
