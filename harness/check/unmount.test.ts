import { expect, test, vi } from 'vitest';
import { makeExplicit } from '../../workloads/workload.ts';
import { settingsOf } from '../config/settings.ts';
import { checkTrial } from './check-trial.ts';
import { Trial } from './trial.ts';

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
  const trialOf = () => new Trial(makeExplicit({ processes: [LONG_TRUNCATE] }, 1), 1, settingsOf({}));
  expect(checkTrial(trialOf()).sightings).toEqual([]);
  slip.planted = true;
  const { sightings } = checkTrial(trialOf());
  expect(sightings).toEqual([{ kind: 'leak', stage: 'run', crashes: [] }]);
  expect(trialOf().findingAt(sightings[0]).message).toMatch(/Inode 12 is still on the orphan list/);
});
