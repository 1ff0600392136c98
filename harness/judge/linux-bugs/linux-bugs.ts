/**
 * Recognises the bugs that Linux is known to have. No oracle knows of them: a finding comes first, and gets a bug's name only
 * if the run has the very calls that set that bug off, and the damage lies just where the bug puts it. docs/reference/linux-bugs.md
 * describes each.
 */
import { RecoveredTrial } from '../recovered-trial.ts';
import type { Site, Trial } from '../trial.ts';
import { brokenSyncAt } from './broken-syncs.ts';
import { extBugAt } from './ext.ts';

/** The name of the bug behind a finding of the run, if it is a known one. */
export function knownBugAt(trial: Trial, site: Site): string | undefined {
  const { faults, mount } = trial.settings;
  // On a disk that breaks its own promises, anything can be lost.
  if (site.stage !== 'run' || faults.disk === 'lying' || !mount.barrier) return undefined;
  const finding = trial.findingAt(site);
  if (finding === undefined) return undefined;
  const [crash = { point: finding.call?.invokedAt ?? 0, lost: [] }] = site.crashes;
  return trial instanceof RecoveredTrial ? brokenSyncAt(trial, finding, crash) : extBugAt(trial, finding, crash);
}
