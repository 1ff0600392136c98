import { expect, test, vi } from 'vitest';
import { makeExplicit } from '../../workloads/workload.ts';
import { settingsOf } from '../input/settings.ts';
import { checkTrial } from './check-trial.ts';
import { Trial, trialOf } from './trial.ts';

const slip = vi.hoisted(() => ({ planted: false }));

vi.mock('../../engine/fs/orphans.ts', async (original) => {
  const real = await original();
  return { ...real, removeOrphan: (...given) => slip.planted || real.removeOrphan(...given) };
});

const LONG_TRUNCATE = [
  { op: 'open', path: '/f', fd: 0, flags: ['O_RDWR', 'O_CREAT'] },
  { op: 'write', fd: 0, length: 14_000 },
  { op: 'ftruncate', fd: 0, size: 100 },
];

test('a truncate that leaves its file on the orphan list is a leak, though every crash state recovers', () => {
  const newTrial = () => new Trial(makeExplicit({ processes: [LONG_TRUNCATE] }, 1), 1, settingsOf({}));
  expect(checkTrial(newTrial()).sightings).toEqual([]);
  slip.planted = true;
  const { sightings } = checkTrial(newTrial());
  expect(sightings).toEqual([{ kind: 'leak', stage: 'run', crashes: [] }]);
  expect(newTrial().findingAt(sightings[0]).message).toMatch(/Inode 12 is still on the orphan list/);
});

test.each(['ext3', 'ext4'])('on %s, a remount of a disk that a broken rule has damaged gives a finding', (fs) => {
  slip.planted = false;
  const trialsOf = (config) =>
    Array.from({ length: 30 }, (_, at) => trialOf(settingsOf({ fs, ...config }), undefined, at + 1));
  const mountsOf = (trial) => trial.record(trial.base().image).cleanAt.length;
  const sound = trialsOf({}).map(mountsOf);
  const stopped = trialsOf({ break: 'log-freeing' }).filter((trial, at) => mountsOf(trial) < sound[at]);
  expect(stopped.length).toBeGreaterThan(0);
  expect(stopped.map((trial) => checkTrial(trial).sightings.length)).toEqual(stopped.map(() => 1));
});
