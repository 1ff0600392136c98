import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withEntry } from './table.ts';

test('a table of any size behaves like a Map, and a change leaves earlier tables as they were', () => {
  const change = fc.tuple(fc.integer({ min: 0, max: 200 }), fc.option(fc.nat(), { nil: undefined, freq: 4 }));
  const sorted = (entries) => [...entries].sort(([left], [right]) => left - right);
  const property = fc.property(fc.array(change, { minLength: 400, maxLength: 600 }), (changes) => {
    const map = new Map();
    let table = new Map();
    const kept = changes.map(([key, value]) => {
      if (value === undefined) map.delete(key);
      else map.set(key, value);
      table = withEntry(table, key, value);
      expect([table.size, table.get(key), table.has(key)]).toEqual([map.size, value, value !== undefined]);
      return { table, entries: String(sorted(map)) };
    });
    expect(kept.some((version) => !(version.table instanceof Map))).toBe(true);
    for (const version of kept) expect(String(sorted(version.table))).toBe(version.entries);
  });
  fc.assert(property, { seed: 1, numRuns: 5 });
});
