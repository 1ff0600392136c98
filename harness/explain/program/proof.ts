/** Finds the fewest remedies that make a program pass, by making them and searching again. */
import type { CauseName } from '../../../reports/app-report.generated.ts';
import { reduce } from './reduce.ts';
import { isSync, type Remedy } from './remedies/edit.ts';

/** Searches the calls with these remedies made. */
export type Attempt = (remedies: readonly Remedy[]) => Promise<'pass' | 'fail' | 'incomplete'>;

export type Proof =
  /** Without `isSmallest`, a budget ended the search for a smaller set. */
  | { readonly outcome: 'proven'; readonly remedies: readonly Remedy[]; readonly isSmallest: boolean }
  | { readonly outcome: 'none' | 'unproven' };

const MOST_ATTEMPTS = 300;
const MOST_LONE_EDITS = 12;
/** When a set has several, its failure is named after the first of these. */
export const CAUSES: readonly CauseName[] = [
  'removed-before-replaced',
  'overwritten-in-place',
  'partly-written',
  'renamed-before-sync',
  'directory-not-synced',
  'data-not-synced',
];

function* subsets<Item>(items: readonly Item[], size: number, from = 0): Generator<Item[]> {
  if (size === 0) yield [];
  for (let at = from; size > 0 && at < items.length; at++)
    for (const rest of subsets(items, size - 1, at + 1)) yield [items[at], ...rest];
}

export function reduceRemedies(remedies: readonly Remedy[], attempt: Attempt): Promise<readonly Remedy[]> {
  return reduce(remedies, async (rest) => (await attempt(rest)) === 'pass');
}

/** Syncs come first, since they cannot harm. A temporary file can, so each is also tried alone. */
export async function prove(candidates: readonly Remedy[], attempt: Attempt): Promise<Proof> {
  // On ext3 an fsync of a directory can stand in for one of a file, but nowhere else. So those are left out first.
  const isOfFile = ([{ cause }]: Remedy): number => Number(cause !== 'directory-not-synced');
  const syncs = candidates.filter(isSync).sort((left, right) => isOfFile(left) - isOfFile(right));
  // A file that may be a log gets a temporary file only if dropping its tail does not help.
  const isOfLog = ([{ logs }]: Remedy): number => Number(logs !== undefined);
  const others = candidates.filter((each) => !isSync(each)).sort((left, right) => isOfLog(right) - isOfLog(left));
  const ofCause = (cause: CauseName): Remedy[] => others.filter(([edit]) => edit.cause === cause);
  const additions = [
    [],
    ...others.slice(0, MOST_LONE_EDITS).map((each) => [each]),
    ...CAUSES.map(ofCause).filter(({ length }) => length > 1),
  ];
  let isUndecided = false;
  for (const added of others.length > 1 ? [...additions, others] : additions) {
    const all = [...added.toSorted((left, right) => isOfLog(left) - isOfLog(right)), ...syncs];
    const verdict = all.length === 0 ? 'fail' : await attempt(all);
    isUndecided ||= verdict === 'incomplete';
    if (verdict !== 'pass') continue;
    const found = await reduceRemedies(all, attempt);
    let isSmallest = true;
    let attempts = 0;
    // Where syncs alone cannot do, a set without any other remedy need not be tried.
    const pool = added.length === 0 ? syncs : [...others, ...syncs];
    for (let size = 1; size < found.length; size++) {
      for (const remedies of subsets(pool, size)) {
        if (added.length > 0 && isSync(remedies[0])) break;
        if (++attempts > MOST_ATTEMPTS) return { outcome: 'proven', remedies: found, isSmallest: false };
        const smaller = await attempt(remedies);
        if (smaller === 'pass') return { outcome: 'proven', remedies, isSmallest };
        isSmallest &&= smaller === 'fail';
      }
    }
    return { outcome: 'proven', remedies: found, isSmallest };
  }
  return { outcome: isUndecided ? 'unproven' : 'none' };
}
