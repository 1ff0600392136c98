/** All the crash states of one trace under one fault model, and single states out of it. */
import { type BlockNumber, type BlockReader, SECTOR_BYTES } from '../../engine/disk/block.ts';
import { durablePoints, type FaultModel } from '../../engine/disk/durability.ts';
import { LayeredImage } from '../../engine/disk/image.ts';
import type { DiskWrite, Trace } from '../../engine/disk/trace.ts';
import { PAGE_BYTES } from '../../engine/fs/calls.ts';
import { readGeometry, superblockHome } from '../../engine/fs/geometry.ts';
import { invariant } from '../../engine/sim/errors.ts';
import type { Crash } from '../input/schemas/repro.generated.ts';
import { Timeline } from './timeline.ts';

export type { Crash };

export class CrashSpace {
  /** For each block that is ever written. */
  readonly timelines = new Map<BlockNumber, Timeline>();
  /** The number of crash points. */
  readonly points: number;
  /** By write. */
  readonly durableAt: readonly number[];
  /** Some block persists sector by sector. */
  readonly tears: boolean;

  constructor(
    readonly trace: Trace,
    readonly faults: FaultModel,
    /** Blocks that were written in pieces, and so persist sector by sector whatever the fault model. */
    piecemeal?: ReadonlySet<BlockNumber>,
  ) {
    this.points = trace.point + 1;
    this.durableAt = durablePoints(trace, faults);
    this.tears = faults.torn || (piecemeal?.size ?? 0) > 0;
    const untearable = this.tears ? untearableIn(trace.base) : undefined;
    for (const write of trace.writes) {
      let timeline = this.timelines.get(write.block);
      if (timeline === undefined) {
        const isTorn = (faults.torn || piecemeal?.has(write.block)) && write.block !== untearable;
        const parts = isTorn ? trace.base.blockSize / SECTOR_BYTES : 1;
        timeline = new Timeline(write.block, trace.base.read(write.block), parts);
        this.timelines.set(write.block, timeline);
      }
      timeline.writes.push(write);
    }
    for (const timeline of this.timelines.values()) timeline.seal(this.durableAt, this.points);
  }

  /** For a block that the trace writes. */
  timelineOf(block: BlockNumber): Timeline {
    const timeline = this.timelines.get(block);
    invariant(timeline !== undefined, 'asked for the versions of a block that is never written');
    return timeline;
  }

  /** Calls `visit` for each stretch of crash points that have equally many states, in order. */
  forEachCount(visit: (from: number, until: number, states: bigint) => void): void {
    const changes = new Array<CountChange | undefined>(this.points + 1);
    for (const timeline of this.timelines.values()) addChanges(changes, timeline);
    let states = 1n;
    let from = 0;
    for (let point = 1; point < this.points; point++) {
      if (changes[point] === undefined) continue;
      visit(from, point, states);
      from = point;
      for (let change = changes[point]; change !== undefined; change = change.next) {
        if (change.before > 1) states /= waysOf(change.before, change.timeline);
        if (change.after > 1) states *= waysOf(change.after, change.timeline);
      }
    }
    visit(from, this.points, states);
  }

  /** Summed over all crash points. */
  countStates(): bigint {
    let total = 0n;
    this.forEachCount((from, until, states) => {
      total += states * BigInt(until - from);
    });
    return total;
  }

  /** The writes that are submitted, not durable, and not overwritten by a durable one. */
  pendingAt(point: number): DiskWrite[] {
    const pending: DiskWrite[] = [];
    for (const timeline of this.timelines.values())
      pending.push(...timeline.writes.slice(timeline.oldestAt(point), timeline.newestAt(point)));
    return pending.sort((left, right) => left.id - right.id);
  }

  /** Whether the fault model allows this state. One from a repro file may not fit a changed trace. */
  allows({ point, lost }: Crash): boolean {
    if (point >= this.points) return false;
    const pending = new Set(this.pendingAt(point).map((write) => write.id));
    const mayTear = (write: number, sectors: number[]): boolean => {
      const { partCount } = this.timelineOf(this.trace.writes[write].block);
      return partCount > 1 && sectors.every((sector) => sector < partCount);
    };
    return lost.every(({ write, sectors }) => pending.has(write) && (sectors === undefined || mayTear(write, sectors)));
  }

  /** The disk in one crash state. */
  imageOf({ point, lost }: Crash): LayeredImage {
    const image = new LayeredImage(this.trace.base);
    const losses = new Map(lost.map((loss) => [loss.write, loss]));
    for (const write of this.trace.writes) {
      if (write.submittedAt > point) break;
      const loss = losses.get(write.id);
      if (loss === undefined) image.write(write.block, write.data);
      else if (loss.sectors !== undefined) {
        const torn = write.data.copy();
        const { bytes } = image.read(write.block);
        for (const sector of loss.sectors) {
          torn.bytes.set(bytes.subarray(sector * SECTOR_BYTES, (sector + 1) * SECTOR_BYTES), sector * SECTOR_BYTES);
        }
        image.write(write.block, torn);
      }
    }
    return image;
  }
}

const BTRFS_SUPERBLOCK = { block: 16, at: 0x40, magic: '_BHRfS_M' };

/**
 * With metadata_csum the superblock spans two sectors under one checksum, and Linux overwrites it in place. No journal
 * can make up for tearing it, so it is taken as written whole. So is that of btrfs, which is the only copy that a mount reads.
 */
function untearableIn(base: BlockReader): BlockNumber | undefined {
  const { block, at, magic } = BTRFS_SUPERBLOCK;
  const isPaged = base.blockSize === PAGE_BYTES && base.blockCount > block;
  if (isPaged && String(Buffer.from(base.read(block).bytes.subarray(at, at + magic.length))) === magic) return block;
  const geometry = readGeometry(base);
  return 'problem' in geometry || !geometry.hasChecksums ? undefined : superblockHome(base.blockSize);
}

/** How many versions a block can hold before a crash point, and from it on. `next` is another block's at that point. */
interface CountChange {
  readonly timeline: Timeline;
  readonly before: number;
  readonly after: number;
  readonly next: CountChange | undefined;
}

/** Notes each crash point at which a block gains or loses versions. */
function addChanges(byPoint: (CountChange | undefined)[], timeline: Timeline): void {
  const { from, until } = timeline;
  const last = timeline.writes.length;
  for (let oldest = 0, newest = 0; oldest < last; ) {
    const point = newest < last ? Math.min(from[newest + 1], until[oldest]) : until[oldest];
    const before = newest - oldest + 1;
    if (newest < last && from[newest + 1] === point) newest++;
    while (oldest < last && until[oldest] === point) oldest++;
    byPoint[point] = { timeline, before, after: newest - oldest + 1, next: byPoint[point] };
  }
}

const SMALL_COUNTS = Array.from({ length: 64 }, (_, count) => BigInt(count));

function waysOf(versions: number, { partCount }: Timeline): bigint {
  const count = SMALL_COUNTS[versions] ?? BigInt(versions);
  return partCount === 1 ? count : count ** BigInt(partCount);
}
