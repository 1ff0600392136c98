/**
 * Recovered states as a program sees them: names, attributes and bytes, wherever on the disk they lie.
 * The explorer branches on metadata alone. The versions of data blocks are listed here, and left for a check to read.
 */

import type { BlockNumber, BlockReader } from '../../../engine/disk/block.ts';
import type { Attributes, NodeType } from '../../../engine/fs/calls.ts';
import { findNode, listPaths, type Tree, type TreeNode } from '../../../oracles/tree.ts';
import { digest } from '../../digest.ts';

/** Stands for the bytes of one block of a file. Equal bytes have equal ids. */
export type ContentId = number;
/** Numbers the data blocks of a layout. */
export type Slot = number;

export interface Entry {
  /** Empty for dir itself, and otherwise with a leading slash. */
  readonly path: string;
  readonly type: NodeType;
  readonly size: number;
  readonly attributes: Attributes;
  readonly target: string;
  /** The earlier entry that it is a hard link to. */
  readonly linkTo: string | undefined;
  /** The file's blocks that are no holes. They fill the slots from `firstSlot` on. */
  readonly indexes: readonly number[];
  readonly firstSlot: Slot;
}

/** All but the bytes. */
export interface Layout {
  readonly key: string;
  readonly blockSize: number;
  readonly entries: readonly Entry[];
}

export interface State {
  readonly layout: Layout;
  /** By slot. */
  readonly contents: readonly ContentId[];
}

/** The states that one crash point allows: each slot holds any of its choices, which go from old to new. */
export interface Family {
  readonly layout: Layout;
  readonly choices: readonly (readonly ContentId[])[];
}

export interface Home {
  readonly block: BlockNumber;
  /** The part that lies within the file. */
  readonly length: number;
}

const placed = new WeakMap<Tree, { layout: Layout; homes: readonly Home[] }>();

/** What is under dir, and where each slot lies. */
export function place(tree: Tree, dir: string, blockSize: number): { layout: Layout; homes: readonly Home[] } {
  const known = placed.get(tree);
  if (known !== undefined) return known;
  const top = findNode(tree.root, dir);
  const homes: Home[] = [];
  const firstPaths = new Map<TreeNode, string>();
  const entries = (top === undefined ? [] : [{ path: '', node: top }, ...listPaths(top)]).map(
    ({ path, node }): Entry => {
      const { size, target, mode, uid, gid, atime, mtime } = node;
      const linkTo = firstPaths.get(node);
      if (linkTo === undefined) firstPaths.set(node, path);
      const firstSlot = homes.length;
      const indexes: number[] = [];
      for (const { index, block, length } of node.type === 'file' && linkTo === undefined ? node.extents : []) {
        for (let at = 0; at < length && (index + at) * blockSize < size; at++) {
          indexes.push(index + at);
          homes.push({ block: block + at, length: Math.min(blockSize, size - (index + at) * blockSize) });
        }
      }
      const attributes = { mode, uid, gid, atime, mtime };
      return { path, type: node.type as NodeType, size, attributes, target, linkTo, indexes, firstSlot };
    },
  );
  const layout = { key: digest(JSON.stringify([blockSize, entries])), blockSize, entries };
  placed.set(tree, { layout, homes });
  return { layout, homes };
}

export class States {
  private readonly ids = new Map<string, ContentId>();
  private readonly bytes: Uint8Array[] = [];
  private readonly recent = new WeakMap<Uint8Array, { length: number; id: ContentId }>();

  constructor(readonly dir: string) {}

  /** For the first `length` bytes of a block. */
  idOf(block: Uint8Array, length: number): ContentId {
    const known = this.recent.get(block);
    if (known?.length === length) return known.id;
    const text = Buffer.from(block.buffer, block.byteOffset, length).toString('latin1');
    const id = this.ids.get(text) ?? this.bytes.push(block.slice(0, length)) - 1;
    this.ids.set(text, id);
    this.recent.set(block, { length, id });
    return id;
  }

  /** A file's bytes, as runs without holes. */
  piecesOf({ layout, contents }: State, { indexes, firstSlot }: Entry): { offset: number; data: Buffer }[] {
    const runs: { offset: number; blocks: Uint8Array[] }[] = [];
    for (const [at, index] of indexes.entries()) {
      if (indexes[at - 1] !== index - 1) runs.push({ offset: index * layout.blockSize, blocks: [] });
      runs[runs.length - 1].blocks.push(this.bytes[contents[firstSlot + at]]);
    }
    return runs.map(({ offset, blocks }) => ({ offset, data: Buffer.concat(blocks) }));
  }

  /** The one state of a recovered image. */
  stateOf(tree: Tree, image: BlockReader): State {
    const { layout, homes } = place(tree, this.dir, image.blockSize);
    return { layout, contents: homes.map(({ block, length }) => this.idOf(image.read(block).bytes, length)) };
  }
}

export function keyOf({ layout, contents }: State): string {
  return digest(layout.key, new Uint8Array(Uint32Array.from(contents).buffer));
}
