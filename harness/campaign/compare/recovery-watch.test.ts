import { expect, test } from 'vitest';
import { choicesAt, forEachImage } from '../../explore/testing/brute-force.ts';
import { settingsOf } from '../../input/settings.ts';
import { checkTrial } from '../../judge/check-trial.ts';
import { trialOf } from '../../judge/trial.ts';
import { RecoveryWatch } from './recovery-watch.ts';

const TINY = { processes: [[{ op: 'mkdir', path: '/d' }]] };

function trial(config, workload, seed = 1) {
  return trialOf(settingsOf({ recrash: 'none', procs: 2, ...config }), workload, seed);
}

function watched(subject) {
  const watch = new RecoveryWatch(subject.settings.rules);
  return { watch, result: checkTrial(subject, { everyKind: true, leaf: watch.leaf }) };
}

/** Recovers every state from its real bytes, and looks at what went home. */
function bruteForce(subject) {
  const { space, inspector } = subject.run();
  const seen = { garbage: false, rejected: new Set() };
  const visit = (image) => {
    const { replay } = inspector.inspect(image);
    if (replay.scan.rejected) seen.rejected.add(replay.scan.unfinished.id);
    for (const home of replay.bindings.keys()) {
      const { source, transaction } = replay.bindingOf(home) ?? {};
      const logged = space.trace.writes.find(({ block, role }) => block === source && role.transaction === transaction);
      if (source !== undefined && Buffer.compare(logged.data.bytes, image.read(source).bytes)) seen.garbage = true;
    }
  };
  for (let point = 0; point < space.points; point++)
    forEachImage(space.trace.base, choicesAt(space.trace, space.faults, point), visit);
  return seen;
}

test.each([
  [{}, false, 0],
  [{ break: 'commit-order' }, true, 0],
  [{ break: 'commit-order', options: 'journal_checksum' }, false, 1],
  [{ options: 'journal_async_commit,journal_checksum=v3' }, false, 0],
])('with %j, garbage and rejections are what brute force finds', (config, garbage, rejections) => {
  // With no cache, only the writes in flight vary, which keeps the states few.
  const subject = trial({ ...config, disk: 'write-through' }, TINY);
  const { watch } = watched(subject);
  expect({ garbage: watch.garbage, rejected: watch.rejected }).toEqual(bruteForce(subject));
  expect([watch.garbage, watch.rejected.size]).toEqual([garbage, rejections]);
});

test.each(['', 'journal_checksum', 'journal_checksum=v3'])(
  'watching makes the explorer branch no more (%s)',
  (options) => {
    for (const seed of [1, 2, 4]) {
      const config = { options, disk: 'lying', ops: 12 };
      const plain = checkTrial(trial(config, undefined, seed), { everyKind: true });
      expect(watched(trial(config, undefined, seed)).result.statesChecked).toBe(plain.statesChecked);
    }
  },
);

test("on ext4, an older superblock in the log passes v3's checksum, and counts as garbage", () => {
  // Each unlink of an open file changes the superblock, and in a log of this size one copy falls on an older one.
  const churn = [
    { op: 'open', path: '/f', fd: 0, flags: ['O_RDWR', 'O_CREAT'] },
    { op: 'unlink', path: '/f' },
    { op: 'sync' },
    { op: 'close', fd: 0 },
    { op: 'sync' },
  ];
  const workload = { processes: [Array(8).fill(churn).flat()], disk: { logBlocks: 56 } };
  const garbageOn = (fs) =>
    watched(trial({ fs, options: 'data=journal,journal_async_commit,journal_checksum=v3' }, workload)).watch.garbage;
  expect([garbageOn('ext3'), garbageOn('ext4')]).toEqual([false, true]);
});

test('on a lying disk a checkpoint overtakes its commit, and checksum v1 cannot tell', () => {
  const run = trial({ disk: 'lying', options: 'data=journal,journal_checksum' }, TINY).run();
  const { writes } = run.space.trace;
  const commit = writes.find(({ role }) => role.kind === 'commit');
  const home = writes.find(({ id, role }) => id > commit.id && role.kind === 'metadata');
  const crash = { point: home.submittedAt, lost: [{ write: commit.id }] };
  expect(run.space.allows(crash)).toBe(true);
  expect(run.inspector.inspect(run.space.imageOf(crash)).replay.scan).toMatchObject({ committed: [], rejected: false });
  expect(['corrupt', 'leak']).toContain(run.kindOf(crash));
  expect(run.kindOf({ ...crash, lost: [] })).toBeUndefined();
});
