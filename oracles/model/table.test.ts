import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Table } from './table.ts';

const sorted = (entries) => entries.map(String).sort();
const layoutOf = (table) => table.branches?.map(layoutOf) ?? sorted(table.entries());

test.each([
  ['numbers', (key) => key - 100],
  ['names', (key) => `name ${key}`],
  ['keys with one hash', (key) => key * 2 ** 32],
])('a table of %s behaves like a Map, and a change leaves earlier tables as they were', (_, keyOf) => {
  const key = fc.integer({ min: 0, max: 200 }).map(keyOf);
  const change = fc.tuple(key, fc.option(fc.nat(3), { nil: undefined, freq: 4 }), fc.nat());
  const property = fc.property(fc.array(change, { minLength: 200, maxLength: 300 }), (changes) => {
    changes.push(...changes.map(([key, , pick]) => [key, undefined, pick]));
    const kept = [{ table: Table.empty(), map: new Map() }];
    for (const [key, value] of changes) {
      const map = new Map(kept.at(-1).map).set(key, value);
      if (value === undefined) map.delete(key);
      const table = kept.at(-1).table.with(key, value);
      expect([table.size, table.get(key)]).toEqual([map.size, value]);
      expect(table.some((_, other) => other === key)).toBe(value !== undefined);
      kept.push({ table, map });
    }
    changes.forEach(([, , pick], at) => {
      const [{ table, map }, other] = [kept[at], kept[pick % kept.length]];
      expect(sorted(table.entries())).toEqual(sorted([...map]));
      const afresh = [...map].reduce((built, [key, value]) => built.with(key, value), Table.empty());
      expect(layoutOf(table)).toEqual(layoutOf(afresh));
      const seen = [];
      table.forEachChange(other.table, (...visited) => seen.push(visited));
      const all = [...new Set([...map.keys(), ...other.map.keys()])].map((k) => [k, other.map.get(k), map.get(k)]);
      expect(sorted(seen)).toEqual(sorted(all.filter(([, old, value]) => old !== value)));
    });
  });
  fc.assert(property, { seed: 1, numRuns: 2 });
});
