import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { settingsOf } from '../input/settings.ts';
import { powercut, scratch } from '../testing/cli.ts';
import { plant } from '../testing/plant.ts';
import { checkTrial } from './check-trial.ts';
import { trialOf } from './trial.ts';

const LONG_TRUNCATE = [
  { op: 'open', path: '/f', fd: 0, flags: ['O_RDWR', 'O_CREAT'] },
  { op: 'write', fd: 0, length: 14_000 },
  { op: 'ftruncate', fd: 0, size: 100 },
];

test('a truncate that leaves its file on the orphan list is a leak, though every crash state recovers (long)', async () => {
  const cwd = scratch();
  writeFileSync(join(cwd, 'long.json'), JSON.stringify({ processes: [LONG_TRUNCATE] }));
  const run = (cli) => powercut(['run', '--workload', 'long.json', '--json', '-'], { cwd, cli }).json();
  expect(run().failures).toEqual([]);
  const cli = await plant('engine/fs/truncate.ts', 'if (inode.links > 0) removeOrphan(volume, handle, inode);', '');
  const [{ kind, unshrunk }] = run(cli).failures;
  const { stage, crashes } = JSON.parse(readFileSync(join(cwd, unshrunk.repro), 'utf8'));
  expect({ kind, stage, crashes }).toEqual({ kind: 'leak', stage: 'run', crashes: [] });
  expect(unshrunk.message).toMatch(/Inode 12 is still on the orphan list/);
});

test.each(['ext3', 'ext4'])('on %s, a remount of a disk that a broken rule has damaged gives a finding', (fs) => {
  const trialsOf = (config) =>
    Array.from({ length: 30 }, (_, at) => trialOf(settingsOf({ fs, ...config }), undefined, at + 1));
  const mountsOf = (trial) => trial.record(trial.base().image).cleanAt.length;
  const sound = trialsOf({}).map(mountsOf);
  const stopped = trialsOf({ break: 'log-freeing' }).filter((trial, at) => mountsOf(trial) < sound[at]);
  expect(stopped.length).toBeGreaterThan(0);
  expect(stopped.map((trial) => checkTrial(trial).sightings.length)).toEqual(stopped.map(() => 1));
});
