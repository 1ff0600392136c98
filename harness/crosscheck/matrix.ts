/** The configuration of each seed, where the user names none. */
import { rulesOf } from '../../engine/journal/rules.ts';
import type { Config } from '../config/config.generated.ts';

const DATA_MODES = ['data=ordered', 'data=journal', 'data=writeback', 'data=ordered,delalloc'];
const CHECKSUMS = [
  'nojournal_checksum',
  'journal_checksum=v1',
  'journal_checksum=v1,journal_async_commit',
  'journal_checksum=v3',
  'journal_checksum=v3,journal_async_commit',
];
/** Without sequence-check our recovery is wrong on purpose. The other rules only change what is on the disk. */
const WRITER_RULES = rulesOf('ext3').filter((rule) => rule !== 'sequence-check');
const CONDITIONS: readonly ((turn: number) => Config)[] = [
  () => ({}),
  () => ({ options: 'barrier=0' }),
  () => ({ torn: true }),
  () => ({ disk: 'lying', torn: true }),
  (turn) => ({ break: WRITER_RULES[turn % WRITER_RULES.length] }),
  () => ({ disk: 'lying', cacheBlocks: 6 }),
  (turn) => ({ break: WRITER_RULES[(turn + 7) % WRITER_RULES.length], torn: true }),
];

/** The three lengths share no factor, so any run of this many seeds meets every combination once. */
export const MATRIX_SEEDS = DATA_MODES.length * CHECKSUMS.length * CONDITIONS.length;

export function usesMatrix(config: Config): boolean {
  return config.options === undefined && config.disk === undefined && config.break === undefined;
}

export function configFor(seed: number, given: Config): Config {
  if (!usesMatrix(given)) return given;
  const condition = CONDITIONS[seed % CONDITIONS.length](Math.floor(seed / CONDITIONS.length));
  const options = [DATA_MODES[seed % DATA_MODES.length], CHECKSUMS[seed % CHECKSUMS.length], condition.options ?? ''];
  return { ...condition, ...given, options: options.join(',') };
}
