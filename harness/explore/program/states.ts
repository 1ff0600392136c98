/** A recovered state as a program sees it: names, attributes and bytes, wherever on the disk they lie. */
import type { NodeType } from '../../../engine/fs/calls.ts';
import type { Inode } from '../../record/program/effects.ts';

/** Stands for the bytes of one page of a file. Equal bytes have equal ids. */
export type ContentId = number;

export const ZEROS: ContentId = 0;

export interface Entry {
  /** Empty for dir itself, and otherwise with a leading slash. */
  readonly path: string;
  readonly type: NodeType;
  readonly inode: Inode;
  readonly target: string;
  /** Hard links share it. */
  readonly id: number;
  /** A file's. */
  readonly size: number;
  /** Pairs of a page's index and its content, in order. The pages that are left out are zeros. */
  readonly pages: readonly number[];
}

/** Each directory comes before what is in it. */
export type State = readonly Entry[];

/** The bytes of each content, without the zeros at its end. */
export type Bytes = ArrayLike<Uint8Array>;

export class Contents {
  readonly bytes: Uint8Array[] = [new Uint8Array(0)];
  private readonly ids = new Map<string, ContentId>([['', ZEROS]]);
  private readonly parts = new Map<string, ContentId>();
  private readonly known = new WeakMap<Uint8Array, Map<number, ContentId>>();

  /** For the first `most` bytes of a page that will not change. */
  idOf(page: Uint8Array, most = page.length): ContentId {
    const length = Math.min(most, page.length);
    let byLength = this.known.get(page);
    let id = byLength?.get(length);
    if (id !== undefined) return id;
    let end = length;
    while (end > 0 && page[end - 1] === 0) end--;
    const text = Buffer.from(page.buffer, page.byteOffset, end).toString('latin1');
    id = this.ids.get(text) ?? this.bytes.push(page.subarray(0, end)) - 1;
    this.ids.set(text, id);
    byLength ??= new Map();
    this.known.set(page, byLength.set(length, id));
    return id;
  }

  /** For some of a content's bytes. */
  idOfPart(whole: ContentId, start: number, end: number): ContentId {
    const key = `${whole} ${start} ${end}`;
    const id = this.parts.get(key) ?? this.idOf(this.bytes[whole].subarray(start, end));
    this.parts.set(key, id);
    return id;
  }
}

export function* pagesOf({ pages }: Entry, bytes: Bytes): Generator<[index: number, bytes: Uint8Array]> {
  for (let at = 0; at < pages.length; at += 2) yield [pages[at], bytes[pages[at + 1]]];
}
