/**
 * Turns a recovered tree into a family of states. Its names and sizes are known, and each data block holds any of a
 * list of contents.
 */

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
  type CrashLocation,
  type Cursor,
  type Fact,
  FIRST,
  namesValue,
  nodeValue,
  statValue,
  type Value,
} from './facts.ts';
import { type ContentId, type Contents, type Entry, type State, ZEROS } from './states.ts';

/** The data blocks of a layout are numbered from 0. */
export type DataBlock = number;

interface LayoutEntry extends Omit<Entry, 'pages'> {
  /** Maps each index in the file to its data block. Holes are left out. */
  readonly dataBlocks: ReadonlyMap<number, DataBlock>;
  readonly names: string[];
}

/** A layout is all of a tree but the bytes of its files. */
export interface Layout {
  readonly blockSize: number;
  /** Maps each path to its entry. Each directory comes before what is in it. */
  readonly entries: ReadonlyMap<string, LayoutEntry>;
}

/** Lists the contents that each data block can have, from old to new. */
export type Choices = readonly (readonly ContentId[])[];

export interface BlockLocation {
  readonly block: BlockNumber;
  /** This many bytes of the block lie within the file. */
  readonly length: number;
}

/** Holds what is in the folder under test, and where each data block lies on the disk. */
interface TreeLayout {
  readonly layout: Layout;
  readonly locations: readonly BlockLocation[];
}

const placed = new WeakMap<Tree, TreeLayout>();

export function layoutOf(tree: Tree, program: Program, blockSize: number): TreeLayout {
  return placed.get(tree) ?? atOnce(findLayout(tree, program, blockSize));
}

export function* findLayout(tree: Tree, program: Program, blockSize: number): Work<TreeLayout> {
  const top = findNode(tree.root, program.dir);
  const { xattrSets } = diskCallsOf(program);
  const locations: BlockLocation[] = [];
  const firsts = new Map<TreeNode, LayoutEntry>();
  const entries = new Map<string, LayoutEntry>();
  for (const { path, node } of top === undefined ? [] : [{ path: '', node: top }, ...listPaths(top)]) {
    yield;
    const { target, mode, uid, gid, atime, mtime, links } = node;
    const size = node.type === 'file' ? node.size : 0;
    const dataBlocks = new Map<number, DataBlock>();
    for (const { index, block, length } of firsts.has(node) ? [] : node.extents) {
      for (let at = 0; at < length && (index + at) * blockSize < size; at++) {
        dataBlocks.set(index + at, locations.length);
        locations.push({ block: block + at, length: Math.min(blockSize, size - (index + at) * blockSize) });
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
      dataBlocks,
      names,
    };
    firsts.set(node, first);
    entries.set(path, first.path === path ? first : { ...first, path });
  }
  const layout = { blockSize, entries };
  placed.set(tree, { layout, locations });
  return { layout, locations };
}

const keys = new WeakMap<Layout, string>();

/** Equal layouts have equal keys. */
export function keyOfLayout(layout: Layout): string {
  const describe = (entry: LayoutEntry): unknown => ({ ...entry, dataBlocks: [...entry.dataBlocks.keys()], names: 0 });
  const key =
    keys.get(layout) ?? digest(JSON.stringify([layout.blockSize, [...layout.entries.values()].map(describe)]));
  keys.set(layout, key);
  return key;
}

export class ListedCursor implements Cursor {
  private readonly picks = new Map<DataBlock, ContentId>();

  constructor(
    private readonly layout: Layout,
    private readonly choices: Choices,
    private readonly contents: Contents,
    /** Given the content of each data block, this says how to make that state again. */
    private readonly find: (ids: readonly ContentId[]) => CrashLocation,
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

  locate(): CrashLocation {
    this.choose = FIRST;
    return this.find(this.choices.map((_, dataBlock) => this.contentOf(dataBlock)));
  }

  state(): State {
    this.choose = FIRST;
    const { entries, blockSize } = this.layout;
    return [...entries.values()].map((placed) => {
      const { dataBlocks, names: _, ...entry } = placed;
      const indexes = new Set([...dataBlocks.keys()].map((index) => Math.floor((index * blockSize) / PAGE_BYTES)));
      const pages = [...indexes].map((index) => [index, this.pageOf(placed, index)]);
      return { ...entry, pages: pages.filter(([, id]) => id !== ZEROS).flat() };
    });
  }

  private contentOf(dataBlock: DataBlock | undefined): ContentId {
    if (dataBlock === undefined) return ZEROS;
    const ids = this.choices[dataBlock];
    if (ids.length === 1) return ids[0];
    const options = ids.toReversed().map((id, at) => ({ id, cost: at === 0 ? ('free' as const) : ('loss' as const) }));
    const id = this.picks.get(dataBlock) ?? this.choose(options).id;
    this.picks.set(dataBlock, id);
    return id;
  }

  private pageOf({ dataBlocks }: LayoutEntry, index: number): ContentId {
    const { blockSize } = this.layout;
    if (blockSize === PAGE_BYTES) return this.contentOf(dataBlocks.get(index));
    const page = new Uint8Array(PAGE_BYTES);
    for (let start = 0; start < PAGE_BYTES; start += blockSize)
      page.set(this.contents.bytes[this.contentOf(dataBlocks.get((index * PAGE_BYTES + start) / blockSize))], start);
    return this.contents.idOf(page);
  }
}
