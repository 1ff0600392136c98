import { expect, test } from 'vitest';
import { RULE_NAMES } from '../../engine/journal/rules.ts';
import { powercut } from '../testing/cli.ts';

test('generated workloads catch every broken rule, and each scenario fails only without its rule', () => {
  const { status, json, stderr } = powercut(['rules', '--verify', '--json', '-']);
  expect(status, stderr).toBe(0);
  expect(json().rules.map(({ rule }) => rule)).toEqual(RULE_NAMES);
  expect(RULE_NAMES).toHaveLength(16);
  for (const { rule, caught, scenarioTells } of json().rules) {
    expect(caught.seed, rule).toBeLessThanOrEqual(1000);
    expect(scenarioTells, rule).toBe(true);
  }
});

test('a rule that survives its seeds is named, with exit code 1', () => {
  const { status, stdout } = powercut(['rules', '--verify', '--seeds', '1']);
  expect(status).toBe(1);
  expect(stdout).toMatch(/SURVIVED[\s\S]*not caught: /);
});

test.each([
  ['revoke', "hold a directory's old entries"],
  ['deferred-reuse', 'Directory /d has a malformed record'],
  ['reservation', 'The log overflowed'],
])('the scenario of %s runs by that name, and fails for its own reason', (rule, reason) => {
  expect(powercut(['run', '--workload', rule]).status).toBe(0);
  const broken = powercut(['run', '--workload', rule, '--break', rule]);
  expect(broken.status).toBe(1);
  expect(broken.stdout).toContain(reason);
});
