/** Immutable maps for the model. Every state is kept, so a change to a large map must share most of it. */

/** The part of ReadonlyMap that the model uses. */
export interface Table<K, V> extends Iterable<[K, V]> {
  readonly size: number;
  get(key: K): V | undefined;
  has(key: K): boolean;
  keys(): Iterable<K>;
  values(): Iterable<V>;
}

/** Up to this size a table is simply copied. It also bounds the changes that are kept beside a larger one. */
const COPIED_ENTRIES = 64;

/** A large map, and the few changes made to it since. An undefined value is a removal. */
class Patched<K, V> implements Table<K, V> {
  constructor(
    readonly base: Table<K, V>,
    readonly changes: ReadonlyMap<K, V | undefined>,
    readonly size: number,
  ) {}

  get(key: K): V | undefined {
    return this.changes.has(key) ? this.changes.get(key) : this.base.get(key);
  }

  has(key: K): boolean {
    return this.get(key) !== undefined;
  }

  *[Symbol.iterator](): Generator<[K, V]> {
    for (const entry of this.base) if (!this.changes.has(entry[0])) yield entry;
    for (const [key, value] of this.changes) if (value !== undefined) yield [key, value];
  }

  keys(): K[] {
    return Array.from(this, ([key]) => key);
  }

  values(): V[] {
    return Array.from(this, ([, value]) => value);
  }
}

/** An undefined value removes the key. The order of entries is not kept. */
export function withEntry<K, V>(table: Table<K, V>, key: K, value: V | undefined): Table<K, V> {
  const patched = table instanceof Patched ? (table as Patched<K, V>) : undefined;
  if (table.size > COPIED_ENTRIES && (patched?.changes.size ?? 0) < COPIED_ENTRIES) {
    const size = table.size + Number(value !== undefined) - Number(table.has(key));
    return new Patched(patched?.base ?? table, new Map(patched?.changes).set(key, value), size);
  }
  const next = new Map<K, V>();
  for (const [otherKey, other] of table) if (value !== undefined || otherKey !== key) next.set(otherKey, other);
  if (value !== undefined) next.set(key, value);
  return next;
}
