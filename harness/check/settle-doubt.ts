/**
 * A long or very concurrent history can have too many orders to rule out. Such a doubt is settled on less of the
 * workload: calls are dropped for as long as some state still looks illegal, until every order can be tried.
 */
import { simplerWorkloads } from '../../workloads/simplify.ts';
import { checkTrial, type Sighting } from './check-trial.ts';
import { Trial } from './trial.ts';

/** Giving up is the usual outcome on the way down, so it has to be cheap. */
const MAX_CONFIGURATIONS = 3000;
const MOST_ATTEMPTS = 300;

/** A smaller trial with a violation that no order excuses. Undefined if none was found, and then the doubt stands. */
export function settleDoubt(doubted: Trial, onAttempt?: () => void): { trial: Trial; sighting: Sighting } | undefined {
  const { schedule, settings, workload: whole } = doubted;
  let candidates = simplerWorkloads(whole);
  for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    const next = candidates.next();
    if (next.done) break;
    onAttempt?.();
    const workload = { ...next.value, disk: whole.disk, timing: whole.timing };
    const hurried = { ...settings, maxConfigurations: MAX_CONFIGURATIONS };
    const { sightings, undecided } = checkTrial(new Trial(workload, schedule, hurried));
    if (sightings.length > 0) return { trial: new Trial(workload, schedule, settings), sighting: sightings[0] };
    if (undecided) candidates = simplerWorkloads(workload);
  }
  return undefined;
}
