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

test('a scenario runs by the name of its rule', () => {
  expect(powercut(['run', '--workload', 'revoke']).status).toBe(0);
  const broken = powercut(['run', '--workload', 'revoke', '--break', 'revoke']);
  expect(broken.status).toBe(1);
  expect(broken.stdout).toContain("hold a directory's old entries");
});
