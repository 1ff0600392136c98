/** Runs calls on the simulated file system, once. Everything after that is a pure function of the Recording. */
import type { BlockReader } from '../../engine/disk/block.ts';
import { Device } from '../../engine/disk/device.ts';
import type { Trace } from '../../engine/disk/trace.ts';
import { type Call, type CallRecord, OK, type Result } from '../../engine/fs/calls.ts';
import { FileSystem } from '../../engine/fs/file-system.ts';
import { MKFS_SECONDS } from '../../engine/fs/mkfs.ts';
import { type Recovery, writeRecovery } from '../../engine/fs/recovery/recover.ts';
import type { MountOptions } from '../../engine/fs/volume.ts';
import { Counters } from '../../engine/journal/counters.ts';
import type { Journal, LogBlocks } from '../../engine/journal/journal.ts';
import { invariant, Stuck } from '../../engine/sim/errors.ts';
import { Random } from '../../engine/sim/random.ts';
import { Scheduler, type Task, WaitQueue } from '../../engine/sim/scheduler.ts';
import type { Action, FullTiming } from '../../workloads/workload.ts';
import type { Settings } from '../config/settings.ts';
import { journalOf } from '../explore/inspector.ts';

export interface TimedCall extends CallRecord {
  result: Result;
  /** Infinity if the run got stuck first. */
  returnedAt: number;
  readonly invokedMicros: number;
  returnedMicros: number;
  /** Made by the harness: the closes and the sync before the unmount, and a close of a descriptor that is opened again. */
  readonly implicit: boolean;
}

export interface Recording {
  /** Holds the base image too. Its notes are the returns of calls, by index. */
  readonly trace: Trace;
  readonly history: readonly TimedCall[];
  /** The order in which the engine says that the calls' steps took effect. */
  readonly hint: readonly number[];
  readonly counters: Counters;
  readonly elapsedMicros: number;
  /** The atomic updates that were made. See `Timing.commitAfterHandle`. */
  readonly handles: number;
  /** Why the run could not finish. */
  readonly stuck: string | undefined;
}

export interface Session {
  readonly base: BlockReader;
  readonly settings: Settings;
  readonly timing: FullTiming;
  /** Seeds the schedule and the disk. */
  readonly seed: number | string;
  /** Counts the mounts of one disk, so that its clock never runs backwards. */
  readonly mount: number;
}

/** Longer than any mount lasts. */
const SECONDS_PER_MOUNT = 10_000_000;

export function mountOptions({ settings, timing, mount }: Omit<Session, 'base' | 'seed'>): MountOptions {
  const { data, delalloc, autoDaAlloc, barrier, checksum, asyncCommit, commitSeconds } = settings.mount;
  return {
    data,
    delalloc,
    autoDaAlloc,
    barrier,
    checksum,
    asyncCommit,
    style: settings.simulation.journalStyle,
    rules: settings.rules,
    commitMicros: commitSeconds === undefined ? timing.commitMicros : Math.round(commitSeconds * 1e6),
    commitAfterHandle: timing.commitAfterHandle,
    writebackMicros: timing.writebackMicros,
    epochSeconds: MKFS_SECONDS + (mount + 1) * SECONDS_PER_MOUNT,
  };
}

export function logOf(base: BlockReader): LogBlocks {
  const location = journalOf(base);
  invariant(!('problem' in location) && location.log !== undefined, 'a simulated disk has no journal');
  return location.log;
}

class Machine {
  readonly random: Random;
  readonly scheduler: Scheduler;
  readonly device: Device;
  readonly history: TimedCall[] = [];
  readonly hint: number[] = [];
  journal: Journal | undefined = undefined;

  constructor(private readonly session: Session) {
    const { base, settings, timing, seed, mount } = session;
    this.random = new Random(seed, `schedule ${mount}`);
    this.scheduler = new Scheduler(this.random, timing.preemptChance);
    this.device = new Device(this.scheduler, new Random(seed, `disk ${mount}`), base, settings.faults.disk);
  }

  record(main: Task): Recording {
    let stuck: string | undefined;
    try {
      this.scheduler.run(main);
    } catch (error) {
      if (!(error instanceof Stuck)) throw error;
      stuck = error.message;
    }
    const { history, hint } = this;
    const { counters = new Counters(), handlesStopped: handles = 0 } = this.journal ?? {};
    return {
      trace: this.device.trace,
      history,
      hint,
      counters,
      handles,
      elapsedMicros: this.scheduler.nowMicros,
      stuck,
    };
  }

  private *runProcess(fileSystem: FileSystem, process: number, actions: readonly Action[]): Task {
    const { thinkMicros } = this.session.timing;
    for (const action of actions) {
      if (typeof action === 'number') {
        yield action;
        continue;
      }
      if (thinkMicros > 0) yield this.random.below(thinkMicros);
      if (action.op === 'open' && fileSystem.isOpen(process, action.fd)) {
        yield* this.invoke(fileSystem, process, { op: 'close', fd: action.fd }, true);
      }
      yield* this.invoke(fileSystem, process, action, false);
    }
  }

  *mountAndRun(processes: readonly (readonly Action[])[]): Task {
    const { scheduler, device, random, session } = this;
    const fileSystem = yield* FileSystem.mount(scheduler, device, logOf(session.base), mountOptions(session), random);
    const { journal } = fileSystem;
    this.journal = journal;
    const exits = new WaitQueue();
    let running = processes.length;
    for (const process of processes.keys()) {
      scheduler.spawn(this.runProcess(fileSystem, process, processes[process]), () => {
        running--;
        exits.wakeAll();
      });
    }
    while (running > 0) yield exits;
    // On an idle system the commit timer fires long before dirty data is written back.
    yield* journal.commitAndWait(journal.latest);
    for (const process of processes.keys()) {
      for (const fd of fileSystem.openDescriptors(process))
        yield* this.invoke(fileSystem, process, { op: 'close', fd }, true);
    }
    yield* this.invoke(fileSystem, 0, { op: 'sync' }, true);
    yield* fileSystem.unmount();
  }

  private *invoke(fileSystem: FileSystem, process: number, call: Call, implicit: boolean): Task {
    const { scheduler, history } = this;
    const { trace } = this.device;
    const index = history.length;
    const record: TimedCall = {
      index,
      process,
      call,
      result: OK,
      invokedAt: trace.point,
      returnedAt: Number.POSITIVE_INFINITY,
      invokedMicros: scheduler.nowMicros,
      returnedMicros: Number.POSITIVE_INFINITY,
      implicit,
    };
    history.push(record);
    yield;
    record.result = yield* fileSystem.call(process, call, () => this.hint.push(index));
    record.returnedMicros = scheduler.nowMicros;
    record.returnedAt = trace.note(scheduler.nowMicros, index);
    scheduler.noteProgress();
  }
}

/** Mounts, runs the processes side by side, and unmounts. */
export function execute(session: Session, processes: readonly (readonly Action[])[]): Recording {
  const machine = new Machine(session);
  return machine.record(machine.mountAndRun(processes));
}

/** Carries out the recovery of the session's base image, which is a crashed disk. */
export function executeRecovery(session: Session, log: LogBlocks, recovery: Recovery): Recording {
  const machine = new Machine(session);
  return machine.record(writeRecovery(machine.scheduler, machine.device, log, recovery, mountOptions(session)));
}
