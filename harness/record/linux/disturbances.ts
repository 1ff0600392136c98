/** What makes a real kernel commit and write back at awkward moments. No history holds these, and none promises anything. */
import type { Random } from '../../../engine/sim/random.ts';
import type { FullTiming } from '../../../workloads/workload.ts';
import { SCHED, TIMEX } from './abi.ts';
import { SLOT } from './calls.ts';
import type { KernelFileSystem } from './file-systems.ts';
import { type GuestCall, longs } from './protocol.ts';

export const YIELD: GuestCall = { syscall: 'sched_yield', args: [] };

const scheduling = (policy: number, level: number): GuestCall => ({
  syscall: 'sched_setscheduler',
  args: [0, policy, longs(level)],
});

/** A process interrupts the calls of those before it, wherever the kernel allows that. Kernel threads are normal. */
export const PRIORITY = {
  idle: scheduling(SCHED.idle, 0),
  normal: scheduling(SCHED.normal, 0),
  raised: scheduling(SCHED.fifo, 1),
  background: scheduling(SCHED.fifo, 2),
};

const setting = (slot: number, value: number): GuestCall => ({
  syscall: 'pwrite',
  args: [{ slot }, String(value), String(value).length, 0],
});

/** A change of the flusher's interval has it write back everything at once. */
export const WRITE_BACK: readonly GuestCall[] = [setting(SLOT.flusher, 0), setting(SLOT.flusher, 500)];
/** The next calls then wait for reads, while they hold their locks. */
export const DROP_CACHES = setting(SLOT.caches, 1);

export function sleeping(micros: number): GuestCall {
  return { syscall: 'nanosleep', args: [longs(Math.floor(micros / 1e6), 1000 * (micros % 1e6)), 0] };
}

const LONGEST_SLEEP_MICROS = 20_000;

/** A long pause is not sat out. The clock jumps instead, and what the commit timer would have done is done. */
export function pausing(micros: number, commitMicros: number, commit: readonly GuestCall[]): GuestCall[] {
  const skipped = micros - LONGEST_SLEEP_MICROS;
  if (skipped <= 0) return [sleeping(micros)];
  const timex = new Array<number>(TIMEX.words).fill(0);
  timex[TIMEX.modes] = TIMEX.addOffset;
  timex[TIMEX.seconds] = Math.floor(skipped / 1e6);
  timex[TIMEX.micros] = skipped % 1e6;
  const jump: GuestCall = { syscall: 'adjtimex', args: [longs(...timex)] };
  return [sleeping(LONGEST_SLEEP_MICROS), jump, ...(micros >= commitMicros ? commit : [])];
}

/** Linux's own timers count in seconds. A process stands in for an interval below this. */
const SHORT_INTERVAL_MICROS = 1_000_000;
/** Any faster, and that process would leave the others no turn. */
const SHORTEST_INTERVAL_MICROS = 300;
const ROUNDS = 32;

/** The rounds of each process that works in the background. */
export function backgroundRounds(
  { commitMicros, writebackMicros }: Pick<FullTiming, 'commitMicros' | 'writebackMicros'>,
  random: Random,
  { commit, checkpoint = commit }: Pick<KernelFileSystem, 'commit' | 'checkpoint'>,
): GuestCall[][][] {
  const every = (micros: number, act: () => readonly GuestCall[]): GuestCall[][][] => {
    if (micros >= SHORT_INTERVAL_MICROS) return [];
    const longest = Math.max(SHORTEST_INTERVAL_MICROS, Math.min(micros, LONGEST_SLEEP_MICROS));
    return [Array.from({ length: ROUNDS }, () => [sleeping(random.between(longest >>> 1, longest)), ...act()])];
  };
  return [
    ...every(commitMicros, () => (random.chance(0.1) ? checkpoint : commit)),
    ...every(writebackMicros, () => WRITE_BACK),
  ];
}

const LATENCIES = 97;

/** The disk's time for each request, in turn. */
export function latenciesMicros({ stallChance = 0 }: Pick<FullTiming, 'stallChance'>, random: Random): number[] {
  const longest = random.pick([0, 400, 1500]);
  const stall = (): number => (random.chance(stallChance) ? random.between(3000, 15_000) : 0);
  return Array.from({ length: LATENCIES }, () => random.between(0, longest) + stall());
}
