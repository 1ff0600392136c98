/** What a comparison runs: the built-in matrix of designs and conditions, or option sets of the user's own. */

import { InputError } from '../../../engine/sim/errors.ts';
import type { Cell } from '../../../reports/compare-result.generated.ts';
import { parseFs } from '../../explore/file-systems.ts';
import { mergeConfigs } from '../../input/config-file.ts';
import { splitOptions } from '../../input/mount-options.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { settingsOf } from '../../input/settings.ts';
import {
  countIn,
  MAX_CACHE_BLOCKS,
  parseBlockSize,
  parseDisk,
  parseJournalStyle,
  parseRule,
} from '../../input/values.ts';

export interface OptionSet extends Pick<Cell, 'id' | 'condition' | 'design' | 'data'> {
  readonly config: Config;
}

/** The keys that the matrix varies, and so cannot share. */
export const MATRIX_KEYS = ['disk', 'journalStyle', 'break'] as const;

const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ';

/** ext4's journal is v3 without being asked, so its rows are that design on another file system. */
const JOURNALS = [
  { name: 'ext3', design: 'ext3', fs: 'ext3' },
  { name: 'v1', design: 'v1', fs: 'ext3' },
  { name: 'v3', design: 'v3', fs: 'ext3' },
  { name: 'ext4', design: 'v3', fs: 'ext4' },
  { name: 'xv6', design: 'xv6', fs: 'ext3' },
] as const;

/** A file system in `shared` keeps only the rows that are on it. */
export function matrixSets(shared: Config): OptionSet[] {
  const journals = JOURNALS.filter(({ fs }) => fs === (shared.fs ?? fs));
  const sets: OptionSet[] = [];
  for (const condition of ['barriers', 'overtake', 'lying'] as const) {
    for (const { name, design, fs } of journals) {
      // The xv6 style is a baseline for cost.
      if (design === 'xv6' && condition !== 'barriers') continue;
      const hasChecksum = design === 'v1' || design === 'v3';
      for (const data of ['ordered', 'journal'] as const) {
        const options = [`data=${data}`];
        if (hasChecksum) options.push(`journal_checksum=${design}`);
        if (hasChecksum && condition === 'overtake') options.push('journal_async_commit');
        const config: Config = {
          ...shared,
          fs,
          options: options.join(','),
          disk: condition === 'lying' ? 'lying' : 'honest',
          journalStyle: design === 'xv6' ? 'xv6' : 'ext3',
          // An asynchronous commit brings a checksum with it, so ext3 can only be made to break the rule.
          break: condition === 'overtake' && !hasChecksum ? ['commit-order'] : [],
        };
        sets.push({ id: `${condition}-${name}-${data}`, condition, design, data, config });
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
  // The commas of 1,000 separate nothing.
  for (const word of splitOptions(text.replace(/(?<=\d),(?=\d{3}\b)/g, '_'))) {
    const [, key, value] = /^([^=]*)=?(.*)$/s.exec(word) ?? [];
    if (key === 'fs') own.fs = parseFs(value);
    else if (key === 'block-size') own.blockSize = parseBlockSize(value);
    else if (key === 'disk') own.disk = parseDisk(value);
    else if (key === 'break') broken.push(parseRule(value));
    else if (key === 'journal-style') own.journalStyle = parseJournalStyle(value);
    else if (key === 'cache-blocks') own.cacheBlocks = countIn(key, 0, MAX_CACHE_BLOCKS)(value);
    else if (word === 'torn') own.torn = true;
    else mount.push(word);
  }
  const config = mergeConfigs(shared, { ...own, options: mount.join(','), break: broken });
  try {
    // Which options and rules are valid depends on the set's file system.
    settingsOf(config);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(
      `In the set "${text}": ${error.message}\nA set may also hold fs=TYPE, block-size=N, disk=KIND, break=RULE, journal-style=STYLE, cache-blocks=N and torn.`,
    );
  }
  return config;
}
