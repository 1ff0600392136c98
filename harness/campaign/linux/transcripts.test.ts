import { expect, test } from 'vitest';
import { E2fsck, findE2fsck } from '../../../oracles/e2fsck/e2fsck.ts';
import { makeExplicit } from '../../../workloads/workload.ts';
import { settingsOf } from '../../input/settings.ts';
import { checkTrial } from '../../judge/check-trial.ts';
import { Judge } from '../../judge/judge.ts';
import { KernelTrial } from '../../judge/kernel-trial.ts';
import { powercut } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { plant } from '../../testing/plant.ts';
import { diskAt } from '../replay/replay.ts';
import { fileOf, replay, textOf } from './testing/fixtures.ts';

/** Whether the run has a finding when it is held to the simulator's contract. */
function failsIfSimulated(name) {
  const { workload, seed, schedule, config, transcript } = JSON.parse(textOf(name));
  const trial = new KernelTrial(makeExplicit(workload, seed), schedule, settingsOf(config), transcript);
  const judge = new Judge({ ...trial.record(), kernel: undefined }, trial.base(), trial.settings);
  return judge.explore({ wants: () => true, found: () => 'stop' }, Number.POSITIVE_INFINITY).end === 'stopped';
}

test.each([
  ['crossing-renames', true],
  ['unlink-in-moved-directory', true],
  ['owner-before-mode', true],
  ['times-before-data', true],
  ['size-before-times', true],
  ['size-past-small-block', true],
  ['last-page-first', true],
  ['failed-page', true],
  ['failed-fallocate', true],
  ['spurious-enospc', true],
  ['zeroed-out', true],
  ['zeroed-in-place', true],
  // The simulator does these too.
  ['punch-to-page-end', false],
  ['early-reuse', false],
  ['size-before-tail', false],
  ['preallocated-rename', false],
])('what Linux did in %s is legal', (name, isLinuxAlone) => {
  const { totals, failures, incomplete } = replay(textOf(name)).subtotal;
  expect([failures, incomplete, totals.exhaustiveSeeds]).toEqual([[], [], 1]);
  expect(failsIfSimulated(name)).toBe(isLinuxAlone);
});

test('a history with too many orders to list is acquitted by a search for the true one', () => {
  const { workload, seed, schedule, config, transcript } = JSON.parse(textOf('contended-writes'));
  const settings = { ...settingsOf(config), maxConfigurations: 1000 };
  const trial = new KernelTrial(makeExplicit(workload, seed), schedule, settings, transcript);
  expect(checkTrial(trial)).toMatchObject({ sightings: [], exhaustive: true });
  expect(trial.run().contract.likely.attempts).toBeGreaterThan(0);
});

test.each([
  '6.12-punch-past-end',
  '6.12-punch-stamps-first',
  '6.12-read-ahead-of-journal',
  '7.2-rename-onto-parent',
  '7.2-punch-edges',
  '7.2-zero-range-edges',
  '7.2-late-edges',
])('what a newer kernel did in %s is legal', (name) => {
  const { totals, failures, incomplete } = replay(textOf(name)).subtotal;
  expect([failures, incomplete, totals.exhaustiveSeeds]).toEqual([[], [], 1]);
  expect(JSON.parse(textOf(name)).transcript.kernel.startsWith(name.split('-')[0])).toBe(true);
});

needing('e2fsprogs')('e2fsck too objects to the blocks that Linux leaves past a size', async () => {
  const { trial, site } = replay(textOf('bug-blocks-past-size'));
  const { checkComplaints } = await new E2fsck(findE2fsck()).recover(diskAt(trial, site).image);
  expect(checkComplaints.join()).toMatch(/i_size is \d+, should be/);
});

test('an outcome of Linux that the simulator cannot reach is a finding (long)', async () => {
  const path = fileOf('preallocated-rename');
  expect(powercut(['replay', path]).status).toBe(0);
  const cli = await plant('engine/fs/writeback.ts', 'inode.claimed.size > 0', 'inode.delayed.size > 0', [
    'harness/judge/simulated-outcomes.ts',
    '20_000',
    '50',
  ]);
  const run = powercut(['replay', path, '--json', '-'], { cli });
  expect(run.status).toBe(1);
  expect(run.json().failures[0]).toMatchObject({ kind: 'check-failed', cause: 'outcome not simulated' });
});

test.each(['reused-by-truncate', 'old-bytes-at-new-size', 'half-a-write-written-back'])(
  'the simulator reaches the outcomes of %s',
  (name) => {
    const { totals, failures } = replay(textOf(name)).subtotal;
    expect([JSON.parse(textOf(name)).finding.kind, failures, totals.exhaustiveSeeds]).toEqual(['check-failed', [], 1]);
  },
);

test('a flag can change how the run is judged, but not how it went', () => {
  expect(replay(textOf('early-reuse'), { disk: 'lying' }).subtotal.failures).toHaveLength(1);
  expect(() => replay(textOf('early-reuse'), { options: 'data=journal' })).toThrow('"options" cannot change');
});

test('an error in the log of the kernel is a finding', () => {
  const repro = JSON.parse(textOf('early-reuse'));
  repro.transcript.errors = ['EXT4-fs error (device nbd0): bad block bitmap'];
  expect(replay(JSON.stringify(repro)).subtotal.failures[0].message).toContain('bad block bitmap');
});

test.each([
  ['ends before the unmount', ({ events }) => events.splice(20)],
  ['is done, but not under way', ({ events }) => events.unshift({ event: 'done', request: 999 })],
  [
    'a call that the workload lacks',
    ({ events }) => events.unshift({ event: 'call', process: 9, position: 0, micros: 0 }),
  ],
  ['returns from no call', ({ events }) => events.unshift(events.find(({ event }) => event === 'return'))],
  ['beyond the end of the disk', ({ base }) => base.push({ block: 1e9, content: 0 })],
  ['has no content', ({ base }) => base.push({ block: 1, content: 1e9 })],
  ['gzip', (transcript) => Object.assign(transcript, { contents: 'AAAA' })],
  ['damaged disk', ({ base }) => base.splice(0, 1)],
  ['Upgrade', (transcript) => Object.assign(transcript, { formatVersion: 2 })],
])('a damaged transcript is bad input: %s', (words, damage) => {
  const repro = JSON.parse(textOf('early-reuse'));
  damage(repro.transcript);
  expect(() => replay(JSON.stringify(repro))).toThrow(
    expect.objectContaining({ name: 'InputError', message: expect.stringContaining(words) }),
  );
});
