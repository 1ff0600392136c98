import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { LayeredImage } from '../../../engine/disk/image.ts';
import { complaintsIn } from '../../../oracles/e2fsck/complaints.ts';
import { E2fsck, findE2fsck } from '../../../oracles/e2fsck/e2fsck.ts';
import { settingsOf } from '../../input/settings.ts';
import { compareState } from '../../judge/e2fsck/agreement.ts';
import { sampleStates } from '../../judge/e2fsck/sample.ts';
import { filesIn, powercut, scratch, startPowercut, until } from '../../testing/cli.ts';
import { FOUND, needing } from '../../testing/needs.ts';
import { schemaErrors } from '../../testing/schemas.ts';
import { configFor, matrixSeeds } from './matrix.ts';

const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');

needing('e2fsprogs')(
  'our recovery and e2fsck agree, on damaged states too, whatever the host says to e2fsck (long)',
  () => {
    const config = join(scratch(), 'e2fsck.conf');
    writeFileSync(config, '[broken\n');
    const result = powercut(['crosscheck', '--seeds', '20', '--json', '-'], {
      env: { E2FSCK_CONFIG: config, LANGUAGE: 'de' },
    });
    expect(result.status, result.stderr).toBe(0);
    const report = result.json();
    expect(schemaErrors('crosscheck', report)).toBeUndefined();
    expect(report.totals).toMatchObject({ seeds: 20, disagreements: 0 });
    expect(report.totals.agreed).toBeGreaterThan(70);
    expect(report.totals.damaged).toBeGreaterThan(10);
    expect(report.totals.duringRecovery).toBeGreaterThan(10);
    expect(Object.keys(report.byOptions)).toHaveLength(20);
  },
);

needing('e2fsprogs')('Ctrl-C leaves an incomplete report, and no temporary file', async () => {
  const TMPDIR = scratch();
  const { child, ended, output } = startPowercut(['crosscheck', '--seeds', '1e6', '--json', '-'], { env: { TMPDIR } });
  await until(() => filesIn(TMPDIR).some((folder) => filesIn(TMPDIR, folder).length > 0));
  child.kill('SIGINT');
  expect(await ended).toBe(3);
  expect(filesIn(TMPDIR)).toEqual([]);
  expect(JSON.parse(output.stdout).verdict).toBe('incomplete');
  expect(schemaErrors('crosscheck', JSON.parse(output.stdout))).toBeUndefined();
});

needing('e2fsprogs')('they agree on ext4 too (long)', () => {
  const result = powercut(['crosscheck', '--fs', 'ext4', '--seeds', '15', '--json', '-']);
  expect(result.status, result.stderr).toBe(0);
  const { totals, byOptions } = result.json();
  expect(schemaErrors('crosscheck', result.json())).toBeUndefined();
  expect(totals.agreed).toBeGreaterThan(50);
  expect(totals.damaged).toBeGreaterThan(5);
  expect(Object.keys(byOptions)).toHaveLength(15);
});

for (const [seed, allowance] of [
  [45_729, 'orphan that keeps a bad block'],
  [1662, 'blank orphan'],
  [2035, 'failed bitmap checksum'],
]) {
  needing('e2fsprogs')(`a damaged ext4 that e2fsck treats in its own way is named: ${allowance}`, async () => {
    const settings = settingsOf(configFor(seed, { fs: 'ext4' }));
    const e2fsck = new E2fsck(FOUND.e2fsprogs);
    const comparisons = [];
    for (const sample of sampleStates(seed, settings))
      comparisons.push(await compareState(e2fsck, sample, settings.rules));
    expect(comparisons.map(({ outcome }) => outcome)).not.toContain('disagreement');
    expect(comparisons.flatMap(({ allowances }) => [...allowances])).toContain(allowance);
  });
}

needing('e2fsprogs')(
  'a wrong recovery fails the crosscheck, which saves the disk and says how to see it again (long)',
  () => {
    const result = powercut(['crosscheck', '--seeds', '5', '--break', 'sequence-check', '--json', 'report.json']);
    expect(result.status).toBe(1);
    const [failure] = JSON.parse(readFileSync(join(result.cwd, 'report.json'), 'utf8')).failures;
    expect(existsSync(failure.image)).toBe(true);
    const again = powercut([.../^ {2}powercut (crosscheck .*)$/m.exec(result.stdout)[1].split(' '), '--json', '-']);
    expect(again.json().failures[0]).toMatchObject({ seed: failure.seed, message: failure.message });
  },
);

needing('e2fsprogs')('one wrong byte, or only the verdict, is a disagreement', async () => {
  const settings = settingsOf({});
  const [sample] = sampleStates(1, settings);
  const theirs = await new E2fsck(FOUND.e2fsprogs).recover(sample.crashed);
  const compareWith = (change) =>
    compareState({ recover: async () => ({ ...theirs, ...change }) }, sample, settings.rules);
  expect((await compareWith({})).outcome).toBe('clean');
  expect(await compareWith({ checkComplaints: ['Bad.'] })).toMatchObject({ outcome: 'disagreement', message: /Bad/ });
  // The superblock's state, which is masked only after an error, and the disk's last byte.
  for (const [block, at] of [
    [1, 0x3a],
    [theirs.image.blockCount - 1, 1023],
  ]) {
    const image = new LayeredImage(theirs.image);
    image.edit(block)[at] ^= 1;
    expect((await compareWith({ image })).message).toContain(`Byte ${at} of block ${block} `);
  }
});

test('a line that e2fsck is not known to print for a sound disk is a complaint, whatever the exit code', () => {
  expect(complaintsIn('recovering journal\nFree blocks count wrong (3, counted=2).\nFix? no\n', 0)).toEqual([]);
  expect(complaintsIn('Journal transaction 7 was corrupt, replay was aborted.\n', 0)).toHaveLength(1);
  expect(complaintsIn('Free blocks count wrong for group #0 (3, counted=2).\nFix? no\n', 0)).toHaveLength(1);
  expect(complaintsIn('', 8)).toEqual(['exit code 8']);
});

needing('linux')('without a working e2fsck there is a message and no verdict', () => {
  const folder = scratch();
  expect(findE2fsck([folder])).toBeUndefined();
  writeFileSync(join(folder, 'e2fsck'), '#!/bin/sh\nexit 0\n', { mode: 0o755 });
  const result = powercut(['crosscheck'], { env: { PATH: folder } });
  expect(result.status).toBe(2);
  expect(result.stderr).toMatch(/does not print a version of e2fsck/);
});

test('the matrix has every data mode with every checksum, and gives way to the options of the user', () => {
  const options = Array.from(
    { length: matrixSeeds() },
    (_, seed) => settingsOf(configFor(seed, {})).simulation.options,
  );
  expect(new Set(options).size).toBe(4 * 5 * 2);
  expect(configFor(3, { options: 'delalloc' })).toEqual({ options: 'delalloc' });
});

test('a report of format 1 stays valid', () => {
  expect(schemaErrors('crosscheck', JSON.parse(read('fixtures/report-1.json')))).toBeUndefined();
});
