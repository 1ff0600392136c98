import { expect, test } from 'vitest';
import { needsFaults, rulesOf } from '../../../engine/journal/rules.ts';
import { optionsFor, scenariosFor } from '../../../workloads/scenarios.ts';
import { kernelSettingsOf, settingsOf } from '../../input/settings.ts';
import { checkKernelRuns } from '../../judge/check-kernel.ts';
import { checkTrial } from '../../judge/check-trial.ts';
import { knownBugAt } from '../../judge/linux-bugs/linux-bugs.ts';
import { trialOf } from '../../judge/trial.ts';
import { powercut } from '../../testing/cli.ts';
import { failureOf, fileOf, replay, textOf } from './testing/fixtures.ts';

test.each([
  ['checkpoint-race', 'stale-data'],
  ['zeroout-replay', 'stale-data'],
  ['enospc-stale-block', 'stale-data'],
  ['blocks-past-size', 'corrupt'],
  ['sync-past-size', 'lost-sync'],
  ['truncate-in-commit', 'recovery-failed'],
  ['punch-in-page', 'stale-data'],
  ['zero-range-over-end', 'lost-sync'],
  ['zero-range-without-space', 'lost-sync', 'zero-range-over-end'],
  ['sync-without-flush', 'lost-sync'],
  ['overlapping-fsync', 'lost-sync'],
  ['fsync-in-shared-log', 'lost-sync', 'overlapping-fsync'],
  ['returned-tail', 'lost-sync'],
  ['first-fsync', 'lost-sync'],
  ['overlap-on-f2fs', 'lost-sync', 'overlapping-fsync'],
  ['fsync-in-checkpoint', 'lost-sync'],
])('%s is a finding with its stored words, and is recognised', (name, kind, knownBug = name) => {
  const text = textOf(`bug-${name}`);
  const { isExact, subtotal, trial } = replay(text);
  expect(isExact).toBe(true);
  expect(subtotal.failures).toMatchObject([{ kind, knownBug, message: JSON.parse(text).finding.message }]);
  // As for a generated seed.
  const { sightings, excused, exhaustive } = checkKernelRuns([trial], { excusesKnownBugs: true }).result;
  expect([sightings, excused !== undefined, exhaustive]).toEqual([[], true, false]);
});

test('a repro file keeps its verdict, and names the bug', () => {
  const { status, stdout } = powercut(['replay', fileOf('bug-sync-past-size')]);
  expect([status, stdout.replace(/\s+/g, ' ')]).toEqual([1, expect.stringContaining('known bug sync-past-size')]);
});

const callsOf = ({ workload }) => workload.processes.flat();
const lastTreeOf = ({ transcript }) => transcript.recoveries.trees.at(-1);

test.each([
  [
    'sync-past-size',
    'a synchronous write with no data behind it',
    (repro) => Object.assign(callsOf(repro)[3], { offset: 150 }),
  ],
  ['sync-past-size', 'a disk that lies', ({ config }) => Object.assign(config, { disk: 'lying' })],
  [
    'zero-range-over-end',
    'a zero-range that keeps the size',
    (repro) =>
      callsOf(repro)
        .find(({ op }) => op === 'fallocate')
        .flags.push('FALLOC_FL_KEEP_SIZE'),
  ],
  [
    'sync-without-flush',
    'the loss of what an earlier fsync had stored',
    (repro) => lastTreeOf(repro)[1].node.blocks.pop(),
  ],
  ['sync-without-flush', 'a sync that loses a name', (repro) => lastTreeOf(repro).splice(1)],
  [
    'overlapping-fsync',
    'an overlap that loses a mode',
    (repro) => Object.assign(lastTreeOf(repro)[0].node, { mode: 0 }),
  ],
  ['returned-tail', 'a truncate that loses its file', (repro) => lastTreeOf(repro).splice(1)],
])('with the calls of %s, %s is not taken for that bug', (name, _, change) => {
  expect(failureOf(`bug-${name}`, change)).toMatchObject({ knownBug: undefined });
});

test.each(['xfs', 'btrfs', 'f2fs'])('on %s, a plain fsync that loses its data is no known bug', (fs) => {
  const failure = failureOf('btrfs-whole-run', ({ config, transcript }) => {
    Object.assign(config, kernelSettingsOf({ fs }).simulation);
    transcript.recoveries.trees[2][1].node.blocks.pop();
  });
  expect(failure).toMatchObject({ kind: 'lost-sync', knownBug: undefined });
});

test.each([
  ['ext3', 1024],
  ['ext4', 4096],
  ['ext4', 1024],
])('on %s with blocks of %d bytes, no broken rule is taken for a bug of Linux (long)', (fs, blockSize) => {
  const kinds = new Set();
  for (const rule of rulesOf(fs).filter((each) => !needsFaults(each))) {
    const settings = settingsOf({ fs, blockSize, options: optionsFor(rule, fs), break: rule, recrash: 'none' });
    for (let seed = 1; seed <= 12; seed++) {
      const trial = trialOf(settings, seed <= 4 ? scenariosFor(settings.format)[rule] : undefined, seed);
      for (const sighting of checkTrial(trial).sightings) {
        kinds.add(sighting.kind);
        expect(knownBugAt(trial, sighting), `${rule}, seed ${seed}`).toBeUndefined();
      }
    }
  }
  expect([...kinds]).toEqual(expect.arrayContaining(['lost-sync', 'stale-data', 'corrupt']));
});
