/** Option values that have a syntax of their own. */
import { InputError } from '../../engine/sim/errors.ts';

export const DEFAULT_OUT = 'powercut-out';
export const MAX_SEED = 2 ** 32 - 1;

export interface SeedSpan {
  readonly first: number;
  readonly last: number;
}

/** N is seeds 1 to N; A..B includes both ends. */
export function parseSeeds(value: number | string): SeedSpan {
  const match = /^(?:(\d+)\.\.)?(\d+)$/.exec(String(value).trim());
  const [first, last] = [Number(match?.[1] ?? 1), Number(match?.[2])];
  if (match === null || last < first || last > MAX_SEED) {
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
  const match = /^(\d+)\/(\d+)$/.exec(value.trim());
  const [index, count] = [Number(match?.[1]), Number(match?.[2])];
  if (match === null || index < 1 || index > count || count > MAX_SHARDS) {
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
