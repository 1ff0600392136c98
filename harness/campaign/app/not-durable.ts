/** What a power cut can still undo once a program has exited. */
import type { AppReport } from '../../../reports/app-report.generated.ts';
import { listInWords } from '../../../reports/plain-text.ts';
import { describeAttributes } from '../../explain/program/differences.ts';
import { FIRST } from '../../explore/program/facts.ts';
import { NO_PRESETS } from '../../explore/program/presets.ts';
import { byPath, hasSameContent } from '../../explore/program/states.ts';
import type { Examiner } from './examiner.ts';
import type { LoadedProgram } from './loaded-program.ts';
import { isDerivedMode, modelOf, modesOf } from './models/choice.ts';
import type { Model } from './models/model.ts';

export type NotDurable = NonNullable<AppReport['notDurable']>[number];

const MOST_NAMED = 5;
const WORDS = { data: 'the data of', name: 'the name of', removal: 'the removal of', attributes: 'the attributes of' };

/** In any of these modes. It compares the plain states of the end. Where the modes have none, the default ones stand in. */
export async function findNotDurable(
  examiner: Examiner,
  loaded: LoadedProgram,
  given: readonly Model[],
): Promise<NotDurable[]> {
  const hasPlainStates = given.every(({ format, simulation }) => isDerivedMode({ ...format, ...simulation }));
  const found = new Map<string, NotDurable>();
  for (const mode of hasPlainStates ? given : modesOf({}).map(modelOf)) {
    const plain = (await examiner.sourceOf(loaded, mode, 1)).plainStates(NO_PRESETS)?.atPromises.slice(0, 3) ?? [];
    const [nothingKept, namesKept, allKept] = plain.map((family) => byPath(family.open(FIRST).state()));
    const add = (path: string, what: NotDurable['what']): unknown =>
      found.set(`${path} ${what}`, { path: path.slice(1), what });
    for (const [path, entry] of allKept ?? []) {
      const old = nothingKept.get(path);
      const isOther = old === undefined || (entry.type !== 'dir' && old.id !== entry.id);
      if (isOther) add(path, 'name');
      if (!hasSameContent(entry, namesKept.get(path)) || (!isOther && !hasSameContent(entry, old))) add(path, 'data');
      if (!isOther && describeAttributes(entry, old) !== undefined) add(path, 'attributes');
    }
    for (const path of nothingKept?.keys() ?? []) if (!allKept.has(path)) add(path, 'removal');
  }
  return [...found.keys()].sort().map((key) => found.get(key) as NotDurable);
}

export function describeNotDurable(changes: readonly NotDurable[]): string {
  const parts = Object.entries(WORDS).flatMap(([kind, words]) => {
    const paths = changes.filter(({ what }) => what === kind).map(({ path }) => path);
    return paths.length === 0 ? [] : `${words} ${listInWords(paths, MOST_NAMED)}`;
  });
  return `Not durable when the program exits, so a power cut can still undo it: ${parts.join('; ')}.`;
}
