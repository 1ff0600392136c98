/** Finds the fewest remedies that make a program pass, by making them and searching again. */
import { posix } from 'node:path';
import type { AppFailure, CauseName } from '../../../reports/app-report.generated.ts';
import { plural } from '../../../reports/plain-text.ts';
import type { Program, Step } from '../../record/program/program.ts';
import { listSteps } from './describe.ts';
import { isSync, type Remedy } from './remedies.ts';

/** Searches the calls with these remedies made. */
export type Attempt = (remedies: readonly Remedy[]) => Promise<'pass' | 'fail' | 'incomplete'>;

export type Proof =
  /** Without `isSmallest`, a budget ended the search for a smaller set. */
  | { readonly outcome: 'proven'; readonly remedies: readonly Remedy[]; readonly isSmallest: boolean }
  | { readonly outcome: 'none' | 'unproven' };

const MOST_ATTEMPTS = 300;
const MOST_LONE_EDITS = 12;
/** When a set has several, its failure is named after the first of these. */
const CAUSES: readonly CauseName[] = [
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

/** Leaves out all that it can, in large pieces first. */
export async function reduce(remedies: readonly Remedy[], attempt: Attempt): Promise<readonly Remedy[]> {
  let kept = remedies;
  for (let size = Math.ceil(kept.length / 2); size > 0; size = size === 1 ? 0 : Math.ceil(size / 2)) {
    for (let at = 0; at < kept.length && kept.length > 1; ) {
      const others = kept.toSpliced(at, size);
      if (others.length > 0 && (await attempt(others)) === 'pass') kept = others;
      else at += size;
    }
  }
  return kept;
}

/** Syncs come first, since they cannot harm. A temporary file can, so each is also tried alone. */
export async function prove(candidates: readonly Remedy[], attempt: Attempt): Promise<Proof> {
  // On ext3 an fsync of a directory can stand in for one of a file, but nowhere else. So those are left out first.
  const isOfFile = ([{ cause }]: Remedy): number => Number(cause !== 'directory-not-synced');
  const syncs = candidates.filter(isSync).sort((left, right) => isOfFile(left) - isOfFile(right));
  const others = candidates.filter((each) => !isSync(each));
  const ofCause = (cause: CauseName): Remedy[] => others.filter(([edit]) => edit.cause === cause);
  const additions = [
    [],
    ...others.slice(0, MOST_LONE_EDITS).map((each) => [each]),
    ...CAUSES.map(ofCause).filter(({ length }) => length > 1),
  ];
  let isUndecided = false;
  for (const added of others.length > 1 ? [...additions, others] : additions) {
    const all = [...added, ...syncs];
    const verdict = all.length === 0 ? 'fail' : await attempt(all);
    isUndecided ||= verdict === 'incomplete';
    if (verdict !== 'pass') continue;
    const found = await reduce(all, attempt);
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

type Change = NonNullable<AppFailure['remedy']>['changes'][number];

/** Says what a step left unsynced in a file, and goes on to name the sync that would do. */
function describeUnsynced({ op }: Step, name: string): string {
  if (op === 'store') return `The stores to the mapping of ${name} were not synced. An msync or an fsync of it`;
  if (op === 'fallocate') return `The fallocate of ${name} was not synced. An fsync of it`;
  const what = op.endsWith('attr') ? `attributes of ${name} were` : `data of ${name} was`;
  return `The ${what} not synced. An fsync of it`;
}

function changeFor(program: Program, [edit, ...more]: Remedy, listed: ReturnType<typeof listSteps>): Change {
  const { cause, step, before } = edit;
  const { dir, run } = program;
  const name = listed.nameOf(edit.path);
  const call = (at: number): string => `call ${listed.steps[at]?.number}`;
  const failed = run.findIndex((each, at) => at > step && each.op === 'failed' && each.name.includes('sync'));
  const attempt =
    failed >= 0 && failed < (before ?? run.length)
      ? ` The one at ${call(failed)} failed with ${(run[failed] as { errno: string }).errno}.`
      : '';
  const temporary = `write a hidden temporary file, fsync it, and rename it ${cause === 'partly-written' ? 'to' : 'over'} ${name}`;
  const texts: Record<CauseName, () => string> = {
    'renamed-before-sync': () =>
      `${name} was ${run[before as number].op === 'link' ? 'linked' : 'renamed'} before its data was synced. An fsync of it is missing ${edit.isAdjacent ? `before ${call(before as number)}` : `right after ${call(step)}`}.${attempt}`,
    'data-not-synced': () => `${describeUnsynced(run[step], name)} is missing after ${call(step)}.${attempt}`,
    'directory-not-synced': () => {
      const which = posix.normalize(edit.path) === dir ? 'the top directory' : `the directory ${name}`;
      if (!edit.follows)
        return `The file can lose both its names in ${call(step)} (${listed.steps[step]?.text}). Instead, link it, fsync ${which}, and then unlink the old name.`;
      return edit.needs !== undefined
        ? `An fsync of ${which} has to follow the rename that is added after ${call(step)}.`
        : `An fsync of ${which} is missing after ${call(step)} (${listed.steps[step]?.text}).`;
    },
    'overwritten-in-place': () =>
      `${name} was overwritten in place (${call(step)}), which no fsync makes atomic. Instead, ${temporary}.`,
    'partly-written': () =>
      `${name} can be caught half written (${call(step)}). Instead, ${temporary}. If it is a log, have the reader drop a damaged tail.`,
    'removed-before-replaced': () => {
      const { op } = run[edit.remakes as number];
      const how =
        op === 'open'
          ? temporary
          : op === 'rename'
            ? 'rename the new one over it'
            : 'make the new one under a temporary name and rename it';
      const backup = run[step].op === 'rename' ? ' Make its backup with a link.' : '';
      return `${name} does not exist between ${call(step)} and ${call(edit.remakes as number)}. Leave it in place: ${how}.${backup}`;
    },
  };
  const again = more.length === 0 ? '' : ` The same goes for ${plural(more.length, 'later call')}.`;
  const { source, library } = run[edit.isAdjacent ? (before as number) : step];
  return { cause, text: texts[cause]() + again, source, library };
}

/** `needed` are those of the proof's remedies that this failure's mode needs, and `states` says where the proof holds. */
export function adviceFrom(
  program: Program,
  proof: Proof,
  needed: readonly Remedy[],
  states: string,
): Pick<AppFailure, 'cause' | 'remedy'> {
  if (proof.outcome !== 'proven') {
    const summary =
      proof.outcome === 'none'
        ? 'No remedy works. It still fails with fsyncs of files and directories, and with temporary files and renames, wherever they fit. The program needs another order of calls, or a recovery that copes with this state.'
        : 'No remedy was proven: a budget, an interrupt, --time or --remedy-time ended the search for one.';
    return { remedy: { outcome: proof.outcome, summary, changes: [] } };
  }
  const listed = listSteps(program);
  const ordered = (remedies: readonly Remedy[]): Change[] =>
    remedies.toSorted(([left], [right]) => left.step - right.step).map((remedy) => changeFor(program, remedy, listed));
  const changes = ordered(proof.remedies);
  const own = ordered(needed);
  const these = changes.length === 1 ? 'this change' : `these ${changes.length} changes`;
  const least =
    changes.length === 1
      ? ''
      : proof.isSmallest
        ? ` No fewer ${proof.remedies.every(isSync) ? 'syncs ' : ''}will do.`
        : ' Fewer may do.';
  const summary = `Proven remedy: with ${these} to the recorded calls, the check passes on every ${states}.${least}`;
  const name = CAUSES.find((cause) => own.some((change) => change.cause === cause)) as CauseName;
  return {
    cause: { name, advice: own.map(({ text }) => text).join(' ') },
    remedy: { outcome: 'proven', summary, changes },
  };
}
