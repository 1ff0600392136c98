import { expect, test } from 'vitest';
import { countCalls } from '../../workloads/workload.ts';
import { settingsOf } from '../input/settings.ts';
import { checkTrial } from './check-trial.ts';
import { settled } from './settle-doubt.ts';
import { trialOf } from './trial.ts';

/** The first seed that a tiny budget of linearizations leaves in doubt. */
function doubted(config) {
  for (let seed = 1; ; seed++) {
    const trial = trialOf({ ...settingsOf(config), maxConfigurations: 20 }, undefined, seed);
    const result = checkTrial(trial);
    if (result.undecided && result.sightings.length === 0) return { trial, result };
  }
}

test('a violation with too many orders to rule out is proven on fewer calls', () => {
  const before = doubted({ break: 'fsync-commit', procs: 4 });
  expect(before.result.incomplete).toContain('too many linearizations');
  const { trial, result } = settled(before.trial, before.result);
  expect(result).toMatchObject({ incomplete: undefined, sightings: [{ kind: 'lost-sync' }] });
  expect(countCalls(trial.workload)).toBeLessThan(countCalls(before.trial.workload));
});

test('a doubt that no smaller workload turns into a violation stays incomplete', () => {
  const trial = trialOf(settingsOf({}), undefined, 1);
  const result = { ...checkTrial(trial), undecided: true, incomplete: 'in doubt' };
  expect(settled(trial, result)).toEqual({ trial, result });
});
