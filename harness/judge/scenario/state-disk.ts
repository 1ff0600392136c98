/** A private, writable copy of a recovered state, which notes what is read of it. */
import { SECTOR_BYTES } from '../../../engine/disk/block.ts';
import type { Call, Result } from '../../../engine/fs/calls.ts';
import { indirectBlocksFor } from '../../../engine/fs/disk-plan.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import { callsToMake, LiveDisk } from '../../record/scenario/live-disk.ts';
import { refusalOf } from '../../record/scenario/permissions.ts';
import { CLOCK } from '../../record/scenario/phase-times.ts';
import type { Entry, Slot, State, States } from './states.ts';

/** The bridge's descriptors are far higher. */
const OWN_FD = 0;

export class StateDisk {
  readonly slotsRead = new Set<Slot>();
  /** Those that calls named, relative to dir as in an Entry. */
  readonly pathsUsed = new Set<string>();
  private readonly disk = new LiveDisk(CLOCK.check);
  /** A database that rolls its journal back reads these only afterwards, so what they held cannot matter. */
  private readonly overwritten = new Set<Slot>();
  /** By inode. */
  private readonly files = new Map<number, Entry>();
  /** A file gets its bytes when it is first opened. Most never are. */
  private readonly unfilled = new Set<number>();

  constructor(
    private readonly states: States,
    private readonly state: State,
  ) {
    const { dir } = states;
    const { entries } = state.layout;
    for (const call of callsToMake(dir).slice(0, -1)) this.make(call);
    for (const entry of entries) this.create(entry);
    // Last, since each new name changes its directory's times.
    for (const { path, attributes } of entries)
      this.make({ op: 'setattr', path: dir + path, follow: false, set: attributes });
  }

  call(call: Call): Result {
    const { disk } = this;
    if ('path' in call) this.pathsUsed.add(call.path.slice(this.states.dir.length));
    if (call.op === 'open') this.fill(call.path);
    const offset = 'fd' in call ? disk.offsetOf(call) : 0;
    const result = refusalOf(call, disk) ?? disk.call(call);
    if (result.kind === 'data' && 'fd' in call) {
      for (const slot of this.slotsIn(call.fd, offset, offset + result.data.length, false))
        if (!this.overwritten.has(slot)) this.slotsRead.add(slot);
    } else if (result.kind === 'written' && 'fd' in call) {
      for (const slot of this.slotsIn(call.fd, offset, offset + result.count, true)) this.overwritten.add(slot);
    }
    if (result.kind === 'ok') this.forgetReused(call);
    if (result.kind !== 'stat' || !this.unfilled.has(result.stat.inode)) return result;
    const blocks = this.files.get(result.stat.inode)?.indexes.length ?? 0;
    const { blockSize } = this.state.layout;
    const sectors = ((blocks + indirectBlocksFor(blocks, blockSize)) * blockSize) / SECTOR_BYTES;
    return { kind: 'stat', stat: { ...result.stat, sectors } };
  }

  private make(call: Call): void {
    invariant(this.disk.call(call).kind !== 'error', `cannot copy a recovered state: ${call.op} failed`);
  }

  private create(entry: Entry): void {
    const { dir } = this.states;
    const path = dir + entry.path;
    if (entry.linkTo !== undefined) this.make({ op: 'link', from: dir + entry.linkTo, to: path });
    else if (entry.type === 'dir') this.make({ op: 'mkdir', path });
    else if (entry.type === 'symlink') this.make({ op: 'symlink', target: entry.target, path });
    else {
      this.make({ op: 'open', path, fd: OWN_FD, flags: ['O_WRONLY', 'O_CREAT'] });
      this.make({ op: 'ftruncate', fd: OWN_FD, size: entry.size });
      const inode = this.disk.stat(OWN_FD)?.inode as number;
      this.files.set(inode, entry);
      this.unfilled.add(inode);
      this.make({ op: 'close', fd: OWN_FD });
    }
  }

  private fill(path: string): void {
    const stat = this.disk.stat(path, true);
    if (stat?.type !== 'file' || !this.unfilled.delete(stat.inode)) return;
    this.make({ op: 'open', path, fd: OWN_FD, flags: ['O_WRONLY'] });
    for (const piece of this.states.piecesOf(this.state, this.files.get(stat.inode) as Entry))
      this.make({ op: 'pwrite', fd: OWN_FD, ...piece });
    this.make({ op: 'fsetattr', fd: OWN_FD, set: { mtime: stat.mtime } });
    this.make({ op: 'close', fd: OWN_FD });
  }

  /** A check may delete a file unopened, and its inode may then go to a new one. */
  private forgetReused(call: Call): void {
    if (call.op !== 'open' && call.op !== 'mkdir' && call.op !== 'symlink') return;
    const inode = this.disk.stat(call.op === 'open' ? call.fd : call.path)?.inode as number;
    if (this.unfilled.delete(inode)) this.files.delete(inode);
  }

  /** The slots that these bytes of an open file touch, or with `whole`, cover. */
  private slotsIn(fd: number, from: number, until: number, whole: boolean): Slot[] {
    const { indexes = [], firstSlot = 0, size = 0 } = this.files.get(this.disk.stat(fd)?.inode as number) ?? {};
    const { blockSize } = this.state.layout;
    const slots: Slot[] = [];
    for (const [at, index] of indexes.entries()) {
      const [start, end] = [index * blockSize, Math.min(size, (index + 1) * blockSize)];
      if (whole ? from <= start && end <= until : start < until && from < end) slots.push(firstSlot + at);
    }
    return slots;
  }
}
