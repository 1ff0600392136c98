/**
 * Shrinks a failing plain state, which loses all that it can, to the few losses that matter. It gives back names and attributes
 * first, then whole files, then single pages. Other states need no shrinking, since the search tries those with fewer losses first.
 */
import type { Family } from '../../explore/program/facts.ts';
import type { Presets } from '../../explore/program/presets.ts';
import { differingPages, type Entry, hasSameContent } from '../../explore/program/states.ts';
import { reduce } from './reduce.ts';

type Recipe = NonNullable<Family['recipe']>;

/** Only these files may lose anything. */
function losingOnly(presets: Presets, files: ReadonlySet<number>): Presets {
  return {
    ...presets,
    sizeOf: (file) => (files.has(file) ? presets.sizeOf(file) : 'kept'),
    dataOf: (file, page) => (files.has(file) ? presets.dataOf(file, page) : 'kept'),
  };
}

/** Of one file, only these pages may be lost. */
function losingPages(presets: Presets, owner: number, pages: ReadonlySet<number | undefined>): Presets {
  return {
    ...presets,
    dataOf: (file, page) => (file !== owner || pages.has(page) ? presets.dataOf(file, page) : 'kept'),
  };
}

/** Each file that lost something, beside what it would hold if it had not. */
function damagedIn({ open }: Recipe, presets: Presets): [lossy: Entry, whole: Entry][] {
  const whole = new Map(
    open(losingOnly(presets, new Set()))
      .state()
      .map((entry) => [entry.id, entry]),
  );
  const files = new Map(
    open(presets)
      .state()
      .map((entry) => [entry.id, entry]),
  );
  return [...files.values()].flatMap((entry): [Entry, Entry][] => {
    const other = whole.get(entry.id);
    return other === undefined || hasSameContent(entry, other) ? [] : [[entry, other]];
  });
}

/** `fails` says whether a state fails as the first one did. */
export async function withFewestLosses(family: Family, fails: (family: Family) => Promise<boolean>): Promise<Family> {
  const { recipe, marks } = family;
  if (recipe === undefined) return family;
  const familyOf = (presets: Presets): Family => ({ marks, isOneState: true, open: () => recipe.open(presets) });
  let best = recipe.presets;
  const adopts = async (presets: Presets): Promise<boolean> => {
    const doesFail = await fails(familyOf(presets));
    if (doesFail) best = presets;
    return doesFail;
  };
  if (best.names === 'lost' && !(await adopts({ ...best, names: 'kept' }))) {
    // Most often only the last few updates matter, so the steps back from the end double.
    for (let [fewest, most, stride] = [0, recipe.updates, 1]; most - fewest > 1; stride *= 2) {
      const names = Math.max(most - stride, (fewest + most) >> 1);
      if (await adopts({ ...best, names })) fewest = names;
      else most = names;
    }
  }
  const [ofAll, files] = [best, damagedIn(recipe, best).map(([{ id }]) => id)];
  if (files.length === 0 || (await adopts(losingOnly(ofAll, new Set())))) return familyOf(best);
  await reduce(files, (rest) => adopts(losingOnly(ofAll, new Set(rest))));
  for (const [lossy, whole] of damagedIn(recipe, best)) {
    const [ofFile, pages] = [best, differingPages(lossy, whole)];
    // The pages behind a lost size are gone with it.
    if (lossy.size === whole.size) await reduce(pages, (rest) => adopts(losingPages(ofFile, lossy.id, new Set(rest))));
  }
  return familyOf(best);
}
