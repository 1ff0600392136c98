import { expect, test } from 'vitest';
import { classOf, medianOf } from './median.ts';

function medianOfCounts(counts) {
  const histogram = {};
  for (const name of counts.map(classOf)) histogram[name] = (histogram[name] ?? 0) + 1;
  return medianOf(histogram);
}

test('one huge seed does not move the median', () => {
  expect(medianOfCounts([47n * 10n ** 19n, 9n, 368_000n, 368_001n, 12n])).toBe('370000');
});

test('a count keeps two digits, however small or large', () => {
  const counts = [0n, 7n, 42n, 996n, 10n ** 400n + 1n];
  expect(counts.map((count) => medianOfCounts([count]))).toEqual(['0', '7', '42', '1000', String(10n ** 400n)]);
  expect(medianOfCounts([])).toBeUndefined();
});
