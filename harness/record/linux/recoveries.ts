/** What a kernel made of a run's crash states, in the form that a transcript keeps, and as trees for the oracles. */
import { posix } from 'node:path';
import type { Block } from '../../../engine/disk/block.ts';
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { ROOT_INODE } from '../../../engine/fs/layout.ts';
import type { Shown } from '../../../oracles/sync-contract/sync-contract.ts';
import type { TreeNode } from '../../../oracles/tree.ts';
import type { Recoveries, StoredEntry } from '../../input/schemas/transcript.generated.ts';
import { Contents, demand, unpack } from './contents.ts';
import { decodeListing, type Listed, pagesIn } from './listing.ts';

/** Numbers the distinct trees. */
export class StoredTrees {
  private readonly numbers = new Map<string, number>();
  private readonly trees: StoredEntry[][] = [];
  private readonly contents = new Contents(PAGE_BYTES);

  add(listing: Buffer): number {
    const tree = decodeListing(listing).map((entry) => this.stored(entry));
    const key = JSON.stringify(tree);
    const number = this.numbers.get(key) ?? this.trees.push(tree) - 1;
    this.numbers.set(key, number);
    return number;
  }

  packed(): Pick<Recoveries, 'trees' | 'contents'> {
    return { trees: this.trees as Recoveries['trees'], contents: this.contents.packed() };
  }

  private stored({ path, stat, target, stretches = [], problem, special }: Listed): StoredEntry {
    if (stat === undefined || problem !== undefined || special !== undefined)
      return { path, problem: problem ?? `it is a ${special}` };
    const { type, inode, links, size, mode, uid, gid } = stat;
    const blocks = pagesIn(stretches).map(([index, page]) => ({ index, content: this.contents.add(page)[0] }));
    return { path, node: { type, inode, links, size, mode, uid, gid, target, blocks } };
  }
}

/** A tree, or why the kernel could not show all of it. */
export type Listing = Shown | { readonly path: string; readonly problem: string };

/** The blocks of a tree's image are the stored contents, by their numbers. */
export function treesOf({ trees, contents }: Recoveries): Listing[] {
  const blocks = unpack(contents, PAGE_BYTES);
  const image = { blockSize: PAGE_BYTES, blockCount: blocks.length, read: (content: number): Block => blocks[content] };
  return trees.map((entries) => {
    const byPath = new Map<string, TreeNode>();
    const byInode = new Map<number, TreeNode>();
    const names = new Map<TreeNode, number>();
    for (const { path, problem, node: stored } of entries) {
      if (stored === undefined) return { path, problem: problem ?? '' };
      demand(
        stored.blocks?.every(({ content }) => content < blocks.length) ?? true,
        'a file has a content that it lacks',
      );
      const node = byInode.get(stored.inode) ?? nodeOf(stored, ROOT_INODE + byInode.size);
      const siblings = byPath.get(posix.dirname(path))?.entries as Map<string, TreeNode> | undefined;
      demand(
        path === '/' ? byPath.size === 0 && node.type === 'dir' : siblings && !(node.entries && names.has(node)),
        'a tree has a path out of place',
      );
      siblings?.set(posix.basename(path), node);
      byInode.set(stored.inode, node);
      byPath.set(path, node);
      names.set(node, 1 + (names.get(node) ?? 0));
    }
    for (const [path, node] of byPath) {
      if (node.type !== 'dir' && node.links !== names.get(node))
        return { path, problem: `its link count is ${node.links}, but its names are ${names.get(node)}` };
    }
    const root = byPath.get('/');
    demand(root, 'a tree has no root');
    return { tree: { root, freeBlocks: 0, freeInodes: 0 }, image };
  });
}

function nodeOf({ blocks = [], target = '', ...stat }: NonNullable<StoredEntry['node']>, inode: number): TreeNode {
  return {
    ...stat,
    inode,
    atime: 0,
    mtime: 0,
    ctime: 0,
    version: 0,
    extents: blocks.map(({ index, content }) => ({ index, block: content, length: 1 })),
    unwritten: [],
    target,
    entries: stat.type === 'dir' ? new Map() : undefined,
  };
}
