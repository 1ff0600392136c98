import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { powercut, scratch } from '../../testing/cli.ts';
import { FOUND, needing } from '../../testing/needs.ts';

const fixture = (name) => fileURLToPath(new URL(`../../campaign/fixtures/${name}`, import.meta.url));

needing(
  'linux',
  'perl',
  'e2fsprogs',
)(
  'a repro file with a fallocate, stores, attributes and an owner, in format 1, replays to a sound disk and a remedy',
  () => {
    const repro = JSON.parse(readFileSync(fixture('calls-repro-1.json'), 'utf8'));
    const path = join(scratch(), 'repro.json');
    writeFileSync(path, JSON.stringify({ ...repro, finding: { ...repro.finding, remedy: undefined } }));
    const { status, json, cwd } = powercut(['replay', path, '--json', '-', '--image', 'disk.img']);
    expect(status).toBe(1);
    const [{ calls, files, cause }] = json().failures;
    expect(calls.map(({ text }) => text).slice(5, 12)).toEqual([
      'fallocate page 0+67108864',
      'setxattr page user.kind',
      'setxattr page user.old',
      'removexattr page user.old',
      'fsync page',
      'store page 0+4097 (mapped)',
      'msync page 4096+4096',
    ]);
    expect(files).toMatchObject([{ size: 2 ** 26, content: expect.stringContaining('[user.kind="queue"]') }]);
    expect(cause.advice).toContain('An msync or an fsync of it is missing after call 11.');
    const e2fsck = (...flags) => spawnSync(FOUND.e2fsprogs, [...flags, join(cwd, 'disk.img')]).status;
    e2fsck('-y', '-E', 'journal_only');
    expect(e2fsck('-fn')).toBe(0);
  },
);

needing('linux', 'perl')(
  'a repro file in which the POSIX model lost an extended attribute, in format 1, replays',
  () => {
    const { status, json } = powercut(['replay', fixture('xattr-repro-1.json'), '--json', '-']);
    expect(status).toBe(1);
    expect(json().failures[0]).toMatchObject({
      crash: expect.stringContaining('the attribute user.a of f'),
      files: [{ content: 'empty [user.b="hi"]' }],
    });
  },
);
