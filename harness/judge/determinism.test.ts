import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { settingsOf } from '../input/settings.ts';
import { VERSION } from '../package.ts';
import { trialOf } from './trial.ts';

/** merge and --resume trust that one version gives a seed one meaning. If this changes, raise the version and add a line. */
const FINGERPRINTS = {
  '0.1.0': '7b1b023b0aae0661',
  '0.2.0': '700ee262023080f8',
  '0.3.0': '02ee78e1d244b86d',
  // Only the rare seeds with an fdatasync after a truncate to the size on disk differ.
  '0.4.0': '02ee78e1d244b86d',
};

const EXT4_FINGERPRINTS = { '0.2.0': '0a2fdff98162db95', '0.3.0': 'da804f4bb5954f6a', '0.4.0': 'da804f4bb5954f6a' };

function fingerprint(seeds, fs = 'ext3') {
  const hash = createHash('sha256');
  for (const options of ['data=ordered', 'data=journal,journal_checksum=v3', 'data=writeback,delalloc']) {
    for (const seed of seeds) {
      const trial = trialOf(settingsOf({ fs, options }), undefined, seed);
      hash.update(JSON.stringify(trial.workload));
      for (const { kind, atMicros, write } of trial.record(trial.base().image).trace.events) {
        hash.update(`${kind} ${atMicros} ${write?.block}`).update(kind === 'submit' ? write.data.bytes : '');
      }
    }
  }
  return hash.digest('hex').slice(0, 16);
}

test('a seed gives the same calls and the same bytes on disk as it does on every machine with this version', () => {
  const seeds = Array.from({ length: 20 }, (_, at) => at + 1);
  expect(fingerprint(seeds)).toBe(FINGERPRINTS[VERSION]);
  expect(fingerprint(seeds, 'ext4')).toBe(EXT4_FINGERPRINTS[VERSION]);
});

test('a seed does not depend on the seeds that ran before it', () => {
  const before = fingerprint([77]);
  expect(fingerprint([78])).not.toBe(before);
  expect(fingerprint([77])).toBe(before);
});
