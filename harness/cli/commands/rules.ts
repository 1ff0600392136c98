import type { Command } from 'commander';
import { RULES, rulesOf } from '../../../engine/journal/rules.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { grouped, table } from '../../../reports/plain-text.ts';
import { verdictWord } from '../../../reports/text.ts';
import { optionsFor } from '../../../workloads/scenarios.ts';
import { DEFAULT_SEEDS } from '../../campaign/plan.ts';
import { builtModule, Pool } from '../../campaign/pool.ts';
import type { Config } from '../../config/config.generated.ts';
import { formatOf } from '../../config/settings.ts';
import { parseSeeds } from '../../config/values.ts';
import { checkOutputs, writeJson } from '../../io/output.ts';
import type { verifyRule } from '../../rules/verify-rule.ts';
import { EXIT } from '../exit-codes.ts';
import { configOf } from '../flags.ts';
import { show, useColour } from '../terminal.ts';

export function main(command: Command): number | Promise<number> {
  const config = configOf(command);
  checkOutputs([config.json], [command.opts<{ config?: string }>().config]);
  return config.verify ? verify(config) : list(config);
}

function list({ json, fs = 'ext3' }: Config): number {
  const rules = rulesOf(fs).map((rule) => ({ rule, options: optionsFor(rule, fs), whenBroken: RULES[rule] }));
  const lines = table([['rule', 'when it is broken'], ...rules.map(({ rule, whenBroken }) => [rule, whenBroken])]);
  const hints = [
    `Each has a scenario of the same name: powercut run${fs === 'ext3' ? '' : ' --fs ext4'} --workload revoke --break revoke`,
    ...rules.flatMap(({ rule, options }) => (options === 'data=ordered' ? [] : `${rule} needs -o ${options}.`)),
    ...(fs === 'ext3' ? ['ext4 has more: powercut rules --fs ext4'] : []),
  ];
  show([...lines, '', ...hints].join('\n'), [json]);
  if (json !== undefined) writeJson(json, { formatVersion: 1, rules });
  return EXIT.pass;
}

async function verify(config: Config): Promise<number> {
  const { json, jobs, seeds: span = DEFAULT_SEEDS } = config;
  const format = formatOf(config);
  const { first, last: seeds } = parseSeeds(span);
  if (first !== 1)
    throw new InputError('rules --verify counts seeds from 1, so --seeds takes a count here, not a range.');
  const pool = new Pool(jobs);
  const module = builtModule('harness/rules/verify-rule.js');
  const rules = await Promise.all(
    rulesOf(format.fs).map((rule) => pool.call<typeof verifyRule>(module, 'verifyRule', { rule, seeds, format })),
  ).finally(() => pool.close());
  const rows = rules.map(({ rule, options, caught, scenarioTells }) => [
    rule,
    options,
    caught === null ? 'SURVIVED' : grouped(caught.seed),
    caught?.kind ?? '',
    scenarioTells ? 'fails only without it' : 'DOES NOT TELL',
  ]);
  const missed = rules.filter(({ caught, scenarioTells }) => caught === null || !scenarioTells).map(({ rule }) => rule);
  const verdict = missed.length === 0 ? 'pass' : 'fail';
  const conclusion =
    verdict === 'pass'
      ? `generated workloads caught all ${rules.length} broken rules`
      : `not caught: ${missed.join(', ')}`;
  const lines = table([['broken rule', 'options', 'seeds', 'finding', 'its scenario'], ...rows], [2]);
  const colour = json !== '-' && useColour(process.stdout);
  show(`${lines.join('\n')}\n\n${verdictWord(verdict, colour)}  ${conclusion} (up to ${grouped(seeds)} seeds each)`, [
    json,
  ]);
  if (json !== undefined) writeJson(json, { formatVersion: 1, verdict, rules });
  return EXIT[verdict];
}
