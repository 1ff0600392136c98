/** A state is the recovered folder as a program sees it: names, attributes and bytes, wherever on the disk they lie. */
import { isZero, sameBytes } from '../../../engine/disk/block.ts';
import type { NodeType } from '../../../engine/fs/calls.ts';
import { CRC_START, crc32c } from '../../../engine/journal/crc.ts';
import type { Inode } from '../../record/program/effects.ts';

/** Stands for the bytes of one page of a file. Equal bytes have equal ids. */
export type ContentId = number;

export const ZEROS: ContentId = 0;

export interface Entry {
  /** The path is empty for the folder itself, and otherwise has a leading slash. */
  readonly path: string;
  readonly type: NodeType;
  readonly inode: Inode;
  readonly target: string;
  /** Hard links to one file share an id. */
  readonly id: number;
  /** Only a regular file has a size other than 0. */
  readonly size: number;
  /** Lists each page's index and then its content id, in order. The pages that are left out are zeros. */
  readonly pages: readonly number[];
}

/** Each directory comes before what is in it. */
export type State = readonly Entry[];

/** Holds the bytes of each content id, without the zeros at their end. */
export type Bytes = ArrayLike<Uint8Array>;

export class Contents {
  readonly bytes: Uint8Array[] = [new Uint8Array(0)];
  /**
   * Maps the checksum of some bytes to their id. If a checksum is taken by other bytes, the next free number is the
   * key.
   */
  private readonly ids = new Map<number, ContentId>();
  private readonly parts = new Map<string, ContentId>();
  private readonly known = new WeakMap<Uint8Array, ContentId>();

  /** Returns the id of the first `most` bytes of a page. The page must not change afterwards. */
  idOf(page: Uint8Array, most = page.length): ContentId {
    let id = this.known.get(page);
    if (id === undefined) {
      id = this.find(page);
      this.known.set(page, id);
    }
    return this.bytes[id].length <= most ? id : this.idOfPart(id, 0, most);
  }

  /** Returns the id of some of a content's bytes. */
  idOfPart(whole: ContentId, start: number, end: number): ContentId {
    const key = `${whole} ${start} ${end}`;
    const id = this.parts.get(key) ?? this.find(this.bytes[whole].subarray(start, end));
    this.parts.set(key, id);
    return id;
  }

  private find(page: Uint8Array): ContentId {
    if (isZero(page)) return ZEROS;
    let end = page.length;
    while (page[end - 1] === 0) end--;
    const content = end === page.length ? page : page.subarray(0, end);
    for (let key = crc32c(CRC_START, content) | 0; ; key++) {
      const id = this.ids.get(key);
      if (id === undefined) {
        this.ids.set(key, this.bytes.length);
        return this.bytes.push(content) - 1;
      }
      if (this.bytes[id].length === end && sameBytes(this.bytes[id], content)) return id;
    }
  }
}

/** Says whether two entries have the same type and bytes. Their attributes do not count. */
export function hasSameContent(one: Entry, other: Entry | undefined): boolean {
  if (other === undefined || one === other) return other !== undefined;
  return (
    one.type === other.type &&
    one.target === other.target &&
    one.size === other.size &&
    one.pages.length === other.pages.length &&
    one.pages.every((each, at) => each === other.pages[at])
  );
}

export function byPath(state: State): Map<string, Entry> {
  return new Map(state.map((entry) => [entry.path, entry]));
}

/** Maps each page index of a file to its content. The pages that are left out are zeros. */
export function pageIdsOf({ pages }: Entry): Map<number, ContentId> {
  const ids = new Map<number, ContentId>();
  for (let at = 0; at < pages.length; at += 2) ids.set(pages[at], pages[at + 1]);
  return ids;
}

/** Returns the indexes of the pages in which two files differ, in order. */
export function differingPages(one: Entry, other: Entry): number[] {
  const [left, right] = [pageIdsOf(one), pageIdsOf(other)];
  const indexes = [...new Set([...left.keys(), ...right.keys()])];
  return indexes.filter((index) => left.get(index) !== right.get(index)).sort((first, second) => first - second);
}

export function* pagesOf({ pages }: Entry, bytes: Bytes): Generator<[index: number, bytes: Uint8Array]> {
  for (let at = 0; at < pages.length; at += 2) yield [pages[at], bytes[pages[at + 1]]];
}
