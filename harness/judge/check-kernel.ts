/** Checks a seed's runs on a real kernel: the results, every crash state, and that the simulator reaches each outcome. */
import type { Crash } from '../explore/crash-space.ts';
import { addResult, checkTrial, type Sighting, type TrialOptions, type TrialResult } from './check-trial.ts';
import type { KernelTrial } from './kernel-trial.ts';
import { knownBugAt } from './linux-bugs/linux-bugs.ts';
import { type Observed, type ObserveOptions, Observer } from './outcomes.ts';
import { RecoveredTrial } from './recovered-trial.ts';
import { simulatedOutcomes } from './simulated-outcomes.ts';

interface KernelCheck extends ObserveOptions, Pick<TrialOptions, 'onlyKind'> {
  /** For a workload with one run. */
  readonly excusesKnownBugs?: boolean;
}

/** The runs are of one workload, and there is at least one. With `onlyKind`, outcomes are left out. */
export function checkKernelRuns(
  runs: readonly KernelTrial[],
  { onlyKind, onTiming, onOutcome, excusesKnownBugs }: KernelCheck = {},
): Observed {
  const [first] = runs;
  const paths = first.workload.observe ?? [];
  const fresh: { outcome: string[]; crash: Crash }[] = [];
  const observer = new Observer(first, paths, {
    onOutcome(outcome, tree, image, crash) {
      fresh.push({ outcome, crash: crash() });
      onOutcome?.(outcome, tree, image, crash);
    },
  });
  const excuses = excusesKnownBugs ? (site: Sighting): boolean => knownBugAt(first, site) !== undefined : undefined;
  const result = checkRun(first, { onlyKind, excuses });
  let trial = first;
  for (const run of runs) {
    onTiming?.();
    if (run !== first) addResult(result, checkRun(run, { onlyKind }));
    if (result.sightings.length === 0 && paths.length > 0 && onlyKind === undefined) {
      if (run instanceof RecoveredTrial) {
        for (const state of run.recoveries.states) {
          const shown = run.treeOf(state);
          if (shown !== undefined) observer.see(shown.tree, shown.image, () => state);
        }
        observer.noteIfFull(result);
      } else {
        observer.observe(run, result);
        for (const { outcome, crash } of fresh.splice(0)) compare(run, outcome, crash, result, onTiming);
      }
    }
    if (result.sightings.length === 0) continue;
    // An example is a crash of one run, and means nothing in another.
    if (run !== first) [trial, result.staleExample] = [run, undefined];
    break;
  }
  result.exhaustive &&= result.incomplete === undefined;
  result.isSample &&= result.incomplete === undefined;
  return { trial, result, states: paths.length > 0 ? [...observer.states.values()] : undefined };
}

function checkRun(run: KernelTrial, options: TrialOptions): TrialResult {
  return run instanceof RecoveredTrial ? run.check(options) : checkTrial(run, options);
}

function compare(run: KernelTrial, outcome: string[], crash: Crash, result: TrialResult, onTiming?: () => void): void {
  if (result.sightings.length > 0) return;
  const isReached = simulatedOutcomes(run).reaches(outcome, onTiming);
  if (isReached === undefined)
    result.incomplete ??= 'the simulator cannot list all its outcomes, and lacks one of Linux';
  // If the search was cut short, the state may have a finding of another kind.
  if (isReached === false && run.kindAt({ stage: 'run', crashes: [crash] }) === 'check-failed')
    result.sightings = [{ kind: 'check-failed', stage: 'run', crashes: [crash] }];
}
