/** A file's content in the model: blocks that remember what they held before. */
import { allocateBytes, isZero } from '../../engine/disk/block.ts';
import type { CallRecord } from '../../engine/fs/calls.ts';
import { Table } from './table.ts';

/** What one block of one file held. Its line of versions starts when the block is filled, and ends when it is cut off. */
export class Version {
  readonly id: number;
  readonly first: Version;
  /** How many versions came before it. */
  readonly depth: number;
  /** An immutable disk block that was found to hold the same bytes, which saves comparing them again. */
  knownCopy: object | undefined = undefined;
  /** The last versions of earlier lines whose place on the disk it may have taken. See `File.zeroed`. */
  landsOn: Set<Version> | undefined = undefined;

  constructor(
    ids: { next: number },
    readonly bytes: Uint8Array,
    readonly previous: Version | undefined,
    /** Undefined for what was there at mount. */
    readonly madeBy: CallRecord | undefined,
  ) {
    this.id = ids.next++;
    this.first = previous?.first ?? this;
    this.depth = previous === undefined ? 0 : previous.depth + 1;
  }

  /** Whether it is `other`, or came after it. */
  follows(other: Version): boolean {
    let version: Version | undefined = this;
    while (version !== undefined && version.depth > other.depth) version = version.previous;
    return version === other;
  }
}

export interface ModelBlock {
  readonly version: Version;
  /**
   * The oldest version that data=ordered may leave: the one that filled the block, or else the last that a truncate
   * zeroed the tail of. All other writes to a block are unordered.
   */
  readonly ordered: Version;
  /** The first append into it since a resize: the file's size just before, and that resize. */
  readonly append: { readonly oldSize: number; readonly resize: number } | undefined;
}

export interface BlockChange<Block = ModelBlock | undefined> {
  readonly index: number;
  /** Undefined makes a hole. */
  readonly block: Block;
}

const CHUNK = 64;

export type Chunk = readonly (ModelBlock | undefined)[];

/** A sparse, immutable array of blocks. A change copies one chunk and shares the rest. */
export class Content {
  static readonly EMPTY = new Content(Table.empty(), 0);

  private constructor(
    readonly chunks: Table<number, Chunk>,
    /** The blocks that are not holes. */
    readonly count: number,
  ) {}

  at(index: number): ModelBlock | undefined {
    const chunk = this.chunks.get(Math.floor(index / CHUNK));
    return chunk !== undefined && index % CHUNK < chunk.length ? chunk[index % CHUNK] : undefined;
  }

  with(changes: readonly BlockChange[]): Content {
    if (changes.length === 0) return this;
    let { chunks, count } = this;
    let chunk: (ModelBlock | undefined)[] = [];
    let number = -1;
    for (const { index, block } of changes) {
      if (Math.floor(index / CHUNK) !== number) {
        number = Math.floor(index / CHUNK);
        chunk = chunks.get(number)?.slice() ?? [];
        chunks = chunks.with(number, chunk);
      }
      while (chunk.length <= index % CHUNK) chunk.push(undefined);
      count += Number(block !== undefined) - Number(chunk[index % CHUNK] !== undefined);
      chunk[index % CHUNK] = block;
    }
    return new Content(chunks, count);
  }

  /** Only the blocks before `end`. */
  cut(end: number): Content {
    let { chunks, count } = this;
    for (const [number, chunk] of this.chunks.entries()) {
      const kept = Math.max(0, end - number * CHUNK);
      if (kept >= chunk.length) continue;
      for (let at = kept; at < chunk.length; at++) if (chunk[at] !== undefined) count--;
      chunks = chunks.with(number, kept === 0 ? undefined : chunk.slice(0, kept));
    }
    return new Content(chunks, count);
  }

  some(holds: (index: number, block: ModelBlock) => boolean): boolean {
    return this.chunks.some((chunk, number) =>
      chunk.some((block, at) => block !== undefined && holds(number * CHUNK + at, block)),
    );
  }

  /** In no particular order. */
  forEach(visit: (index: number, block: ModelBlock) => void): void {
    this.some((index, block) => {
      visit(index, block);
      return false;
    });
  }

  read(offset: number, length: number, blockSize: number): Uint8Array {
    const data = allocateBytes(length);
    for (let index = Math.floor(offset / blockSize); index * blockSize < offset + length; index++) {
      const shift = index * blockSize - offset;
      const bytes = this.at(index)?.version.bytes;
      if (bytes !== undefined) data.set(bytes.subarray(Math.max(0, -shift), length - shift), Math.max(0, shift));
    }
    return data;
  }
}

/** One call's change to one block: zero from `zeroFrom` on, then put `data` at `at`. */
export interface BlockEdit {
  readonly index: number;
  readonly zeroFrom: number;
  readonly at: number;
  readonly data: Uint8Array | undefined;
  /** Where in the file the call's write began, which with the call fixes `data`. */
  readonly writeStart: number;
}

/** A version that one call made of one block, and the others that it made there in other orders. */
interface Made {
  readonly version: Version;
  readonly writeStart: number;
  readonly zeroFrom: number;
  readonly other: Made | undefined;
}

/** Makes versions. The same edit of the same version gives the same object, whichever order of calls led there. */
export class VersionStore {
  private readonly ids = { next: 0 };
  private readonly byCall = new Map<CallRecord, Map<number, Made>>();

  constructor(private readonly blockSize: number) {}

  mounted(bytes: Uint8Array): Version {
    return new Version(this.ids, bytes, undefined, undefined);
  }

  edited(previous: Version | undefined, call: CallRecord, edit: BlockEdit): Version {
    const byBlock = this.byCall.get(call) ?? new Map<number, Made>();
    this.byCall.set(call, byBlock);
    const { index, writeStart } = edit;
    const zeroFrom = previous === undefined || isZero(previous.bytes, edit.zeroFrom) ? this.blockSize : edit.zeroFrom;
    const other = byBlock.get(index);
    for (let made = other; made !== undefined; made = made.other) {
      if (made.version.previous === previous && made.writeStart === writeStart && made.zeroFrom === zeroFrom)
        return made.version;
    }
    const version = new Version(this.ids, this.bytesAfter(previous, zeroFrom, edit), previous, call);
    byBlock.set(index, { version, writeStart, zeroFrom, other });
    return version;
  }

  private bytesAfter(previous: Version | undefined, zeroFrom: number, { data, at }: BlockEdit): Uint8Array {
    if (data?.length === this.blockSize) return data;
    const bytes = allocateBytes(this.blockSize);
    if (previous !== undefined) bytes.set(previous.bytes);
    if (zeroFrom < this.blockSize) bytes.fill(0, zeroFrom);
    if (data !== undefined) bytes.set(data, at);
    return bytes;
  }
}
