/**
 * Turns a dm-log-writes log into a Trace.
 *
 * The kernel logs a request once it has completed, and puts before each flush exactly the writes that had completed
 * when that flush was issued. So each entry is submitted and completed in turn, and a flush covers all before it.
 * The log has no clock: an event's time is the number of its entry.
 *
 * The log addresses the device that the base image is a copy of. Of a whole disk, only one partition's writes are kept.
 */
import { Block, type BlockNumber, type BlockReader, isZero, sameBytes } from '../../engine/disk/block.ts';
import { LayeredImage } from '../../engine/disk/image.ts';
import { Trace, type WriteRole } from '../../engine/disk/trace.ts';
import { CRC_START, crc32c } from '../../engine/journal/crc.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { grouped } from '../../reports/plain-text.ts';
import type { BinaryFile } from '../input/disks/binary-file.ts';
import type { Partition } from '../input/disks/partition.ts';
import { END_MARK, type LogEntry, logEntries } from '../input/disks/write-log.ts';

const MAX_BLOCK_WRITES = 1_000_000;
const MAX_TRACE_MIB = 1024;
const MAX_DISCARDED_GIB = 16;

/** The true role takes an fsck to find, so `BlockRoles` works it out only for the writes that a finding names. */
export const UNNAMED: WriteRole = { kind: 'data', of: 'a block' };

export interface Mark {
  readonly entry: number;
  readonly text: string;
}

/** The file system before the first write, and if it is a partition, where it lies on the logged device. */
export type Base = BlockReader & { readonly partition?: Partition; readonly diskSize?: number };

export interface ImportedTrace {
  /** Its notes are indexes into `marks`. */
  readonly trace: Trace;
  readonly marks: readonly Mark[];
  readonly entries: number;
  readonly discards: number;
  /** Writes and discards that lie outside the partition, wholly or in part. */
  readonly outside: number;
  /** The log lacks the kernel's closing mark, so writes may be missing from it. */
  readonly cutShort: boolean;
  /** Blocks of which some entry wrote only a part. */
  readonly piecemeal: ReadonlySet<BlockNumber>;
}

type Request = Extract<LogEntry, { kind: 'write' | 'discard' }>;

export function importTrace(base: Base, log: BinaryFile): ImportedTrace {
  checkExtent(base, log);
  const importer = new Importer(base, log);
  for (const entry of logEntries(log)) importer.add(entry);
  const { trace, marks, entries, discards, outside, piecemeal } = importer;
  const cutShort = !marks.some(({ text }) => text === END_MARK);
  return { trace, marks, entries, discards, outside, cutShort, piecemeal };
}

/** The part of a request that falls within the file system, addressed from its start. A flush is for the whole disk. */
function within({ blockSize, blockCount, partition }: Base, request: Request): Request {
  if (partition === undefined) return request;
  const start = Math.max(request.start, partition.start);
  const end = Math.min(request.start + request.length, partition.start + blockCount * blockSize);
  if (end <= start) return { ...request, start: 0, length: 0 };
  const dataAt = request.dataAt + start - request.start;
  return { ...request, start: start - partition.start, length: end - start, dataAt };
}

/** Refuses a log by its entries alone, before any data is read. */
function checkExtent(base: Base, log: BinaryFile): void {
  const deviceSize = (base.partition && base.diskSize) ?? base.blockCount * base.blockSize;
  const bytes = { write: 0, discard: 0 };
  for (const entry of logEntries(log)) {
    if (entry.kind === 'mark') continue;
    if (entry.start + entry.length > deviceSize)
      throw new InputError(`${log.path}: entry ${entry.index} lies beyond the end of the base image.`);
    bytes[entry.kind] += within(base, entry).length;
    if (bytes.write > MAX_TRACE_MIB * 2 ** 20)
      throw new InputError(`${log.path} writes more than the limit of ${MAX_TRACE_MIB} MiB.`);
    if (bytes.discard > MAX_DISCARDED_GIB * 2 ** 30)
      throw new InputError(`${log.path} discards more than the limit of ${MAX_DISCARDED_GIB} GiB.`);
  }
}

class Importer {
  readonly trace: Trace;
  readonly marks: Mark[] = [];
  readonly piecemeal = new Set<BlockNumber>();
  entries = 0;
  discards = 0;
  outside = 0;
  private readonly newest: LayeredImage;
  private readonly zero: Block;
  /** Equal contents are one object, such as a log copy and its checkpoint, so that fsck's results carry over. */
  private readonly byChecksum = new Map<number, Block>();

  constructor(
    private readonly base: Base,
    private readonly log: BinaryFile,
  ) {
    this.trace = new Trace(base);
    this.newest = new LayeredImage(base);
    this.zero = Block.zeroed(base.blockSize);
  }

  add(entry: LogEntry): void {
    const { trace } = this;
    const { index } = entry;
    this.entries++;
    if (entry.kind === 'mark') {
      trace.note(index, this.marks.push({ entry: index, text: entry.text }) - 1);
      return;
    }
    if (entry.flush) trace.endFlush(index, trace.startFlush(index));
    const request = within(this.base, entry);
    if (request.length < entry.length) this.outside++;
    if (request.length > 0 || entry.length === 0) this.addRequest(request);
  }

  private addRequest(entry: Request): void {
    const { trace } = this;
    const { index } = entry;
    if (entry.kind === 'discard') this.discards++;
    const firstWrite = trace.writes.length;
    const { blockSize } = trace.base;
    for (let block = Math.floor(entry.start / blockSize); block * blockSize < entry.start + entry.length; block++) {
      const version = this.versionOf(entry, block);
      if (version === undefined) continue;
      if (trace.writes.length >= MAX_BLOCK_WRITES)
        throw new InputError(`${this.log.path} has more than the limit of ${grouped(MAX_BLOCK_WRITES)} block writes.`);
      this.newest.write(block, version);
      trace.submit(index, block, version, UNNAMED, entry.fua);
    }
    // Only now, so that any subset of one request's blocks can persist, with FUA too.
    for (const write of trace.writes.slice(firstWrite)) trace.complete(index, write);
  }

  /** A discard counts as a write of zeros. Undefined if it changes nothing. */
  private versionOf(request: Request, block: BlockNumber): Block | undefined {
    const { blockSize } = this.trace.base;
    const start = Math.max(0, request.start - block * blockSize);
    const end = Math.min(blockSize, request.start + request.length - block * blockSize);
    const isWhole = end - start === blockSize;
    if (request.kind === 'discard') {
      if (isZero(this.newest.read(block).bytes, start, end)) return undefined;
      if (isWhole) return this.zero;
    }
    if (!isWhole) this.piecemeal.add(block);
    const bytes = isWhole ? new Uint8Array(blockSize) : this.newest.read(block).bytes.slice();
    const piece = bytes.subarray(start, end);
    if (request.kind === 'discard') piece.fill(0);
    else this.log.readInto(piece, request.dataAt + block * blockSize + start - request.start);
    const checksum = crc32c(CRC_START, bytes);
    const known = this.byChecksum.get(checksum);
    if (known !== undefined && sameBytes(known.bytes, bytes)) return known;
    const version = new Block(bytes);
    this.byChecksum.set(checksum, version);
    return version;
  }
}

/** The entry that a crash point lies in or after. Undefined for the base image. */
export function entryAt(trace: Trace, point: number): number | undefined {
  return trace.events[point - 1]?.atMicros;
}
