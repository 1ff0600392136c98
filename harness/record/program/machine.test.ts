import { expect, test } from 'vitest';
import { findNode, readContent } from '../../../oracles/tree.ts';
import { mountable } from '../base-image.ts';
import { startOf } from './execution.ts';

for (const fs of ['ext3', 'ext4']) {
  test(`on ${fs}, the simulated disk shares the pages that a program wrote, and never changes them`, () => {
    const data = Buffer.alloc(4 * 4096, 'a');
    const overwrite = (offset) => ({ op: 'pwrite', fd: 3, offset, data: Buffer.from('b') });
    const setup = [
      { op: 'open', path: '/f', fd: 3, flags: ['O_WRONLY', 'O_CREAT'] },
      { op: 'ftruncate', fd: 3, size: 100 },
      { op: 'pwrite', fd: 3, offset: 0, data },
      overwrite(4096),
      { op: 'ftruncate', fd: 3, size: 3 * 4096 + 1 },
      { op: 'pwrite', fd: 3, offset: 4 * 4096, data },
      { op: 'fsync', fd: 3 },
      overwrite(2 * 4096),
    ];
    const { image } = startOf({ dir: '/', setup, run: [] }, { fs, blockSize: 4096 });
    const file = findNode(mountable(image).tree.root, '/f');
    const page = (first, rest = 'a') => first + rest.repeat(4095);
    expect(data.equals(Buffer.alloc(data.length, 'a'))).toBe(true);
    expect(String(readContent(image, file))).toBe(page('a') + page('b') + page('b') + page('a', '\0') + data);
    const { block, length } = file.extents.at(-1);
    expect(image.read(block + length - 1).bytes.buffer).toBe(data.buffer);
  });
}
