import { expect, test } from 'vitest';
import { HASH_VERSION } from '../../engine/fs/layout.ts';
import { e2fsprogs } from '../../harness/judge/real-disks/testing/logs.ts';
import { needing } from '../../harness/testing/needs.ts';
import { nameHash } from './name-hash.ts';

const NO_SEED = [0, 0, 0, 0];
const UUID = 'e490508f-4f2d-4599-829d-070961ec7c2c';
const SEED = [0x8f5090e4, 0x99452d4f, 0x09079d82, 0x2c7cec61];
const LONG = '0123456789abcdef0123456789abcdefé';

// What debugfs 1.47.0 prints for dx_hash.
test.each([
  ['legacy', 'hello.txt', true, NO_SEED, 0x65a05776],
  ['legacy', 'naïve-日本語', true, SEED, 0xac0007be],
  ['legacy', 'naïve-日本語', false, NO_SEED, 0x50ae06d0],
  ['halfMd4', 'a', true, NO_SEED, 0xd5fa7d7a],
  ['halfMd4', 'naïve-日本語', true, NO_SEED, 0x8ed20b34],
  ['halfMd4', 'naïve-日本語', false, NO_SEED, 0x21ed48a6],
  ['halfMd4', LONG, true, SEED, 0xe41c08e8],
  ['tea', 'a', true, NO_SEED, 0x6d0ea4c0],
  ['tea', 'naïve-日本語', true, NO_SEED, 0x6ea5da98],
  ['tea', 'naïve-日本語', false, NO_SEED, 0xe088fe56],
  ['tea', LONG, true, SEED, 0xce5981f2],
])('the %s hash of %s (signed: %s) is the known one', (version, name, signed, seed, hash) => {
  expect(nameHash(Buffer.from(name), HASH_VERSION[version], { seed, signed })).toBe(hash);
});

needing('e2fsprogs')('every hash agrees with debugfs on names of every length', () => {
  const names = Array.from({ length: 255 }, (_, at) => 'aéZ'.repeat((at + 1) >>> 2) + 'x'.repeat((at + 1) % 4));
  for (const version of Object.values(HASH_VERSION)) {
    for (const signed of [true, false]) {
      // debugfs numbers the unsigned variants from 3.
      const commands = names.map((name) => `dx_hash -h ${signed ? version : version + 3} -s ${UUID} ${name}\n`);
      const { stdout } = e2fsprogs('debugfs', ['-f', '-'], commands.join(''));
      const theirs = [...stdout.matchAll(/ is (0x\w+)/g)].map(([, hash]) => Number(hash));
      expect(names.map((name) => nameHash(Buffer.from(name), version, { seed: SEED, signed }))).toEqual(theirs);
    }
  }
});
