import { expect } from 'vitest';
import { powercut } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { plant } from '../../testing/plant.ts';

needing(
  'kernel',
  'strace',
  'btrfsProgs',
)('a model that promises too much is found out by the kernel (long)', async () => {
  const cli = await plant(
    'harness/explore/logged/btrfs.ts',
    'return allOf([promised, ',
    'return allOf([promised, this.commitUpTo(this.walk.updates), ',
  );
  const { status, stdout } = powercut(['models', '--fs', 'btrfs', '--seeds', '22..22'], { cli });
  expect([status, stdout]).toEqual([1, expect.stringMatching(/The model has no such state.*Linux left:/s)]);
});
