/** What a comparison runs: the built-in matrix of designs and conditions, or option sets of the user's own. */
import { RULE_NAMES, type Rule } from '../../engine/journal/rules.ts';
import { InputError } from '../../engine/sim/errors.ts';
import type { Cell } from '../../reports/compare-result.generated.ts';
import { integer, oneOf } from '../cli/flags.ts';
import type { Config } from '../config/config.generated.ts';
import { mergeConfigs } from '../config/config-file.ts';
import { parseMountOptions } from '../config/mount-options.ts';

export interface OptionSet extends Pick<Cell, 'id' | 'condition' | 'design' | 'data'> {
  readonly config: Config;
}

/** The keys that the matrix varies, and so cannot share. */
export const MATRIX_KEYS = ['disk', 'journalStyle', 'break'] as const;

const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ';

export function matrixSets(shared: Config): OptionSet[] {
  const sets: OptionSet[] = [];
  for (const condition of ['barriers', 'overtake', 'lying'] as const) {
    for (const design of ['ext3', 'v1', 'v3', 'xv6'] as const) {
      // The xv6 style is a baseline for cost.
      if (design === 'xv6' && condition !== 'barriers') continue;
      const hasChecksum = design === 'v1' || design === 'v3';
      for (const data of ['ordered', 'journal'] as const) {
        const options = [`data=${data}`];
        if (hasChecksum) options.push(`journal_checksum=${design}`);
        if (hasChecksum && condition === 'overtake') options.push('journal_async_commit');
        const config: Config = {
          ...shared,
          options: options.join(','),
          disk: condition === 'lying' ? 'lying' : 'honest',
          journalStyle: design === 'xv6' ? 'xv6' : 'ext3',
          // An asynchronous commit brings a checksum with it, so ext3 can only be made to break the rule.
          break: condition === 'overtake' && !hasChecksum ? ['commit-order'] : [],
        };
        sets.push({ id: `${condition}-${design}-${data}`, condition, design, data, config });
      }
    }
  }
  return sets;
}

/** A single set is compared with the defaults. */
export function ownSets(texts: readonly string[], shared: Config): OptionSet[] {
  if (texts.length > LETTERS.length) throw new InputError(`At most ${LETTERS.length} option sets can be compared.`);
  return (texts.length === 1 ? ['', ...texts] : texts).map((text, index) => ({
    id: LETTERS[index],
    config: parseSet(text, shared),
  }));
}

function parseSet(text: string, shared: Config): Config {
  const own: Config = {};
  const broken = [shared.break ?? []].flat();
  const mount: string[] = [];
  for (const word of text.split(',').map((part) => part.trim())) {
    const [, key, value] = /^([^=]*)=?(.*)$/s.exec(word) ?? [];
    if (key === 'disk') own.disk = oneOf('disk', ['honest', 'lying', 'write-through'])(value) as Config['disk'];
    else if (key === 'break') broken.push(oneOf('rule', RULE_NAMES)(value) as Rule);
    else if (key === 'journal-style')
      own.journalStyle = oneOf('journal style', ['ext3', 'xv6'])(value) as 'ext3' | 'xv6';
    else if (key === 'cache-blocks') own.cacheBlocks = integer(key, 0, 1e6)(value);
    else if (word === 'torn') own.torn = true;
    else mount.push(word);
  }
  const options = mount.join(',');
  try {
    parseMountOptions(options);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(
      `In the set "${text}": ${error.message}\nA set may also hold disk=KIND, break=RULE, journal-style=STYLE, cache-blocks=N and torn.`,
    );
  }
  return mergeConfigs(shared, { ...own, options, break: broken });
}
