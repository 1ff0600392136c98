import { expect, test } from 'vitest';
import { sameBytes } from '../../../engine/disk/block.ts';
import { recover } from '../../../engine/fs/recovery/recover.ts';
import { Random } from '../../../engine/sim/random.ts';
import { blindState } from '../../explore/sampling.ts';
import { settingsOf } from '../../input/settings.ts';
import { trialOf } from '../../judge/trial.ts';
import { logOf } from '../base-image.ts';
import { LINUX_LOG_BLOCKS, withMountableLog } from './mountable-log.ts';

test.each([
  ['ext3', 'data=journal,journal_async_commit'],
  ['ext4', 'data=journal'],
])('a longer log recovers to the same disk on %s, also where the short one wraps', (fs, options) => {
  const settings = settingsOf({ fs, options });
  let wrapped = 0;
  for (let seed = 1; seed <= 8; seed++) {
    const { space } = trialOf(settings, undefined, seed).run();
    const log = logOf(space.trace.base);
    const random = new Random(seed, 'states');
    for (let count = 0; count < 10; count++) {
      const short = space.imageOf(blindState(space, random));
      const [before, after] = [short, withMountableLog(short)].map((image) => recover(image, log, settings.rules));
      expect(after.replay.superblock.length).toBeGreaterThanOrEqual(LINUX_LOG_BLOCKS);
      expect(after.replay.scan.committed.map(({ id }) => id)).toEqual(before.replay.scan.committed.map(({ id }) => id));
      const homes = [...before.replay.bindings.keys(), ...after.replay.bindings.keys()];
      expect(homes.filter((home) => !sameBytes(before.image.read(home).bytes, after.image.read(home).bytes))).toEqual(
        [],
      );
      if (before.replay.scan.committed.some(({ commit }) => commit < before.replay.superblock.start)) wrapped++;
    }
  }
  expect(wrapped).toBeGreaterThan(3);
});
