/** Makes a program's calls again, up to a crash, while the kernel commits and writes back just when it is told to. */

import { Block } from '../../../engine/disk/block.ts';
import { type CallOf, type OpenFlag, PAGE_BYTES, syncFlagOf } from '../../../engine/fs/calls.ts';
import type { Inode } from '../../../engine/fs/inode.ts';
import { coverBySize, fsync } from '../../../engine/fs/sync.ts';
import { Context } from '../../../engine/fs/volume.ts';
import { allocateDelayed, finishWriteback, pagesOf, startLockedWriteback } from '../../../engine/fs/writeback.ts';
import type { Task } from '../../../engine/sim/scheduler.ts';
import type { Direction, Schedule } from '../../input/schemas/app-repro.generated.ts';
import type { Settings } from '../../input/settings.ts';
import type { Work } from '../../pacing.ts';
import { IDLE_TIMING } from '../timings.ts';
import type { DiskCall } from './disk-calls.ts';
import { type Execution, Performance, redo, type Start } from './execution.ts';
import type { Machine } from './machine.ts';
import { misfit, type Program } from './program.ts';

const isSyncFlag = (flag: OpenFlag): boolean => flag === 'O_SYNC' || flag === 'O_DSYNC';

class Director {
  /** By step. */
  private readonly files = new Map<number, Inode | undefined>();
  /** By descriptor. The engine is not told of these flags, so that a write can be made in parts and synced once. */
  private readonly syncFlags = new Map<number, readonly OpenFlag[]>();
  private next = 0;

  constructor(
    private readonly machine: Machine,
    private readonly directions: readonly Direction[],
    private readonly steps: number,
  ) {}

  *open(call: CallOf<'open'>): Work {
    this.syncFlags.set(call.fd, call.flags);
    yield* redo(this.machine, { ...call, flags: call.flags.filter((flag) => !isSyncFlag(flag)) });
  }

  *make(call: DiskCall, step: number): Work<'pending' | undefined> {
    const { machine } = this;
    // A sync returns only after the last step that it overlaps, so a crash in that step can still come before it does anything.
    if (call.overlaps && step + call.overlaps >= this.steps - 1) return 'pending';
    const { isEarly, bytes } =
      this.directions[this.next]?.step === step ? this.directions[this.next] : ({} as Direction);
    if (call.op === 'open') {
      yield* this.open(isEarly ? { ...call, flags: call.flags.filter((flag) => flag !== 'O_TRUNC') } : call);
    }
    if ('fd' in call) this.files.set(step, machine.fileSystem.inodeOf(0, call.fd));
    if (call.op === 'pwrite' || call.op === 'fallocate') {
      if (isEarly) {
        yield* this.stamp(call.fd);
        yield* this.follow(step, 0);
      }
      return yield* call.op === 'pwrite' ? this.write(call, step) : this.fallocate(call, step);
    }
    if (bytes === 0 && (call.op === 'ftruncate' || call.op === 'open')) yield* this.commitWithinTruncate(call, step);
    else if (bytes === 0 && (call.op === 'setattr' || call.op === 'fsetattr'))
      yield* this.commitWithinChown(call, step);
    else if (call.op !== 'open') yield* redo(machine, call);
    return undefined;
  }

  private stamp(fd: number): Work {
    return redo(this.machine, { op: 'fsetattr', fd, set: { mtime: this.machine.nowSeconds } });
  }

  /** The engine sets the size and the times in one handle. For an early commit, its clock stands at the old time meanwhile. */
  private *commitWithinTruncate(call: DiskCall & { op: 'ftruncate' | 'open' }, step: number): Work {
    const { machine } = this;
    const { journal } = machine.fileSystem;
    const [{ id }, first, now] = [journal.running, journal.handlesStopped + 1, machine.nowSeconds];
    const { isEarly } = this.directions[this.next++];
    machine.commitsAfter = (update) => update === first;
    if (isEarly) machine.nowSeconds = (this.files.get(step) as Inode).mtime;
    yield* redo(machine, call.op === 'open' ? { op: 'truncate', path: call.path, size: 0 } : call);
    yield* machine.run(journal.commitAndWait(id));
    machine.nowSeconds = now;
    if (isEarly) yield* this.stamp(call.fd);
  }

