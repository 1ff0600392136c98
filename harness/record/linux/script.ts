/** Turns a workload into what the guest is to do: mount, run the processes from one barrier to the next, and unmount. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import { type Call, maxFileBytes } from '../../../engine/fs/calls.ts';
import { Random } from '../../../engine/sim/random.ts';
import type { Action, FullTiming } from '../../../workloads/workload.ts';
import type { Settings } from '../../input/settings.ts';
import { epochSecondsOf } from '../execute.ts';
import { CLOCK_REALTIME, RLIMIT, SYNC_RANGE } from './abi.ts';
import { asSimulated, closing, mayGrow, slotOf, stepsOf, writingBack } from './calls.ts';
import * as disturb from './disturbances.ts';
import { PROCESS } from './kernel.ts';
import type { KnownBug } from './known-bugs.ts';
import {
  entering,
  forManyCommits,
  LEAVE,
  type Mounting,
  mounting,
  mountingOf,
  NO_ZEROING_OUT,
  READ_MESSAGES,
  UNMOUNT,
} from './mounting.ts';
import { type Command, type GuestCall, longs, type Program } from './protocol.ts';

/** One run of a workload. */
export interface Performance {
  readonly base: BlockReader;
  readonly settings: Settings;
  readonly timing: FullTiming;
  /** Seeds the disturbances and the disk. */
  readonly seed: number;
  readonly avoided: readonly KnownBug[];
  readonly processes: readonly (readonly Action[])[];
}

/** What a tag in the guest's log stands for. */
export type Meaning =
  | { readonly kind: 'call'; readonly process: number; readonly position: number; readonly call: Call }
  | { readonly kind: 'close'; readonly process: number; readonly fd: number }
  /** The last unmount has no process that asked for it. */
  | { readonly kind: 'unmount'; readonly process: number | undefined }
  | { readonly kind: 'mount' | 'messages' }
  /** A step that has to succeed. */
  | { readonly kind: 'chore'; readonly syscall: string };

const AT_ONCE_MICROS = 100;
const MAX_OPEN_FILES = 2048;

/** Whether each call on a file is followed by that file's writeback. */
export function writesBackAtOnce({ writebackMicros }: FullTiming): boolean {
  return writebackMicros < AT_ONCE_MICROS;
}

export class Script {
  readonly commands: Command[] = [];
  /** By tag, less one. */
  readonly meanings: Meaning[] = [];
  readonly mounting: Mounting;
  /** For the disk. */
  readonly latenciesMicros: number[];
  private readonly random: Random;
  private readonly background: Program[];
  /** Of the workload's processes. */
  private readonly priority: GuestCall;
  private calls = 0;

  constructor(private readonly performance: Performance) {
    const { settings, timing, seed, processes, avoided } = performance;
    this.random = new Random(seed, 'linux');
    this.priority = this.random.chance(0.5) ? disturb.PRIORITY.idle : disturb.PRIORITY.normal;
    const commitSeconds = Math.min(300, Math.max(1, Math.round(timing.commitMicros / 1e6)));
    this.mounting = forManyCommits(mountingOf(settings, commitSeconds));
    const { fs } = this.mounting;
    this.background = disturb
      .backgroundRounds(timing, this.random, avoided.includes('checkpoint-race') ? { commit: fs.commit } : fs)
      .map((rounds, nth) => ({ process: PROCESS.firstInBackground + nth, rounds }));
    this.latenciesMicros = disturb.latenciesMicros(timing, this.random);
    // Some runs begin just before the second changes.
    const clock = longs(epochSecondsOf(1), this.random.pick([0, 0, 950_000_000, 985_000_000]));
    this.alone([READ_MESSAGES, ...this.chores([{ syscall: 'clock_settime', args: [CLOCK_REALTIME, clock] }])]);
    this.mount();
    const positions = processes.map(() => 0);
    while (positions.some((position, process) => position < processes[process].length)) {
      const askedBy = this.runToBarrier(positions);
      if (askedBy === undefined) continue;
      this.unmount(askedBy);
      this.mount();
    }
    this.unmount(undefined);
    this.alone(this.tagged({ kind: 'messages' }, [READ_MESSAGES]));
  }

  /** Moves each position past its process's next barrier. Returns the process that asks for a remount there. */
  private runToBarrier(positions: number[]): number | undefined {
    let askedBy: number | undefined;
    const programs = this.performance.processes.map((actions, process): Program => {
      const steps: GuestCall[] = [];
      for (const start = positions[process]; positions[process] < actions.length; ) {
        const position = positions[process]++;
        const action = actions[position];
        if (action === 'remount') askedBy ??= process;
        if (typeof action === 'string') break;
        if (typeof action === 'number')
          steps.push(...disturb.pausing(action, this.performance.timing.commitMicros, this.mounting.fs.commit));
        else if (action.op === 'preempt') steps.push(disturb.DROP_CACHES);
        // The calls behind a barrier are meant to race.
        else steps.push(...(position > start ? this.thinking() : []), ...this.calling(process, position, action));
      }
      return { process: PROCESS.firstOfWorkload + process, steps };
    });
    const busy = programs.filter((program) => 'steps' in program && program.steps.length > 0);
    if (busy.length > 0) this.commands.push({ verb: 'run', programs: [...this.background, ...busy] });
    return askedBy;
  }

