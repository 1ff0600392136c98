import { expect, test } from 'vitest';
import { MemoryFile } from './memory-file.ts';

test('appends share a buffer, and yet no earlier page and no copy of the file ever changes', () => {
  const file = new MemoryFile(12, 'file');
  const append = (to, text) => to.write(to.size, Buffer.from(text));
  const pages = ['a', 'b', 'c', 'd'].map((text) => append(file, text));
  expect(pages[3].buffer).toBe(pages[2].buffer);
  pages.push(append(file.copy(), 'x'), append(file, 'e'));
  file.truncate(2);
  pages.push(append(file, 'y'), file.write(1, Buffer.from('z')));
  expect(pages.map((page) => Buffer.from(page).toString()).join(' ')).toBe('a ab abc abcd abcdx abcde aby azy');
});
