import { expect, test } from 'vitest';
import { inOrder, withFailureAt } from './order.ts';

test('a sync that was made to fail comes after one that was logged later, but let through first', () => {
  const failed = { pid: 1, name: 'fsync', errno: 'EIO', began: 1, returned: 6 };
  const before = { pid: 2, name: 'fsync', began: 2, returned: 3 };
  const after = { pid: 3, name: 'fsync', began: 4, returned: 5 };
  const threadsAt = (lines) =>
    [...inOrder(withFailureAt([before, after, failed], 1, lines), () => {})].map(({ pid }) => pid);
  expect(threadsAt(1)).toEqual([2, 1, 3]);
  expect(threadsAt(5)).toEqual([2, 3, 1]);
});