  /** The engine clears the set-ID bits at once, so they are set again for the commit. */
  private *commitWithinChown(call: DiskCall & { op: 'setattr' | 'fsetattr' }, step: number): Work {
    const { machine } = this;
    const before = yield* machine.call('fd' in call ? { op: 'fstat', fd: call.fd } : { op: 'stat', path: call.path });
    if (before.kind !== 'stat') throw misfit(call.op, 'ENOENT');
    yield* redo(machine, call);
    yield* redo(machine, { ...call, set: { mode: before.stat.mode } });
    yield* this.follow(step, 0);
    yield* redo(machine, call);
  }

  /** Follows the directions for after a step, or for a place within it. */
  *follow(step: number, bytes?: number): Work {
    const { directions, machine } = this;
    while (directions[this.next]?.step === step && directions[this.next].bytes === bytes) {
      machine.scheduler.noteProgress();
      yield* machine.run(this.act(directions[this.next++]));
    }
  }

  private *fallocate(call: DiskCall & { op: 'fallocate' }, step: number): Work<undefined> {
    for (const piece of call.pieces) {
      yield* redo(this.machine, { ...call, pieces: [piece] });
      yield* this.follow(step, piece.done);
    }
  }

  private *write(call: CallOf<'pwrite'>, step: number): Work<'pending' | undefined> {
    const { machine, directions } = this;
    const { offset, data, fd } = call;
    for (let done = 0; done < data.length; ) {
      const within = directions[this.next]?.step === step ? directions[this.next].bytes : undefined;
      const until = within !== undefined && within > done ? within : data.length;
      yield* redo(machine, { ...call, flag: undefined, offset: offset + done, data: data.subarray(done, until) });
      yield* this.follow(step, until);
      done = until;
    }
    const flag = syncFlagOf(call, this.syncFlags.get(fd) ?? []);
    if (flag === undefined || data.length === 0) return undefined;
    if (step === this.steps - 1) return 'pending';
    const { volume } = machine.fileSystem;
    const pages = pagesOf(volume, offset, offset + data.length);
    yield* machine.run(fsync(new Context(volume), this.files.get(step) as Inode, flag === 'O_DSYNC', pages));
    return undefined;
  }

  private *act({ action, file = -1, page = 0, pages = 1, data = '' }: Direction): Task {
    const { volume, journal } = this.machine.fileSystem;
    if (action === 'commit') return yield journal.commitAndWait(journal.latest);
    const inode = this.files.get(file);
    if (inode === undefined) throw misfit(action, 'EBADF');
    const context = new Context(volume);
    const range = pagesOf(volume, page * PAGE_BYTES, (page + pages) * PAGE_BYTES);
    yield inode.lock.acquire();
    yield (action === 'extend' ? coverBySize : allocateDelayed)(context, inode, range);
    const writeback = action === 'write' ? yield* startLockedWriteback(context, inode, range) : undefined;
    inode.lock.release();
    if (writeback !== undefined) yield finishWriteback(context, writeback);
    for (let index = range.first; action === 'leave' && index < range.until; index++) {
      const [home, left] = [volume.map.find(inode, index), Block.zeroed(volume.blockSize)];
      if (home === 0) throw misfit(action, 'ENOENT');
      left.bytes.set(Buffer.from(data, 'base64').subarray(0, volume.blockSize));
      yield journal.device.wait([journal.device.submit(home, left, { kind: 'data', of: 'a deleted file' })]);
    }
  }
}

export function* executeDirected(
  program: Program,
  start: Start,
  settings: Settings,
  { directions = [], steps = program.run.length }: Schedule,
  seed: number,
): Work<Execution> {
  const performance = new Performance(program, { ...start, reopen: [] }, settings, IDLE_TIMING, seed);
  const { machine } = performance;
  const director = new Director(machine, directions, steps);
  machine.isSlowPage = () => true;
  // A direction says so where the size is to rise.
  machine.leavesSizeAtSync = true;
  for (const call of start.reopen) yield* call.op === 'open' ? director.open(call) : redo(machine, call);
  for (const [index, step] of program.run.slice(0, steps).entries()) {
    yield* performance.take(step, (call) => director.make(call, index));
    yield* director.follow(index);
  }
  return performance.end();
}