  /** The guest has one processor, so a process that never waited would make all its calls in a row. */
  private thinking(): GuestCall[] {
    const { random } = this;
    const { thinkMicros, preemptChance } = this.performance.timing;
    const pause = thinkMicros > 0 ? [disturb.sleeping(random.below(thinkMicros))] : [];
    if (thinkMicros === 0 && random.chance(0.5)) pause.push(disturb.YIELD);
    return random.chance(preemptChance) ? [...pause, disturb.DROP_CACHES] : pause;
  }

  private calling(process: number, position: number, asked: Call): GuestCall[] {
    const { settings, timing } = this.performance;
    const call = asSimulated(asked, settings.format);
    const steps = call.op === 'open' ? this.closingImplicitly(process, call.fd) : [];
    const own = this.tagged({ kind: 'call', process, position, call }, stepsOf(call));
    // No other process may change the size between the call and the look at it.
    steps.push(...(mayGrow(call) ? [disturb.PRIORITY.raised, ...own, this.priority] : own));
    if (writesBackAtOnce(timing) && 'fd' in call) steps.push(writingBack(call.fd, SYNC_RANGE.write));
    if (++this.calls === timing.commitAfterHandle || timing.commitAfterHandle === 'every')
      steps.push(...this.mounting.fs.commit);
    return steps;
  }

  private closingImplicitly(process: number, fd: number): GuestCall[] {
    return this.tagged({ kind: 'close', process, fd }, [closing(slotOf(fd))]);
  }

  private mount(): void {
    const { format } = this.performance.settings;
    const enter = entering(this.mounting.top);
    // The simulated ext3 lacks large_file, which Linux would switch on.
    const fileBytes = format.fs === 'ext3' ? maxFileBytes(format) : RLIMIT.infinity;
    const limits: GuestCall[] = [
      { syscall: 'setrlimit', args: [RLIMIT.fileSize, longs(fileBytes, RLIMIT.infinity)] },
      { syscall: 'setrlimit', args: [RLIMIT.openFiles, longs(MAX_OPEN_FILES, MAX_OPEN_FILES)] },
    ];
    const chores = [...(this.performance.avoided.includes('zeroout-replay') ? NO_ZEROING_OUT : []), ...enter];
    this.alone([...this.tagged({ kind: 'mount' }, [mounting(this.mounting)]), ...this.chores(chores)]);
    this.everywhere(
      () => this.chores([this.priority, ...limits, ...enter]),
      () => this.chores([disturb.PRIORITY.background, ...enter]),
    );
  }

  private unmount(askedBy: number | undefined): void {
    // On an idle system the commit timer fires long before dirty data is written back.
    this.alone([...this.mounting.fs.commit, ...LEAVE]);
    const closingAll = (process: number): GuestCall[] => {
      const opens = this.performance.processes[process].filter((action) => typeof action === 'object');
      const fds = new Set(opens.flatMap((call) => (call.op === 'open' ? [call.fd] : [])));
      return [...fds].flatMap((fd) => this.closingImplicitly(process, fd));
    };
    this.everywhere(
      (process) => [...closingAll(process), ...LEAVE],
      () => LEAVE,
    );
    this.alone(this.tagged({ kind: 'unmount', process: askedBy }, [UNMOUNT]));
  }

  private alone(steps: readonly GuestCall[]): void {
    this.commands.push({ verb: 'run', programs: [{ process: PROCESS.mounter, steps }] });
  }

  private everywhere(
    ofWorkload: (process: number) => readonly GuestCall[],
    inBackground: () => readonly GuestCall[],
  ): void {
    const programs = [
      ...this.background.map(({ process }) => ({ process, steps: inBackground() })),
      ...this.performance.processes.map((_, nth) => ({
        process: PROCESS.firstOfWorkload + nth,
        steps: ofWorkload(nth),
      })),
    ];
    this.commands.push({ verb: 'run', programs });
  }

  private tagged(meaning: Meaning, steps: readonly GuestCall[]): GuestCall[] {
    const tag = this.meanings.push(meaning);
    return steps.map((step) => ({ ...step, tag }));
  }

  private chores(steps: readonly GuestCall[]): GuestCall[] {
    return steps.flatMap((step) => this.tagged({ kind: 'chore', syscall: step.syscall }, [step]));
  }
}
