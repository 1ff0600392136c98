/**
 * A long or very concurrent history can have too many orders to rule out. Such a doubt is settled on less of the
 * workload: calls are dropped for as long as some state still looks illegal, until every order can be tried.
 */
import { simplerWorkloads } from '../../workloads/simplify.ts';
import { checkTrial, type TrialResult } from './check-trial.ts';
import { Trial } from './trial.ts';

/** Giving up is the usual outcome on the way down, so it has to be cheap. */
const MAX_CONFIGURATIONS = 3000;
const MOST_ATTEMPTS = 300;

/** If `result` is in doubt, a smaller trial with a violation that no order excuses. Where none is found, the doubt stands. */
export function settled(
  doubted: Trial,
  result: TrialResult,
  onAttempt?: () => void,
): { trial: Trial; result: TrialResult } {
  if (!result.undecided || result.sightings.length > 0) return { trial: doubted, result };
  const { schedule, settings, workload: whole } = doubted;
  let candidates = simplerWorkloads(whole);
  for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    const next = candidates.next();
    if (next.done) break;
    onAttempt?.();
    const workload = { ...next.value, disk: whole.disk, timing: whole.timing };
    const hurried = { ...settings, maxConfigurations: MAX_CONFIGURATIONS };
    const { sightings, undecided } = checkTrial(new Trial(workload, schedule, hurried));
    if (sightings.length > 0) {
      const failed = { ...result, sightings, incomplete: undefined, staleExample: undefined };
      return { trial: new Trial(workload, schedule, settings), result: failed };
    }
    if (undecided) candidates = simplerWorkloads(workload);
  }
  return { trial: doubted, result };
}
