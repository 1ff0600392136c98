import { expect, test } from 'vitest';
import { Block } from '../disk/block.ts';
import { CRC_START, crc32c, crc32Mpeg, transactionCrc } from './crc.ts';

const DIGITS = Buffer.from('123456789');

test.each([
  [crc32Mpeg, 0x0376e6e7],
  [crc32c, 0x1cf96d7c],
])('%o gives its check value, whole or in two pieces', (crc, value) => {
  for (let cut = 0; cut <= DIGITS.length; cut++) {
    expect(crc(crc(CRC_START, DIGITS.subarray(0, cut)), DIGITS.subarray(cut))).toBe(value);
  }
});

test("a transaction's checksum, put together from those of its blocks, is that of all its bytes", () => {
  const blocks = [3, 5, 7].map(
    (step) => new Block(Uint8Array.from({ length: 1024 }, (_, at) => at * step + (at >>> 8))),
  );
  expect(transactionCrc(blocks)).toBe(crc32Mpeg(CRC_START, Buffer.concat(blocks.map(({ bytes }) => bytes))));
});
