/**
 * Immutable maps for the model. Every state is kept, so a change to a large map must share most of it. A table is a
 * short list, or else has branches that divide its keys by their hashes. Tables with the same keys are divided alike.
 */

type Key = number | string;

const LISTED_ENTRIES = 32;
const BRANCH_BITS = 4;
const BRANCHES = 1 << BRANCH_BITS;
const HASH_BITS = 32;

/** FNV-1a of the letters from `start` on. */
export function hashOf(text: string, start: number): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = start; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return hash;
}

export class Table<K extends Key, V> {
  private static readonly EMPTY = new Table<Key, unknown>(0, 0, [], [], undefined);

  private constructor(
    readonly size: number,
    /** The low bits of a hash that lead here. */
    private readonly usedBits: number,
    private readonly keys: readonly K[],
    private readonly values: readonly V[],
    readonly branches: readonly Table<K, V>[] | undefined,
  ) {}

  static empty<K extends Key, V>(): Table<K, V> {
    return Table.EMPTY as Table<K, V>;
  }

  get(key: K): V | undefined {
    if (this.branches !== undefined) return this.branches[this.branchOf(key)].get(key);
    const at = this.keys.indexOf(key);
    return at < 0 ? undefined : this.values[at];
  }

  /** An undefined value removes the key. */
  with(key: K, value: V | undefined): Table<K, V> {
    const { size, usedBits, keys, values, branches } = this;
    if (branches !== undefined) {
      const at = this.branchOf(key);
      const branch = branches[at].with(key, value);
      const next = new Table(
        size + branch.size - branches[at].size,
        usedBits,
        keys,
        values,
        replaced(branches, at, branch),
      );
      return next.size > LISTED_ENTRIES ? next : next.joined();
    }
    const at = keys.indexOf(key);
    if (value === undefined)
      return at < 0 ? this : new Table(size - 1, usedBits, keys.toSpliced(at, 1), values.toSpliced(at, 1), undefined);
    if (at >= 0) return new Table(size, usedBits, keys, replaced(values, at, value), undefined);
    if (size >= LISTED_ENTRIES && usedBits < HASH_BITS) return this.divided().with(key, value);
    return new Table(size + 1, usedBits, keys.toSpliced(size, 0, key), values.toSpliced(size, 0, value), undefined);
  }

  some(holds: (value: V, key: K) => boolean): boolean {
    if (this.branches !== undefined) return this.branches.some((branch) => branch.some(holds));
    for (let at = 0; at < this.size; at++) if (holds(this.values[at], this.keys[at])) return true;
    return false;
  }

  /** In no particular order. */
  entries(): [K, V][] {
    return this.branches?.flatMap((branch) => branch.entries()) ?? this.keys.map((key, at) => [key, this.values[at]]);
  }

  /** Visits the keys whose values are not those of `earlier`. What the two tables share takes no time. */
  forEachChange(earlier: Table<K, V>, visit: (key: K, old: V | undefined, value: V | undefined) => void): void {
    if (this === earlier) return;
    if (this.branches !== undefined || earlier.branches !== undefined) {
      for (let at = 0, now = this.asBranches(), then = earlier.asBranches(); at < BRANCHES; at++)
        now[at].forEachChange(then[at], visit);
      return;
    }
    let kept = 0;
    for (let at = 0; at < this.size; at++) {
      const key = this.keys[at];
      const old = at < earlier.size && earlier.keys[at] === key ? earlier.values[at] : earlier.get(key);
      if (old !== undefined) kept++;
      if (old !== this.values[at]) visit(key, old, this.values[at]);
    }
    for (let at = 0; kept < earlier.size && at < earlier.size; at++) {
      if (!this.keys.includes(earlier.keys[at])) visit(earlier.keys[at], earlier.values[at], undefined);
    }
  }

  private branchOf(key: K): number {
    // The numbers in use are dense, and need no mixing.
    return ((typeof key === 'number' ? key : hashOf(key, 0)) >> this.usedBits) & (BRANCHES - 1);
  }

  private asBranches(): readonly Table<K, V>[] {
    if (this.branches !== undefined) return this.branches;
    const empty = new Table<K, V>(0, this.usedBits + BRANCH_BITS, [], [], undefined);
    const branches = Array.from({ length: BRANCHES }, () => empty);
    this.keys.forEach((key, at) => {
      branches[this.branchOf(key)] = branches[this.branchOf(key)].with(key, this.values[at]);
    });
    return branches;
  }

  private joined(): Table<K, V> {
    const empty = new Table<K, V>(0, this.usedBits, [], [], undefined);
    return this.entries().reduce((table, [key, value]) => table.with(key, value), empty);
  }

  private divided(): Table<K, V> {
    return new Table(this.size, this.usedBits, [], [], this.asBranches());
  }
}

/** Quicker than `Array.prototype.with`. */
function replaced<T>(list: readonly T[], at: number, item: T): T[] {
  const copy = list.slice();
  copy[at] = item;
  return copy;
}
