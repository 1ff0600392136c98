/** A file's content in the model: blocks that remember what they held before. */
import { allocateBytes, isZero } from '../../engine/disk/block.ts';
import type { CallRecord } from '../../engine/fs/calls.ts';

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

const CHUNK = 64;

/** A sparse, immutable array of blocks. A change copies one chunk and shares the rest. */
export class Content {
  static readonly EMPTY = new Content(new Map());

  private counted = -1;

  private constructor(private readonly chunks: ReadonlyMap<number, readonly (ModelBlock | undefined)[]>) {}

  /** The blocks that are not holes. */
  get count(): number {
    if (this.counted < 0) {
      this.counted = 0;
      this.forEach(() => void this.counted++);
    }
    return this.counted;
  }

  at(index: number): ModelBlock | undefined {
    return this.chunks.get(Math.floor(index / CHUNK))?.[index % CHUNK];
  }

  with(changes: readonly (readonly [number, ModelBlock | undefined])[]): Content {
    if (changes.length === 0) return this;
    const chunks = new Map(this.chunks);
    let chunk: (ModelBlock | undefined)[] = [];
    let number = -1;
    for (const [index, block] of changes) {
      if (Math.floor(index / CHUNK) !== number) {
        number = Math.floor(index / CHUNK);
        chunk = chunks.get(number)?.slice() ?? [];
        chunks.set(number, chunk);
      }
      while (chunk.length < index % CHUNK) chunk.push(undefined);
      chunk[index % CHUNK] = block;
    }
    return new Content(chunks);
  }

  /** Only the blocks before `count`. */
  cut(count: number): Content {
    const chunks = new Map<number, readonly (ModelBlock | undefined)[]>();
    for (const [number, chunk] of this.chunks) {
      if (number * CHUNK < count) chunks.set(number, chunk.slice(0, count - number * CHUNK));
    }
    return new Content(chunks);
  }

  /** In no particular order. */
  forEach(visit: (index: number, block: ModelBlock) => void): void {
    for (const [number, chunk] of this.chunks) {
      for (let at = 0; at < chunk.length; at++) {
        const block = chunk[at];
        if (block !== undefined) visit(number * CHUNK + at, block);
      }
    }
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

/** Makes versions. The same edit of the same version gives the same object, whichever order of calls led there. */
export class VersionStore {
  private readonly ids = { next: 0 };
  private readonly byCall = new Map<CallRecord, Map<number, { edit: BlockEdit; version: Version }[]>>();

  constructor(private readonly blockSize: number) {}

  mounted(bytes: Uint8Array): Version {
    return new Version(this.ids, bytes, undefined, undefined);
  }

  edited(previous: Version | undefined, call: CallRecord, edit: BlockEdit): Version {
    const byBlock = this.byCall.get(call) ?? new Map<number, { edit: BlockEdit; version: Version }[]>();
    this.byCall.set(call, byBlock);
    const made = byBlock.get(edit.index) ?? [];
    byBlock.set(edit.index, made);
    const zeroes = previous !== undefined && !isZero(previous.bytes, edit.zeroFrom);
    const normal = zeroes ? edit : { ...edit, zeroFrom: this.blockSize };
    const same = made.find(
      ({ edit: other, version }) =>
        version.previous === previous && other.writeStart === edit.writeStart && other.zeroFrom === normal.zeroFrom,
    );
    if (same !== undefined) return same.version;
    const bytes = allocateBytes(this.blockSize);
    if (previous !== undefined) bytes.set(previous.bytes);
    if (zeroes) bytes.fill(0, edit.zeroFrom);
    if (edit.data !== undefined) bytes.set(edit.data, edit.at);
    const version = new Version(this.ids, bytes, previous, call);
    made.push({ edit: normal, version });
    return version;
  }
}
