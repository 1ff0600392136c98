/** A mounted file system that takes a program's calls one at a time, while the kernel works on in the background. */

import type { BlockReader } from '../../../engine/disk/block.ts';
import { Device } from '../../../engine/disk/device.ts';
import type { Result } from '../../../engine/fs/calls.ts';
import { FileSystem } from '../../../engine/fs/file-system.ts';
import type { MountOptions } from '../../../engine/fs/volume.ts';
import { Random } from '../../../engine/sim/random.ts';
import { Scheduler, type Task } from '../../../engine/sim/scheduler.ts';
import type { FullTiming } from '../../../workloads/workload.ts';
import { type Settings, settingsOf } from '../../input/settings.ts';
import type { Work } from '../../pacing.ts';
import { logOf } from '../base-image.ts';
import { mountOptions } from '../execute.ts';
import { IDLE_TIMING } from '../timings.ts';
import type { Owner } from './calls.ts';
import type { DiskCall } from './disk-calls.ts';
import { taskFor } from './disk-tasks.ts';
import { OWNER } from './memory-tree.ts';

const SOUND = settingsOf({});
const EVENTS_BETWEEN_YIELDS = 100;

export class Machine {
  readonly scheduler: Scheduler;
  readonly device: Device;
  readonly fileSystem: FileSystem;
  readonly random: Random;
  /** Whether to commit after the nth atomic update. */
  commitsAfter: (update: number) => boolean = () => false;
  isSlowPage: MountOptions['isSlowPage'] = () => false;
  leavesSizeAtSync = false;
  /** Owns what the present call creates. */
  private creator: Owner = OWNER;
  /** The extended attributes that it inherits. See `DiskCalls.xattrSets`. */
  private xattrSet = 0;

  constructor(
    base: BlockReader,
    public nowSeconds: number,
    settings: Settings = SOUND,
    timing: FullTiming = IDLE_TIMING,
    seed = 0,
  ) {
    this.random = new Random(seed, 'app schedule');
    this.scheduler = new Scheduler(this.random, timing);
    this.device = new Device(this.scheduler, new Random(seed, 'app disk'), base, settings.faults.disk);
    const machine = this;
    const options: MountOptions = {
      ...mountOptions({ settings, timing, mount: 0 }),
      borrowsData: true,
      get owner() {
        return machine.creator;
      },
      get firstVersion() {
        return machine.xattrSet;
      },
      isSlowPage: (page) => machine.isSlowPage(page),
      get leavesSizeAtSync() {
        return machine.leavesSizeAtSync;
      },
      // The journal reads these two each time that it needs them.
      get epochSeconds() {
        return machine.nowSeconds - Math.floor(machine.scheduler.nowMicros / 1e6);
      },
      get commitAfterHandle() {
        return machine.commitsAfter(machine.fileSystem.journal.handlesStopped + 1) ? 'every' : undefined;
      },
    };
    this.fileSystem = this.scheduler.run(
      FileSystem.mount(this.scheduler, this.device, logOf(base), options, this.random),
    );
  }

  /** Runs one task to its end, beside whatever else is under way. */
  *run<Outcome>(task: Task<Outcome>): Work<Outcome> {
    const outcomes: Outcome[] = [];
    this.scheduler.spawn(task, (outcome) => outcomes.push(outcome));
    while (outcomes.length === 0) {
      let events = 0;
      this.scheduler.runUntil(() => outcomes.length > 0 || events++ === EVENTS_BETWEEN_YIELDS);
      yield;
    }
    return outcomes[0];
  }

  call(call: DiskCall): Work<Result> {
    this.creator = ('owner' in call && call.owner) || OWNER;
    this.xattrSet = call.xattrSet ?? 0;
    this.scheduler.noteProgress();
    return this.run(taskFor(this.fileSystem, call));
  }

  sleep(micros: number): Work {
    function* sleep(): Task {
      yield micros;
    }
    return this.run(sleep());
  }

  /** Closes what is open, and makes everything durable. */
  *finish(): Work {
    const { fileSystem } = this;
    // On an idle system the commit timer fires long before dirty data is written back.
    yield* this.run(fileSystem.journal.commitAndWait(fileSystem.journal.latest));
    for (const fd of fileSystem.openDescriptors(0)) yield* this.call({ op: 'close', fd });
    yield* this.call({ op: 'sync' });
  }
}
