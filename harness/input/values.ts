/** Option values that have a syntax of their own. */
import { RULE_NAMES } from '../../engine/journal/rules.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { grouped } from '../../reports/plain-text.ts';
import { oneOf } from './spelling.ts';

export const DEFAULT_SAMPLES = 2;
export const DEFAULT_OUT = 'powercut-out';
export const MAX_SEED = 2 ** 32 - 1;

/** A whole number as people write it: 1000, 1,000, 1_000 or 1e3. NaN for anything else. */
export function readCount(text: string): number {
  const isCount = /^(\d+(_\d+)*|[1-9]\d{0,2}(,\d{3})+|\d+(\.\d+)?e\+?\d+)$/i.test(text.trim());
  const count = isCount ? Number(text.replace(/[_,]/g, '')) : Number.NaN;
  return Number.isSafeInteger(count) ? count : Number.NaN;
}

export function countIn(flag: string, low: number, high: number): (text: string) => number {
  return (text) => {
    const count = readCount(text);
    if (count >= low && count <= high) return count;
    throw new InputError(`${flag} takes a whole number from ${low} to ${grouped(high)}, not "${text}".`);
  };
}

export function parseBlockSize(text: string): 1024 | 4096 {
  const bytes = /^[14]k$/i.test(text) ? 1024 * Number(text[0]) : readCount(text);
  if (bytes === 1024 || bytes === 4096) return bytes;
  throw new InputError(`The block size must be 1024 or 4096, not "${text}".`);
}

export const parseDisk = oneOf('disk', ['honest', 'lying', 'write-through']);
export const parseJournalStyle = oneOf('journal style', ['ext3', 'xv6']);
export const parseRule = oneOf('rule', RULE_NAMES);
export const MAX_CACHE_BLOCKS = 1e6;

export const FAULT_KINDS = ['enospc', 'short-write', 'eio', 'fsync'] as const;
export type FaultKind = (typeof FAULT_KINDS)[number];

/** Each item may be a list with commas. They come back in their own order, and once each. */
export function parseFaults(given: string | readonly string[] = []): FaultKind[] {
  const names = [given].flat().flatMap((list) => list.split(',').map((name) => name.trim()));
  const kinds = names.map(oneOf('fault', [...FAULT_KINDS, 'all']));
  return FAULT_KINDS.filter((kind) => kinds.includes(kind) || kinds.includes('all'));
}

export interface SeedSpan {
  readonly first: number;
  readonly last: number;
}

/** N is seeds 1 to N; A..B includes both ends. */
export function parseSeeds(value: number | string): SeedSpan {
  const ends = String(value).split('..').map(readCount);
  const [first, last] = ends.length === 1 ? [1, ...ends] : ends;
  if (!(ends.length <= 2 && first <= last && last <= MAX_SEED)) {
    throw new InputError(
      `Bad seeds "${value}": give a count such as 1000, or a range such as 501..1000, up to ${MAX_SEED}.`,
    );
  }
  return { first, last };
}

export interface Shard {
  readonly index: number;
  readonly count: number;
}

const MAX_SHARDS = 100_000;

export function parseShard(value: string): Shard {
  const [index, count, ...more] = value.split('/').map(readCount);
  if (!(more.length === 0 && index >= 1 && index <= count && count <= MAX_SHARDS)) {
    throw new InputError(`Bad shard "${value}": give I/N, with I from 1 to N, such as 2/8.`);
  }
  return { index, count };
}

const UNIT_MILLIS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
/** The longest that a timer can wait. */
const MAX_MILLIS = 2 ** 31 - 1;

/** Such as 90s, 10m or 1h30m. A bare number is seconds. */
export function parseDurationMillis(value: string): number {
  const text = value.trim().replace(/^[\d.]+$/, '$&s');
  let millis = 0;
  const rest = text.replace(/(\d+(?:\.\d+)?)(ms|[smhd])/g, (_, count: string, unit: string) => {
    millis += Number(count) * UNIT_MILLIS[unit];
    return '';
  });
  if (rest !== '' || millis <= 0 || millis > MAX_MILLIS) {
    throw new InputError(`Bad duration "${value}": give one such as 90s, 10m or 2h, of at most 24 days.`);
  }
  return millis;
}

/** The settings that shape the search of a user's program, both as flags and as options of the library. */
export const PROGRAM_SEARCH_KEYS = [
  'fs',
  'blockSize',
  'options',
  'seeds',
  'torn',
  'disk',
  'faults',
  'maxStates',
  'checkTimeout',
  'recrash',
  'quick',
  'failFast',
  'time',
  'remedyTime',
  'ignore',
  'shard',
  'saveRecording',
  'recording',
] as const;

/** The shell commands of exec. */
export const COMMAND_KEYS = ['setup', 'check', 'dump', 'serve', 'ready'] as const;

/** For exec on a real kernel. */
export const KERNEL_KEYS = ['linux', 'kernel', 'samples'] as const;
