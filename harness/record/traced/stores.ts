/** Turns the readings of mapped files into steps: a store is where the real file differs from what the calls so far give. */

import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Work } from '../../pacing.ts';
import type { MemoryFile } from '../program/memory-file.ts';
import type { MappedFile, MappingScan, Reading } from './mapped-files.ts';
import type { ProgramBuilder } from './program-builder.ts';
import type { Description, RecordedDescription } from './tasks.ts';

const RESTAMPED =
  "A store after a pause counts as changing its file's times, and so as work for the next fsync to commit. Linux does that only if the page was clean, and the other case was not tried.";

/** Holds one real file, as the translation has come to know it. */
class Follower {
  /** These descriptions have mappings of the file that allow stores. */
  readonly descriptions = new Set<RecordedDescription>();
  hasStores = false;
  /** Holds, by index, the real pages that were ever read. */
  private readonly real = new Map<number, Buffer>();
  /** Holds, by index, the recording's page from when it was last found to agree with the real one. */
  private readonly agreed = new Map<number, Uint8Array | undefined>();

  /** Calls `store` for each run of changed pages. `file` is undefined while no mapping of it allows any. */
  *take({ size, changed }: Reading, file: MemoryFile | undefined, store: (offset: number, data: Buffer) => void): Work {
    const { real, agreed } = this;
    for (const [index, bytes] of changed) {
      real.set(index, bytes);
      agreed.delete(index);
    }
    if (file === undefined) return;
    // A page that a write changed, and a store changed back, is the same in both readings.
    const isOpen = (index: number): boolean => !agreed.has(index) || agreed.get(index) !== file.pages.get(index);
    const indexes = [...new Set([...real.keys(), ...file.pages.keys()])].filter(isOpen);
    // Another thread's write or truncate may be under way, so the sizes can differ.
    const end = Math.min(size, file.size);
    const runs: { offset: number; until: number }[] = [];
    for (const index of indexes.sort((left, right) => left - right)) {
      yield;
      const start = index * PAGE_BYTES;
      const recorded = file.read(start, Math.min(PAGE_BYTES, end - start));
      const bytes = this.bytesAt(start, recorded.length);
      if (bytes.equals(recorded)) continue;
      const differs = (byte: number, at: number): boolean => byte !== recorded[at];
      const [last, until] = [runs.at(-1), start + bytes.findLastIndex(differs) + 1];
      if (last !== undefined && last.until > start - PAGE_BYTES) last.until = until;
      else runs.push({ offset: start + bytes.findIndex(differs), until });
    }
    for (const { offset, until } of runs) store(offset, this.bytesAt(offset, until - offset));
    for (const index of size === file.size ? indexes : []) agreed.set(index, file.pages.get(index));
  }

  private bytesAt(offset: number, length: number): Buffer {
    const bytes = Buffer.alloc(length);
    for (let at = offset; at < offset + length; at += PAGE_BYTES - (at % PAGE_BYTES)) {
      const page = this.real.get(Math.floor(at / PAGE_BYTES));
      if (page !== undefined && at % PAGE_BYTES < page.length) page.copy(bytes, at - offset, at % PAGE_BYTES);
    }
    return bytes;
  }
}

export class Stores {
  private readonly followers = new Map<MappedFile, Follower>();
  private readonly waiting: (() => void)[] = [];
  private next = 0;

  constructor(
    private readonly builder: ProgramBuilder,
    private readonly scans: readonly MappingScan[],
  ) {}

  /** Notes that a mapping of a file now allows stores. */
  allow(watched: MappedFile, description: RecordedDescription): void {
    this.followerOf(watched).descriptions.add(description);
  }

  /** Records the stores that came before a line of the log. */
  *catchUp(line: number): Work {
    const { builder } = this;
    const { now } = builder;
    for (; this.scans[this.next]?.line <= line; this.next++) {
      const { readings, at } = this.scans[this.next];
      builder.now = { ...now, at };
      for (const [watched, reading] of readings) yield* this.take(watched, reading);
      for (const action of this.waiting.splice(0)) action();
    }
    builder.now = now;
  }

  /** Runs an action after the next scan, or at once if there is none. */
  afterNextScan(action: () => void): void {
    if (this.next < this.scans.length) this.waiting.push(action);
    else action();
  }

  /** Forgets a description that is closed. */
  release(description: Description): void {
    for (const { descriptions } of this.followers.values()) descriptions.delete(description as RecordedDescription);
  }

  private followerOf(watched: MappedFile): Follower {
    const follower = this.followers.get(watched) ?? new Follower();
    this.followers.set(watched, follower);
    return follower;
  }

  private *take(watched: MappedFile, reading: Reading): Work {
    const { builder } = this;
    const follower = this.followerOf(watched);
    const [description] = follower.descriptions;
    const file = description && builder.disk.fileOf(description.recorded.fd);
    yield* follower.take(reading, file, (offset, data) => {
      const { fd, inclusion } = description.recorded;
      const isLater = follower.hasStores && file?.mtime !== builder.disk.nowSeconds;
      if (isLater && inclusion.isKept) builder.notes.add(RESTAMPED);
      follower.hasStores = true;
      builder.record(
        { op: 'store', fd, offset, data, moment: this.next },
        description.path ?? 'a removed file',
        inclusion,
      );
    });
  }
}
