/** The changes that could make a program safe. Most are small pure functions from calls to calls. `remedies/` finds each kind. */

import { shapeOfName } from '../../../reports/app-wording.ts';
import { atOnce, type Work } from '../../pacing.ts';
import { isCall, type Program, type Step } from '../../record/program/program.ts';
import type { Edit, Remedy } from './remedies/edit.ts';
import { tailDrops } from './remedies/logs.ts';
import { keptNames, linkedMoves, rewrites } from './remedies/replacements.ts';
import { type Survey, surveyOf } from './remedies/survey.ts';
import { directorySyncs, fileSyncs, syncAfterKill } from './remedies/syncs.ts';

/** One process that makes the same edit necessary on more names than this is taken to do so in a loop. */
const MOST_NAMES_APART = 8;

/** All that tells the place in the source that an edit belongs to, apart from the name of its file. */
function kindOf({ cause, step, steps, follows }: Edit, survey: Survey): string {
  const { run } = survey;
  const { op, source, library } = run[step];
  const following = cause === 'data-not-synced' && source === undefined ? run[survey.nextAfter(step)]?.op : '';
  return JSON.stringify([cause, op, follows, steps.size, source, library, following]);
}

export function remediesFor(program: Program, isPortable = false): Remedy[] {
  return atOnce(findRemedies(program, isPortable));
}

/** The earliest first. */
export function* findRemedies(program: Program, isPortable: boolean): Work<Remedy[]> {
  const survey = yield* surveyOf(program, isPortable);
  const edits: { edit: Edit; kind: string; shape: string }[] = [];
  const shapes = new Map<string, Set<string>>();
  // A kill can come just before any call that is added to the program, so only the recovery is mended.
  const isTooEarly = ({ step, isAfterKill, logs }: Edit): boolean =>
    step < (program.recovery?.step ?? 0) && !isAfterKill && logs === undefined;
  for (const find of [syncAfterKill, fileSyncs, directorySyncs, rewrites, tailDrops, keptNames, linkedMoves]) {
    for (const edit of find(survey)) {
      if (isTooEarly(edit)) continue;
      const [kind, shape] = [kindOf(edit, survey), shapeOfName(edit.path)];
      edits.push({ edit, kind, shape });
      shapes.set(kind, (shapes.get(kind) ?? new Set<string>()).add(shape));
      yield;
    }
  }
  const sites = new Map<string, Edit[]>();
  for (const { edit, kind, shape } of edits.sort((left, right) => left.edit.step - right.edit.step)) {
    const site = (shapes.get(kind)?.size ?? 0) > MOST_NAMES_APART ? kind : kind + shape;
    const others = sites.get(site) ?? [];
    others.push(edit);
    sites.set(site, others);
    yield;
  }
  return [...sites.values()];
}

export function mended(program: Program, remedies: readonly Remedy[]): Program {
  const parts = program.run.map((step): readonly Step[] => [step]);
  const edits = remedies.flat().sort((left, right) => Number(left.follows) - Number(right.follows));
  const rewritten = new Set(edits.flatMap(({ follows, step, remakes = step }) => (follows ? [] : remakes)));
  for (const { steps, follows, needs } of edits) {
    if (needs !== undefined && !rewritten.has(needs)) continue;
    for (const [index, given] of steps) parts[index] = follows ? [...parts[index], ...given] : given;
  }
  const run = parts.flatMap((part, index) =>
    part.map((step, at) => {
      if (!isCall(step) || !step.overlaps) return step;
      const during = [part.slice(at + 1), ...parts.slice(index + 1, index + 1 + step.overlaps)];
      return { ...step, overlaps: during.flat().length };
    }),
  );
  const recovery = program.recovery && {
    ...program.recovery,
    step: parts.slice(0, program.recovery.step).flat().length,
  };
  return { ...program, run, recovery, disk: undefined, references: program.references ?? [program] };
}
