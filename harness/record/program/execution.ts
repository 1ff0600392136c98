/** A program's calls on the simulated file system: the disk that they start from, and when each was made. */

import type { BlockReader } from '../../../engine/disk/block.ts';
import type { CrashPoint, Trace } from '../../../engine/disk/trace.ts';
import type { CallOf, Format } from '../../../engine/fs/calls.ts';
import type { TransactionId } from '../../../engine/journal/layout.ts';
import { listPaths } from '../../../oracles/tree.ts';
import type { FullTiming } from '../../../workloads/workload.ts';
import { type Settings, settingsOf } from '../../input/settings.ts';
import { atOnce, type Work } from '../../pacing.ts';
import { freshDisk, mountable } from '../base-image.ts';
import { type DiskCall, diskCallsOf } from './disk-calls.ts';
import { Machine } from './machine.ts';
import { clockOf, lastSureStep, misfit, type Program, type Step, shapeOf } from './program.ts';

/** What setup left, synced. */
export interface Start {
  readonly image: BlockReader;
  /** Calls that bring back the descriptors which setup left open. */
  readonly reopen: readonly DiskCall[];
}

export interface Execution {
  readonly trace: Trace;
  /** For each step of the run that began. Only calls take time. */
  readonly steps: readonly {
    readonly invokedAt: CrashPoint;
    readonly returnedAt: CrashPoint;
    /** The one that was running when it was invoked. */
    readonly opening?: TransactionId;
    /** The latest when it returned. */
    readonly transaction: TransactionId;
    /** The atomic updates so far. */
    readonly updates: number;
  }[];
  /** For n from 0: the crash points at which just the first n marks may have been made. With a fault, those after it. */
  readonly markWindows: readonly { readonly from: CrashPoint; readonly until: CrashPoint }[];
  /** The atomic updates that were made. */
  readonly updates: number;
  readonly firstTransaction: TransactionId;
  /** See `Schedule.slowPage`. */
  readonly unwrittenPages: number;
}

export function* redo(machine: Machine, call: DiskCall): Work {
  const isTaken = call.op === 'open' && machine.fileSystem.isOpen(0, call.fd);
  const result = isTaken ? ({ kind: 'error', errno: 'EBADF' } as const) : yield* machine.call(call);
  if (result.kind === 'error') throw misfit(call.op, result.errno);
}

export function startOf(program: Program, format: Format): Start {
  return atOnce(performSetup(program, format));
}

export function* performSetup(program: Program, format: Format): Work<Start> {
  const blank = freshDisk(shapeOf(program, format.blockSize), format);
  const machine = new Machine(blank.image, clockOf(program).setup, settingsOf(format));
  const open = new Map<number, CallOf<'open'>>();
  for (const call of diskCallsOf(program).setup) {
    if (call === undefined) continue;
    yield* redo(machine, call);
    if (call.op === 'open') open.set(call.fd, call);
    if (call.op === 'close') open.delete(call.fd);
  }
  const inodes = [...open.keys()].map((fd) => machine.fileSystem.inodeOf(0, fd)?.number);
  yield* machine.finish();
  yield* machine.run(machine.fileSystem.unmount());
  const image = machine.device.trace.finalImage();
  const paths = open.size === 0 ? [] : listPaths(mountable(image).tree.root);
  const reopen = [...open.values()].flatMap(({ fd, flags }, at): DiskCall[] => {
    const kept = flags.filter((flag) => !['O_CREAT', 'O_EXCL', 'O_TRUNC', 'O_DIRECTORY'].includes(flag));
    const path = paths.find(({ node }) => node.inode === inodes[at])?.path;
    if (path !== undefined) return [{ op: 'open', path, fd, flags: kept }];
    return [
      { op: 'open', path: '/unlinked', fd, flags: [...kept, 'O_CREAT'] },
      { op: 'unlink', path: '/unlinked' },
    ];
  });
  return { image, reopen };
}

/** An execution under way. */
export class Performance {
  readonly machine: Machine;
  private readonly steps: Execution['steps'][number][] = [];
  private readonly markWindows = [{ from: 0, until: Number.POSITIVE_INFINITY }];
  private readonly firstTransaction: TransactionId;
  private lastReturn = 0;
  private closedWindows = 0;

  constructor(
    private readonly program: Program,
    start: Start,
    settings: Settings,
    timing: FullTiming,
    seed: number,
  ) {
    this.machine = new Machine(start.image, clockOf(program).run, settings, timing, seed);
    this.firstTransaction = this.machine.fileSystem.journal.running.id;
    for (const call of start.reopen) atOnce(redo(this.machine, call));
  }

  /** Takes the run's next step. `make` makes its call, and may say that it has not returned. */
  *take(step: Step, make: (call: DiskCall) => Work<'pending' | undefined>): Work {
    const { markWindows, machine } = this;
    const { journal } = machine.fileSystem;
    const { trace } = machine.device;
    let [invokedAt, returnedAt] = [this.lastReturn, this.lastReturn];
    let opening: TransactionId | undefined;
    if (step.op === 'mark') markWindows.push({ from: this.lastReturn, until: Number.POSITIVE_INFINITY });
    if (step.op === 'pause') machine.nowSeconds += step.seconds;
    const call = diskCallsOf(this.program).run[this.steps.length];
    if (call !== undefined) {
      [invokedAt, opening] = [trace.point, journal.running.id];
      // A mark may be made at any moment between the call before it and the call after it.
      while (this.closedWindows < markWindows.length - 1) markWindows[this.closedWindows++].until = invokedAt + 1;
      const isPending = (yield* make(call)) === 'pending';
      this.lastReturn = trace.note(machine.scheduler.nowMicros, this.steps.length);
      returnedAt = isPending ? Number.POSITIVE_INFINITY : this.lastReturn;
    }
    if (this.steps.length === lastSureStep(this.program))
      for (const window of markWindows) window.from = this.lastReturn;
    this.steps.push({ invokedAt, returnedAt, opening, transaction: journal.latest, updates: journal.handlesStopped });
  }

  end(): Execution {
    const { steps, markWindows, firstTransaction } = this;
    const { device, fileSystem } = this.machine;
    const { journal, unwrittenPages } = fileSystem;
    return {
      trace: device.trace,
      steps,
      markWindows,
      updates: journal.handlesStopped,
      firstTransaction,
      unwrittenPages,
    };
  }
}
