/** What a call does to a tree of files, in the pieces that a crash can keep or lose. */
import type { Attributes, NodeType } from '../../../engine/fs/calls.ts';
import type { Piece } from '../../../engine/fs/fallocate-piece.ts';
import type { Xattrs } from './calls.ts';
import type { PageRange } from './pages.ts';

/** What never changes about a file. */
export interface Identity {
  readonly id: number;
  readonly type: NodeType;
  readonly target: string;
}

export interface Inode extends Attributes {
  readonly links: number;
  readonly xattrs?: Xattrs | undefined;
}

export interface CountedPiece extends Piece {
  /** The bytes of this piece and of the call's earlier ones. A crash within the call is named by them. */
  readonly done: number;
}

export type Effect =
  /** A directory's entry is set, or without `node`, removed. */
  | { readonly kind: 'name'; readonly directory: Identity; readonly name: string; readonly node?: Identity }
  | { readonly kind: 'inode'; readonly node: Identity; readonly inode: Inode }
  /** A write reached `end` in the file. A page's `bytes` leave out zeros that were never written at its end. */
  | {
      readonly kind: 'page';
      readonly node: Identity;
      readonly index: number;
      readonly bytes: Uint8Array;
      readonly end: number;
      /** For a series of stores, whose pages come in no order: the last of its steps that changed this page. */
      readonly storedBy?: number;
    }
  /** `tail` is the new last page, if that lost bytes. */
  | { readonly kind: 'truncate'; readonly node: Identity; readonly size: number; readonly tail?: Uint8Array }
  /**
   * One piece of a fallocate, which leaves the file with `size`. `edges` has the new bytes of each page that it cleared
   * only in part.
   */
  | (CountedPiece & {
      readonly kind: 'range';
      readonly node: Identity;
      readonly size: number;
      readonly edges: ReadonlyMap<number, Uint8Array>;
    })
  /** It is renamed over another file; a descriptor of it is closed; it has no name and no descriptor left. */
  | { readonly kind: 'replace' | 'close' | 'evict'; readonly node: Identity }
  /** Without `node`, of everything. A synchronous write or an msync gives its `pages`. */
  | {
      readonly kind: 'sync';
      readonly node?: Identity;
      readonly isDataOnly?: boolean;
      readonly pages?: PageRange | undefined;
    };

/** Whether a crash could tell that it happened. */
export function isChange({ kind }: Effect): boolean {
  return kind === 'name' || kind === 'inode' || kind === 'page' || kind === 'truncate' || kind === 'range';
}
