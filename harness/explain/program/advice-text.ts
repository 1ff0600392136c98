/** A proof of a remedy, in words. */
import { posix } from 'node:path';
import type { AppFailure, CauseName } from '../../../reports/app-report.generated.ts';
import { listInWords, plural } from '../../../reports/plain-text.ts';
import type { Program, Step } from '../../record/program/program.ts';
import { listSteps } from './describe.ts';
import { CAUSES, type Proof } from './proof.ts';
import { type Edit, isSync, type Remedy } from './remedies/edit.ts';

type Change = NonNullable<AppFailure['remedy']>['changes'][number];

const AFTER_KILL =
  'The recovery builds on changes that the killed program had not synced. It has to make them durable first: with a syncfs, or an fsync of each file and directory that it relies on.';

/** Says what a step left unsynced in a file, and goes on to name the sync that would do. */
function describeUnsynced({ op }: Step, { hasData }: Edit, name: string): string {
  if (op === 'store') return `The stores to the mapping of ${name} were not synced. An msync or an fsync of it`;
  if (op === 'fallocate') return `The fallocate of ${name} was not synced. An fsync of it`;
  const what = op.endsWith('attr') && !hasData ? `attributes of ${name} were` : `data of ${name} was`;
  return `The ${what} not synced. An fsync of it`;
}

function changeFor(program: Program, [edit, ...more]: Remedy, listed: ReturnType<typeof listSteps>): Change {
  const { cause, step, before } = edit;
  if (edit.isAfterKill) return { cause, text: AFTER_KILL };
  const { dir, run } = program;
  const name = listed.nameOf(edit.path);
  const call = (at: number): string => `call ${listed.steps[at]?.number}`;
  const failed = run.findIndex((each, at) => at > step && each.op === 'failed' && each.name.includes('sync'));
  const attempt =
    failed >= 0 && failed < (before ?? run.length)
      ? ` The one at ${call(failed)} failed with ${(run[failed] as { errno: string }).errno}.`
      : '';
  const naming = edit.isExclusive
    ? `link it to ${name}, which like O_EXCL fails if that exists`
    : `rename it ${cause === 'partly-written' ? 'to' : 'over'} ${name}`;
  const temporary = `write a hidden temporary file, fsync it, and ${naming}`;
  const texts: Record<CauseName, () => string> = {
    'renamed-before-sync': () =>
      `${name} was ${run[before as number].op === 'link' ? 'linked' : 'renamed'} before its data was synced. An fsync of it is missing ${edit.isAdjacent ? `before ${call(before as number)}` : `right after ${call(step)}`}.${attempt}`,
    'data-not-synced': () => `${describeUnsynced(run[step], edit, name)} is missing after ${call(step)}.${attempt}`,
    'directory-not-synced': () => {
      const which = posix.normalize(edit.path) === dir ? 'the top directory' : `the directory ${name}`;
      if (!edit.follows)
        return `The file can lose both its names in ${call(step)} (${listed.steps[step]?.text}). Instead, link it, fsync ${which}, and then unlink the old name.`;
      return edit.needs !== undefined
        ? `An fsync of ${which} has to follow the ${edit.isExclusive ? 'link' : 'rename'} that is added after ${call(step)}.`
        : `An fsync of ${which} is missing after ${call(step)} (${listed.steps[step]?.text}).`;
    },
    'overwritten-in-place': () =>
      `${name} was overwritten in place (${call(step)}), which no fsync makes atomic. Instead, ${temporary}.`,
    'partly-written': () =>
      edit.logs === undefined
        ? `${name} can be caught half written (${call(step)}). Instead, ${temporary}.`
        : `${name} is a log, and a crash can leave its unsynced tail as zeros or torn (${call(step)}), which no fsync prevents. The reader must drop a damaged tail, and go on with the records before it.`,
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
  const others = [...new Set(more.map(({ path }) => listed.nameOf(path)))].filter((other) => other !== name);
  const where = others.length === 0 ? '' : `, on ${listInWords(others, 2)}`;
  const again = more.length === 0 ? '' : ` The same goes for ${plural(more.length, 'later call')}${where}.`;
  const { source, library } = run[edit.isAdjacent ? (before as number) : step];
  return { cause, text: texts[cause]() + again, source, library };
}

/** A traced process has no source lines. If it needs the same for several files, one change to it is taken to serve them all. */
function joinAlike(remedies: readonly Remedy[], { run }: Program): Remedy[] {
  const groups = new Map<unknown, Remedy[]>();
  for (const remedy of remedies) {
    const [{ cause, step, follows, logs, isExclusive }] = remedy;
    const { op, source, library } = run[step];
    const key = source === undefined ? [cause, op, follows, logs === undefined, isExclusive, library].join() : remedy;
    groups.set(key, [...(groups.get(key) ?? []), remedy]);
  }
  const isLoop = (group: readonly Remedy[]): boolean =>
    new Set(group.flat().map(({ path }) => path)).size > 2 || group[0][0].cause === 'renamed-before-sync';
  return [...groups.values()]
    .flatMap((group) => (isLoop(group) ? [group.flat().sort((left, right) => left.step - right.step)] : group))
    .sort(([left], [right]) => left.step - right.step);
}

/** `needed` are those of the proof's remedies that this failure's mode needs, and `result` says what the proof shows. */
export function adviceFrom(
  program: Program,
  proof: Proof,
  needed: readonly Remedy[],
  result: string,
): Pick<AppFailure, 'cause' | 'remedy'> {
  if (proof.outcome !== 'proven') {
    const summary =
      proof.outcome === 'none'
        ? 'No remedy works. It still fails with fsyncs of files and directories, with temporary files for those that are written whole, and with the damaged tails of logs dropped. The program needs another order of calls, or a recovery that copes with this state.'
        : 'No remedy was proven: a budget, an interrupt, --time or --remedy-time ended the search for one.';
    return { remedy: { outcome: proof.outcome, summary, changes: [] } };
  }
  const listed = listSteps(program);
  const ordered = (remedies: readonly Remedy[]): Change[] =>
    joinAlike(remedies, program).map((remedy) => changeFor(program, remedy, listed));
  const changes = ordered(proof.remedies);
  const own = ordered(needed);
  const these = changes.length === 1 ? 'this change' : `these ${changes.length} changes`;
  const least =
    changes.length === 1
      ? ''
      : proof.isSmallest
        ? ` No fewer ${proof.remedies.every(isSync) ? 'syncs ' : ''}will do.`
        : ' Fewer may do.';
  const to = proof.remedies.some(([{ logs }]) => logs !== undefined) ? '' : ' to the recorded calls';
  const summary = `Proven remedy: with ${these}${to}, ${result}.${least}`;
  const name = CAUSES.find((cause) => own.some((change) => change.cause === cause)) as CauseName;
  return {
    cause: { name, advice: own.map(({ text }) => text).join(' ') },
    remedy: { outcome: 'proven', summary, changes },
  };
}
