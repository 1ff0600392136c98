/** The contract's rows: what one block of one file may hold after a crash, in each data mode. */
import { type Block, isZero, SECTOR_BYTES, sameBytes } from '../../engine/disk/block.ts';
import type { ModelBlock, Version } from '../model/content.ts';
import type { ModelOptions } from '../model/effect.ts';
import type { File, NodeId } from '../model/state.ts';
import { type Linearizations, NEVER } from './linearizations.ts';

export interface ContractOptions extends ModelOptions {
  /** The disk may tear a write, so what holds for an unjournaled block holds for each of its sectors instead. */
  readonly torn: boolean;
}

/** One block of a recovered file, beside the same block of the model's file at some cut. */
export interface BlockPair {
  readonly id: NodeId;
  readonly file: File;
  /** The file's place in its tree's shape, and its recovered size. */
  readonly ordinal: number;
  readonly size: number;
  readonly index: number;
  /** The bytes of it that lie within the recovered size. */
  readonly length: number;
  /** 0 for a hole. */
  readonly home: number;
  readonly expected: ModelBlock | undefined;
}

/** The contract itself is `{ syncs: true, stale: data === 'writeback' }`. The others serve to name what went wrong. */
export interface Terms {
  /** Returned syncs bind, and so does the commit interval. */
  readonly syncs: boolean;
  /** A block that was never synced may hold anything. */
  readonly stale: boolean;
}

/** A hole is undefined. */
function holds(data: Block | undefined, version: Version, start: number, end: number): boolean {
  if (data === undefined) return isZero(version.bytes, start, end);
  if (version.knownCopy === data) return true;
  if (data.bytes[start] !== version.bytes[start]) return false;
  if (sameBytes(data.bytes, version.bytes)) {
    version.knownCopy = data;
    return true;
  }
  return end - start < data.bytes.length && sameBytes(data.bytes, version.bytes, start, end);
}

export class BlockRules {
  private readonly sizeShowsWriteback: boolean;

  constructor(
    private readonly linearizations: Linearizations,
    private readonly options: ContractOptions,
  ) {
    // Linux's flusher may begin in the middle of a file, and raises the size past a small block that is still delayed.
    this.sizeShowsWriteback = !options.dioreadNolock && !options.isLinux;
  }

  /** The crash point from which the slot may no longer hold `data`. At most `at`, if it may not hold it then. */
  legalUntil(slot: BlockPair, data: Block | undefined, at: number, terms: Terms): number {
    const { expected, length } = slot;
    if (expected === undefined && !this.mayBeZeroedOut(slot))
      return data === undefined || isZero(data.bytes, 0, length) ? NEVER : at;
    if (expected !== undefined) {
      if (this.options.data === 'journal') return holds(data, expected.version, 0, length) ? NEVER : at;
      // Under data=writeback a freed block is given out again at once, so other data can land in it before the commit.
      if (terms.stale && data !== undefined && this.linearizations.freedFrom(expected.version) <= at) return NEVER;
    }
    const partBytes = this.options.torn ? SECTOR_BYTES : length;
    let until = NEVER;
    for (let start = 0; start < length; start += partBytes) {
      const end = Math.min(length, start + partBytes);
      const partUntil =
        expected === undefined
          ? this.unwrittenLegalUntil(slot, data, start, end, at, terms)
          : this.partLegalUntil(slot, expected, data, start, end, at, terms);
      until = Math.min(until, partUntil);
    }
    return until;
  }

  /** For a block that is unwritten at the cut, and that a later write may overwrite with no commit. */
  private unwrittenLegalUntil(
    slot: BlockPair,
    data: Block | undefined,
    start: number,
    end: number,
    at: number,
    terms: Terms,
  ): number {
    const zeros = slot.file.zeroed.get(slot.index) as Version;
    const isUnwritten = data === undefined || terms.stale || isZero(data.bytes, start, end);
    const filled = terms.syncs ? this.linearizations.filledDeadline(slot.id, slot.index, zeros).until : NEVER;
    return Math.max(isUnwritten ? filled : at, this.laterUntil(slot, zeros, data, start, end, at, terms));
  }

  private partLegalUntil(
    slot: BlockPair,
    expected: ModelBlock,
    data: Block | undefined,
    start: number,
    end: number,
    at: number,
    terms: Terms,
  ): number {
    // Unjournaled data is written in place, so a block may be older than the cut, or newer.
    const { oldest, mayBeUnwritten } = this.bounds(slot, expected);
    let until = at;
    for (let version: Version | undefined = expected.version; version !== undefined; version = version.previous) {
      const deadline = this.deadline(slot, version, terms);
      if (deadline > until && holds(data, version, start, end)) until = deadline;
      if (version === oldest || deadline <= until) break;
    }
    if (until === NEVER) return until;
    until = Math.max(until, this.laterUntil(slot, expected.version, data, start, end, at, terms));
    const isZeroedOut = data !== undefined && this.mayBeZeroedOut(slot) && isZero(data.bytes, start, end);
    if (isZeroedOut || (mayBeUnwritten && this.looksUnwritten(data, start, end, terms))) {
      const { until: synced } = this.linearizations.unwrittenDeadline(slot.id, slot.index, expected.version);
      until = Math.max(until, terms.syncs || synced === 0 ? synced : NEVER);
    }
    return until;
  }

  /** The same for the versions that come after one, and are newer than the cut. */
  private laterUntil(
    slot: BlockPair,
    earlier: Version,
    data: Block | undefined,
    start: number,
    end: number,
    at: number,
    terms: Terms,
  ): number {
    let until = at;
    // A set, since two writes can each land on the other in different orders of the calls.
    const later = new Set(this.linearizations.successorsOf(earlier));
    for (const version of later) {
      if ((version.madeBy?.invokedAt ?? -1) >= at) continue;
      if (holds(data, version, start, end)) until = Math.max(until, this.deadline(slot, version, terms));
      for (const next of this.linearizations.successorsOf(version) ?? []) later.add(next);
    }
    return until;
  }

  private deadline({ id, index }: BlockPair, version: Version, terms: Terms): number {
    return terms.syncs ? this.linearizations.versionDeadline(id, index, version).until : NEVER;
  }

  private looksUnwritten(data: Block | undefined, start: number, end: number, terms: Terms): boolean {
    if (data === undefined) return this.options.delalloc;
    return this.options.data === 'writeback' && (terms.stale || isZero(data.bytes, start, end));
  }

  /** Linux writes zeros into a short unwritten extent rather than split it. The first write there is then an overwrite. */
  private mayBeZeroedOut({ file, index }: BlockPair): boolean {
    const { isLinux = false, data } = this.options;
    return isLinux && data !== 'journal' && file.zeroed.get(index) !== undefined;
  }

  /** The oldest version that the cut itself allows, and whether it allows none at all. */
  private bounds({ file, size }: BlockPair, block: ModelBlock): { oldest: Version; mayBeUnwritten: boolean } {
    if (this.options.data === 'writeback') return { oldest: block.version.first, mayBeUnwritten: true };
    // With delayed allocation a block may still be a hole, unless the recovered size shows that writeback got past it.
    // With dioread_nolock not even that shows that the block was marked written.
    const { ordered, append, version } = block;
    const isAllocated =
      !this.options.delalloc ||
      version.first.madeBy === undefined ||
      (this.sizeShowsWriteback && append?.resize === file.resize && size > append.oldSize);
    return { oldest: ordered, mayBeUnwritten: !isAllocated };
  }
}
