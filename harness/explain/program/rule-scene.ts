/** Makes a crash state of a rule set again, and words it. */
import { grouped, listInWords } from '../../../reports/plain-text.ts';
import { FIRST } from '../../explore/program/facts.ts';
import type { Loss, RuleCursor, RuleStates } from '../../explore/program/rule-set.ts';
import type { Walk } from '../../explore/program/walk.ts';
import type { ModelCrash } from '../../input/schemas/app-repro.generated.ts';
import type { Listing } from './describe.ts';
import { type AppReproduction, BEFORE_ALL, CrashMisfit, type Scene } from './scene.ts';

const MOST_LOSSES = 6;

function describeLosses(losses: readonly Loss[], walk: Walk, listing: Listing): string {
  if (losses.length === 0) return 'The file system had stored all that was done by then.';
  const texts = losses
    .toSorted((left, right) => left.update - right.update)
    .map(({ part, owner, name, offset = 0, update }) => {
      const path = listing.nameOf(owner.path + (part === 'name' ? `/${name}` : ''));
      const file = path === '.' ? 'the top directory' : path;
      const what = {
        name: `the name ${file}`,
        size: `the size of ${file}`,
        data: `the block at byte ${grouped(offset)} of ${file}`,
        mode: `the mode of ${file}`,
        times: `the owner or times of ${file}`,
        xattr: `the attribute ${name} of ${file}`,
      }[part];
      const number = listing.steps[walk.updateEnds[update].step]?.number;
      return number === undefined ? what : `what call ${number} did to ${what}`;
    });
  return `The file system had not stored ${listInWords(texts, MOST_LOSSES)}.`;
}

export function sceneInRules(
  { program, marks }: AppReproduction,
  states: RuleStates,
  { updates, kept }: ModelCrash,
  listing: Listing,
): Scene {
  const { updateEnds, epochs, refusal } = states.walk;
  const epoch = epochs.list.find((each) => each.marks === marks && each.updates >= updates);
  if (epoch === undefined || refusal !== undefined) throw new CrashMisfit();
  const open = (): RuleCursor => states.open({ ...epoch, updates }, FIRST, kept);
  const whole = open();
  // Only a look at them settles the parts.
  whole.state();
  if (!whole.fits) throw new CrashMisfit();
  const taken = program.fault?.needsNoCrash
    ? program.run.length
    : Math.max(updateEnds[updates].step + 1, epochs.stepsBefore(epoch));
  const describe = (): string => {
    const last = listing.steps.slice(0, taken).findLast((listed) => listed?.number !== undefined);
    if (last === undefined) return BEFORE_ALL;
    const when = updateEnds[updates + 1]?.step === taken - 1 ? 'during' : 'after';
    return `Power failed ${when} call ${last.number}. ${describeLosses(whole.losses, states.walk, listing)}`;
  };
  // Any call changes some time, which is no loss of that call.
  const lossy = whole.losses.flatMap(({ part, update }) => {
    const { step } = updateEnds[update];
    return part !== 'times' || program.run[step].op.endsWith('attr') ? step : [];
  });
  const lostSteps = new Set(lossy);
  return { open, began: (step) => step < taken, keeps: (step) => !lostSteps.has(step), hasNodeIds: true, describe };
}
