import { expect, test } from 'vitest';
import { CRC_START, crc32c } from '../../../engine/journal/crc.ts';
import { Contents, ZEROS } from './states.ts';

test('pages with the same checksum and other bytes have other ids', () => {
  // Bytes that are followed by their own CRC always have the CRC zero.
  const pageOf = (text) => {
    const sum = Buffer.alloc(4);
    sum.writeUInt32LE(crc32c(CRC_START, Buffer.from(text)));
    return Buffer.concat([Buffer.from(text), sum, Buffer.from('end')]);
  };
  expect(crc32c(CRC_START, pageOf('one'))).toBe(crc32c(CRC_START, pageOf('two')));
  const contents = new Contents();
  expect(['one', 'two', 'one', 'two'].map((text) => contents.idOf(pageOf(text)))).toEqual([1, 2, 1, 2]);
});

test('zeros at the end of a page, and bytes past the end of the file, do not change its id', () => {
  const contents = new Contents();
  const id = contents.idOf(Buffer.from('ab'));
  expect(contents.idOf(Buffer.from('ab\0\0'))).toBe(id);
  expect(contents.idOf(Buffer.from('ab\0c'), 3)).toBe(id);
  expect(contents.idOf(Buffer.from('\0\0c'), 2)).toBe(ZEROS);
});
