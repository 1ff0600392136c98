import type { Command } from 'commander';
import { needsFaults, RULES, rulesOf } from '../../../engine/journal/rules.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { powercutCommand } from '../../../reports/command.ts';
import { grouped, plural, table } from '../../../reports/plain-text.ts';
import { verdictWord } from '../../../reports/text.ts';
import { optionsFor } from '../../../workloads/scenarios.ts';
import { verifyRules } from '../../campaign/rules/rules.ts';
import { DEFAULT_SEEDS } from '../../campaign/run/plan.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { formatOf } from '../../input/settings.ts';
import { parseSeeds } from '../../input/values.ts';
import { deliver } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { hosting, interruptedWithout } from '../host.ts';
import { checkFiles, configOf } from '../options.ts';

export function main(command: Command): number | Promise<number> {
  const config = configOf(command);
  checkFiles(command, config);
  return config.verify ? verify(config) : list(config);
}

function list(config: Config): number {
  const { fs } = formatOf(config);
  const rules = rulesOf(fs).map((rule) => ({ rule, options: optionsFor(rule, fs), whenBroken: RULES[rule] }));
  const lines = table([['rule', 'when it is broken'], ...rules.map(({ rule, whenBroken }) => [rule, whenBroken])]);
  const hints = [
    `Each has a scenario of the same name: ${powercutCommand()} run${fs === 'ext3' ? '' : ' --fs ext4'} --workload revoke --break revoke`,
    ...rules.flatMap(({ rule, options }) => (options === 'data=ordered' ? [] : `${rule} needs -o ${options}.`)),
    `${rulesOf(fs).filter(needsFaults).join(' and ')} need --faults eio, which breaking one switches on.`,
    ...(fs === 'ext3' ? ['ext4 has more: powercut rules --fs ext4'] : []),
  ];
  deliver({ formatVersion: 1, rules }, { text: () => [...lines, '', ...hints].join('\n') }, config);
  return EXIT.pass;
}

async function verify(config: Config): Promise<number> {
  const { jobs, seeds: span = DEFAULT_SEEDS } = config;
  const format = formatOf(config);
  const { first, last: seeds } = parseSeeds(span);
  if (first !== 1)
    throw new InputError('rules --verify counts seeds from 1, so --seeds takes a count here, not a range.');
  const rules = await hosting((host) => verifyRules(format, seeds, jobs, host));
  if (rules === undefined) return interruptedWithout('verdict');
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
  const text = (_: unknown, colour: boolean): string =>
    `${lines.join('\n')}\n\n${verdictWord(verdict, colour)}  ${conclusion} (up to ${plural(seeds, 'seed')} each)`;
  deliver({ formatVersion: 1, verdict, rules }, { text }, config);
  return EXIT[verdict];
}
