/** Recovered trees whose names and sizes are known, and whose blocks each hold any of a list of contents. */

import type { BlockNumber } from '../../../engine/disk/block.ts';
import { type NodeType, PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { findNode, listPaths, type Tree, type TreeNode } from '../../../oracles/tree.ts';
import { digest } from '../../digest.ts';
import { atOnce, type Work } from '../../pacing.ts';
import { diskCallsOf } from '../../record/program/disk-calls.ts';
import type { Program } from '../../record/program/program.ts';
import {
  ABSENT,
  type Choose,
  type Cursor,
  type Fact,
  FIRST,
  namesValue,
  nodeValue,
  statValue,
  type Value,
  type Whereabouts,
} from './facts.ts';
import { type ContentId, type Contents, type Entry, type State, ZEROS } from './states.ts';

/** Numbers the data blocks of a layout. */
export type Slot = number;

interface Placed extends Omit<Entry, 'pages'> {
  /** By index: the file's blocks that are no holes. */
  readonly slots: ReadonlyMap<number, Slot>;
  readonly names: string[];
}

/** All but the bytes. */
export interface Layout {
  readonly blockSize: number;
  /** By path, each directory before what is in it. */
  readonly entries: ReadonlyMap<string, Placed>;
}

/** By slot, from old to new. */
export type Choices = readonly (readonly ContentId[])[];

export interface Home {
  readonly block: BlockNumber;
  /** The part that lies within the file. */
  readonly length: number;
}

/** What is under the program's dir, and where each slot lies. */
interface Placement {
  readonly layout: Layout;
  readonly homes: readonly Home[];
}

const placed = new WeakMap<Tree, Placement>();

export function place(tree: Tree, program: Program, blockSize: number): Placement {
  return placed.get(tree) ?? atOnce(placing(tree, program, blockSize));
}

export function* placing(tree: Tree, program: Program, blockSize: number): Work<Placement> {
  const top = findNode(tree.root, program.dir);
  const { xattrSets } = diskCallsOf(program);
  const homes: Home[] = [];
  const firsts = new Map<TreeNode, Placed>();
  const entries = new Map<string, Placed>();
  for (const { path, node } of top === undefined ? [] : [{ path: '', node: top }, ...listPaths(top)]) {
    yield;
    const { target, mode, uid, gid, atime, mtime, links } = node;
    const size = node.type === 'file' ? node.size : 0;
    const slots = new Map<number, Slot>();
    for (const { index, block, length } of firsts.has(node) ? [] : node.extents) {
      for (let at = 0; at < length && (index + at) * blockSize < size; at++) {
        slots.set(index + at, homes.length);
        homes.push({ block: block + at, length: Math.min(blockSize, size - (index + at) * blockSize) });
      }
    }
    const xattrs = xattrSets[node.version];
    const [inode, names] = [
      { mode, uid, gid, atime, mtime, links, ...(xattrs && { xattrs }) },
      [...(node.entries?.keys() ?? [])],
    ];
    const first = firsts.get(node) ?? {
      path,
      type: node.type as NodeType,
      id: firsts.size,
      size,
      inode,
      target,
      slots,
      names,
    };
    firsts.set(node, first);
    entries.set(path, first.path === path ? first : { ...first, path });
  }
  const layout = { blockSize, entries };
  placed.set(tree, { layout, homes });
  return { layout, homes };
}

const keys = new WeakMap<Layout, string>();

/** Equal layouts have equal keys. */
export function keyOfLayout(layout: Layout): string {
  const describe = (entry: Placed): unknown => ({ ...entry, slots: [...entry.slots.keys()], names: 0 });
  const key =
    keys.get(layout) ?? digest(JSON.stringify([layout.blockSize, [...layout.entries.values()].map(describe)]));
  keys.set(layout, key);
  return key;
}

export class ListedCursor implements Cursor {
  private readonly picks = new Map<Slot, ContentId>();

  constructor(
    private readonly layout: Layout,
    private readonly choices: Choices,
    private readonly contents: Contents,
    /** Given each slot's content. */
    private readonly find: (ids: readonly ContentId[]) => Whereabouts,
    private choose: Choose = FIRST,
  ) {}

  valueOf({ kind, path, index }: Fact): Value {
    const entry = this.layout.entries.get(path.text);
    if (entry === undefined) return ABSENT;
    if (kind === 'node') return nodeValue(entry, entry.inode);
    if (kind === 'stat') return statValue(entry.inode);
    if (kind === 'names') return namesValue(entry.names);
    if (entry.type !== 'file') return ABSENT;
    return kind === 'size' ? entry.size : this.pageOf(entry, index);
  }

  locate(): Whereabouts {
    this.choose = FIRST;
    return this.find(this.choices.map((_, slot) => this.contentOf(slot)));
  }

  state(): State {
    this.choose = FIRST;
    const { entries, blockSize } = this.layout;
    return [...entries.values()].map((placed) => {
      const { slots, names: _, ...entry } = placed;
      const indexes = new Set([...slots.keys()].map((index) => Math.floor((index * blockSize) / PAGE_BYTES)));
      const pages = [...indexes].map((index) => [index, this.pageOf(placed, index)]);
      return { ...entry, pages: pages.filter(([, id]) => id !== ZEROS).flat() };
    });
  }

  private contentOf(slot: Slot | undefined): ContentId {
    if (slot === undefined) return ZEROS;
    const ids = this.choices[slot];
    if (ids.length === 1) return ids[0];
    const options = ids.toReversed().map((id, at) => ({ id, cost: at === 0 ? ('free' as const) : ('loss' as const) }));
    const id = this.picks.get(slot) ?? this.choose(options).id;
    this.picks.set(slot, id);
    return id;
  }

  private pageOf({ slots }: Placed, index: number): ContentId {
    const { blockSize } = this.layout;
    if (blockSize === PAGE_BYTES) return this.contentOf(slots.get(index));
    const page = new Uint8Array(PAGE_BYTES);
    for (let start = 0; start < PAGE_BYTES; start += blockSize)
      page.set(this.contents.bytes[this.contentOf(slots.get((index * PAGE_BYTES + start) / blockSize))], start);
    return this.contents.idOf(page);
  }
}
