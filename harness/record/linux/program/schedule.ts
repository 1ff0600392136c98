/** When the kernel is made to commit and to write back while a user's program runs. */
import { Random } from '../../../../engine/sim/random.ts';
import { sleeping, WRITE_BACK } from '../disturbances.ts';
import type { KernelFileSystem } from '../file-systems.ts';
import type { GuestCall } from '../protocol.ts';

export interface Schedule {
  /** One after each of the program's changes and marks, in turn. The program stands still meanwhile. */
  readonly rounds: readonly (readonly GuestCall[])[];
  readonly latenciesMicros: readonly number[];
  readonly forcesCommits: boolean;
  /** The middle of a sentence. */
  readonly words: string;
}

/** Seeds go round these. After the program's end, each has a commit that leaves delayed data out, and then the unmount. */
const KINDS = [
  { commits: 0, writebacks: 0, isSlow: false, words: 'no commit or writeback was forced' },
  { commits: 1, writebacks: 0, isSlow: false, words: 'commits were forced between calls' },
  { commits: 1, writebacks: 0, isSlow: true, words: 'commits were forced between calls, on a slow disk' },
  { commits: 0, writebacks: 1, isSlow: true, words: 'writeback was forced between calls, on a slow disk' },
  { commits: 0.5, writebacks: 0.5, isSlow: false, words: 'commits and writeback were forced between calls' },
  {
    commits: 0.8,
    writebacks: 0.8,
    isSlow: true,
    words: 'commits and writeback were forced between calls, on a slow disk',
  },
];

export const SCHEDULES = KINDS.length;
/** Each adds crash states to mount, so a long program gets only so many. */
const MOST_DISTURBANCES = 24;
const ROUNDS = 509;
const LATENCIES = 97;
/** The flusher is a thread of its own, which needs a moment to begin. */
const WRITE_BACK_MICROS = 1000;

/** `changes` is about how many the program makes. */
export function scheduleOf(seed: number, { commit }: KernelFileSystem, changes: number): Schedule {
  const { commits, writebacks, isSlow, words } = KINDS[(seed + SCHEDULES - 1) % SCHEDULES];
  const random = new Random(seed, 'program on linux');
  const round = (): GuestCall[] => [
    ...(random.chance(writebacks) ? [...WRITE_BACK, sleeping(WRITE_BACK_MICROS)] : []),
    ...(random.chance(commits) ? commit : []),
  ];
  // A write that takes long is overtaken by the next commit.
  const latency = (): number => (random.chance(0.3) ? random.between(2000, 8000) : random.below(300));
  return {
    rounds: Array.from({ length: ROUNDS }, () => (random.chance(MOST_DISTURBANCES / changes) ? round() : [])),
    latenciesMicros: isSlow ? Array.from({ length: LATENCIES }, latency) : [],
    forcesCommits: commits > 0,
    words,
  };
}
