import { Random } from '../../engine/sim/random.ts';
import type { FullTiming } from '../../workloads/workload.ts';
import type { Settings } from '../input/settings.ts';
import type { Recording } from './execute.ts';

const NEVER_MICROS = 1_000_000_000;

/** No commit but those that calls ask for, and no writeback before the unmount. */
export const IDLE_TIMING: FullTiming = {
  commitMicros: NEVER_MICROS,
  writebackMicros: NEVER_MICROS,
  thinkMicros: 0,
  preemptChance: 0,
};

/** Each call is written back and committed before the next begins. */
const SETTLING_TIMING: FullTiming = {
  ...IDLE_TIMING,
  commitAfterHandle: 'every',
  writebackMicros: 20,
  thinkMicros: 500_000,
};

/** Commits and writeback fall anywhere between the calls, and now and then inside one. */
export function scatteredTiming(seed: number): FullTiming {
  const random = new Random(seed, 'scattered timing');
  return {
    commitMicros: random.pick([300, 3000, 10_000, 30_000, NEVER_MICROS]),
    writebackMicros: random.pick([20, 1000, 4000, 12_000, 30_000, 60_000]),
    thinkMicros: random.pick([0, 2000, 20_000, 20_000]),
    preemptChance: random.pick([0, 0, 0.06]),
    stallChance: random.pick([0, 0.1, 0.3]),
    reuseEarly: random.chance(0.5),
    ...(random.chance(0.3) && { commitAfterHandle: 'every' }),
    ...(random.chance(0.3) && { convertPages: random.pick(['forwards', 'backwards'] as const) }),
    ...(random.chance(0.3) && { writebackPages: random.between(1, 4) }),
    ...(random.chance(0.2) && { slowPage: random.between(1, 6) }),
  };
}

/** The disk may finish the pages of one writeback in any order. These two leave each page as zeros beside either neighbour. */
export function conversionOrders({ mount }: Settings): readonly NonNullable<FullTiming['convertPages']>[] {
  return mount.dioreadNolock ? ['forwards', 'backwards'] : [];
}

/**
 * Timings that try what seeds may miss: a commit after each one of a run's atomic updates, after all of them, and after
 * none. Each comes with data left in the cache, and with data written back at once.
 * With data=writeback, each also with freed blocks reused at once. With dioread_nolock, also each single page being the last to be marked written.
 * The counts are from a recording under IDLE_TIMING, which comes first.
 */
export function systematicTimings(
  { handles, unwrittenPages }: Pick<Recording, 'handles' | 'unwrittenPages'>,
  settings: Settings,
): FullTiming[] {
  const commits = [undefined, 'every' as const, ...Array.from({ length: handles }, (_, index) => index + 1)];
  const timings: FullTiming[] = commits.flatMap((commitAfterHandle) => {
    const lazy = commitAfterHandle === undefined ? IDLE_TIMING : { ...IDLE_TIMING, commitAfterHandle };
    return [lazy, { ...lazy, writebackMicros: 20 }];
  });
  timings.push(SETTLING_TIMING);
  if (settings.mount.data === 'writeback') timings.push(...timings.map((timing) => ({ ...timing, reuseEarly: true })));
  for (const convertPages of conversionOrders(settings))
    timings.push({ ...IDLE_TIMING, commitAfterHandle: 'every', convertPages });
  for (let slowPage = 1; slowPage <= unwrittenPages; slowPage++)
    timings.push({ ...IDLE_TIMING, commitAfterHandle: 'every', writebackMicros: 20, slowPage });
  return timings;
}
