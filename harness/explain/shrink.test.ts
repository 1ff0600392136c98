import { expect, test } from 'vitest';
import { conduct } from '../campaign/campaign.ts';
import { SHRINK_FAILURE } from '../campaign/run/jobs.ts';
import { shrinkAll } from '../campaign/shrinking.ts';
import { settingsOf } from '../input/settings.ts';

// Each of these seeds needs a failed call to delay the others, under the first few schedules.
const FAILURES = [
  ['commit-snapshot', 5],
  ['commit-snapshot', 20],
  ['log-freeing', 1],
  ['log-freeing', 2],
];

test('shrinking keeps no call that only failed, and tells how far it has come (long)', async () => {
  const progress = [];
  const errors = [];
  const inputOf = ([rule, seed]) => ({ simulation: settingsOf({ break: rule }).simulation, seed });
  await conduct({ onProgress: (step) => progress.push(step) }, { jobs: 1 }, async (campaign) => {
    const shrink = (failure, onCalls) => campaign.pool.call(SHRINK_FAILURE, inputOf(failure), onCalls);
    for await (const [{ explanation }] of shrinkAll(campaign, FAILURES, shrink))
      errors.push(explanation.calls.filter(({ error }) => error !== undefined));
  });
  expect(errors).toEqual([[], [], [], []]);
  expect([...new Set(progress.map(({ done, total }) => `${done}/${total}`))]).toEqual([
    '0/4',
    '1/4',
    '2/4',
    '3/4',
    '4/4',
  ]);
  expect(progress.map(({ detail }) => detail)).toContainEqual(expect.stringMatching(/down to \d+ calls?$/));
});
