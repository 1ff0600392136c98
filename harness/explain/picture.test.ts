import { expect, test } from 'vitest';
import { settingsOf } from '../input/settings.ts';
import { checkTrial } from '../judge/check-trial.ts';
import { trialOf } from '../judge/trial.ts';
import { explain } from './explanation.ts';

const TINY = { processes: [[{ op: 'mkdir', path: '/d' }]] };

/** A crash as the commit block goes out, which loses the log copy of the block bitmap. */
function tornCommit(config) {
  const trial = trialOf(settingsOf(config), TINY, 1);
  const { writes } = trial.run().space.trace;
  const copy = writes.find(({ role }) => role.kind === 'copy' && role.of === 'block bitmap');
  const point = writes.find(({ role }) => role.kind === 'commit').submittedAt;
  const { picture } = explain(trial, { stage: 'run', crashes: [{ point, lost: [{ write: copy.id }] }] }, undefined);
  return { ...picture.scenes[0], trees: picture.trees };
}

test.each([
  [{ break: 'commit-order' }, 'garbage', 'replayed', true],
  [{ options: 'journal_async_commit' }, 'dropped', 'rejected', false],
  [{ options: 'journal_async_commit,journal_checksum=v3' }, 'skipped', 'replayed', true],
])('with %j, a lost log copy is pictured as %s', (config, use, fate, isDamaged) => {
  const { writes, transactions, log, trees } = tornCommit(config);
  expect(writes.filter((write) => write.fate === 'lost')).toMatchObject([{ role: "T1's log copy of block bitmap" }]);
  expect(writes.at(-1)).toMatchObject({ role: 'commit block of T1', fate: 'kept' });
  expect(transactions).toMatchObject([{ id: 1, fate }]);
  expect(log.slots.filter((slot) => slot.holds !== undefined && slot.use !== 'end')).toMatchObject([
    { readAs: "T1's copy of block bitmap", holds: 'zeros', use },
  ]);
  expect(trees.damage.length > 0).toBe(isDamaged);
});

test('a lost sync shows the path that the legal tree has and the recovered one lacks', () => {
  const calls = [
    { op: 'open', path: '/f', fd: 0, flags: ['O_RDWR', 'O_CREAT'] },
    { op: 'fsync', fd: 0 },
  ];
  const trial = trialOf(settingsOf({ break: 'fsync-commit' }), { processes: [calls] }, 1);
  const { rows } = explain(trial, checkTrial(trial).sightings[0], undefined).picture.trees;
  expect(rows.filter(({ differs }) => differs)).toEqual([{ path: '/f', legal: 'file, 0 bytes', differs: true }]);
});

test('a crash during recovery has two scenes, and the second still knows the log', () => {
  const trial = trialOf(settingsOf({ break: 'replay-flush', recrash: 'all' }), TINY, 1);
  const { scenes } = explain(trial, checkTrial(trial).sightings[0], undefined).picture;
  expect(scenes.map(({ stage }) => stage)).toEqual(['run', 'recovery']);
  const early = { stage: 'recovery', crashes: [checkTrial(trial).sightings[0].crashes[0], { point: 1, lost: [] }] };
  const [first, second] = explain(trial, early, undefined).picture.scenes;
  expect(second.log).toEqual(first.log);
});

test('the picture of a long run is bounded, and keeps a write that was lost long before the crash', () => {
  const trial = trialOf(settingsOf({ ops: 400, procs: 1, disk: 'lying', cacheBlocks: 100_000 }), undefined, 1);
  const { space } = trial.run();
  const crash = { point: space.points - 1, lost: [{ write: 5 }] };
  const { picture } = explain(trial, { stage: 'run', crashes: [crash] }, undefined);
  expect(space.points).toBeGreaterThan(1000);
  expect(JSON.stringify(picture).length).toBeLessThan(20_000);
  expect(picture.scenes[0].cachedWrites).toBe(space.trace.writes.length);
  expect(picture.scenes[0].writes.filter(({ fate }) => fate === 'lost')).toHaveLength(1);
});

test('where only a mode is wrong, the trees show it', () => {
  const calls = [
    { op: 'open', path: '/', fd: 0, flags: ['O_RDONLY'] },
    { op: 'fchmod', fd: 0, mode: 0o700 },
    { op: 'fsync', fd: 0 },
  ];
  const trial = trialOf(settingsOf({ break: 'fsync-commit' }), { processes: [calls] }, 1);
  const { picture } = explain(trial, checkTrial(trial).sightings[0], undefined);
  expect(picture.trees.rows.filter(({ differs }) => differs)).toMatchObject([
    { path: '/', recovered: 'directory, with mode 0755, not 0700', legal: 'directory' },
  ]);
});
