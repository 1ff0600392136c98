/** Leaves out of a list all that it can, in large pieces first, as long as `holds` says yes. At least one item stays. */
export async function reduce<Item>(
  items: readonly Item[],
  holds: (rest: readonly Item[]) => Promise<boolean>,
): Promise<readonly Item[]> {
  let kept = items;
  for (let size = Math.ceil(kept.length / 2); size > 0; size = size === 1 ? 0 : Math.ceil(size / 2)) {
    for (let at = 0; at < kept.length && kept.length > 1; ) {
      const others = kept.toSpliced(at, size);
      if (others.length > 0 && (await holds(others))) kept = others;
      else at += size;
    }
  }
  return kept;
}
