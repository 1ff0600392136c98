/** A tree's shape is all but content and attributes: names, types, hard links, symlink targets and sizes. */
import { type NodeId, nodeOf, ROOT, type State } from '../model/state.ts';
import type { Table } from '../model/table.ts';
import type { TreeNode } from '../tree.ts';

export interface Shape<Node> {
  /** Equal for two trees exactly if their shapes are. */
  readonly key: string;
  /** Trees of one shape list their files in the same order. */
  readonly files: readonly Node[];
  /** And so all their nodes, the root first. */
  readonly nodes: readonly Node[];
}

interface Facts<Node> {
  readonly type: string;
  readonly entries?: Table<string, Node> | undefined;
  readonly size?: number;
  readonly target?: string;
  readonly links: number;
}

function shapeOf<Node>(root: Node, factsOf: (node: Node) => Facts<Node>, withSizes: boolean): Shape<Node> {
  const files: Node[] = [];
  const nodes = [root];
  const linked: Node[] = [];
  const directories = [root];
  // Joined at the end: V8 would keep a long concatenation as a tree of all its pieces.
  const parts: string[] = [];
  for (const directory of directories) {
    const entries = factsOf(directory).entries as Table<string, Node>;
    for (const name of entries.size < 2 ? entries.keys() : [...entries.keys()].sort()) {
      const node = entries.get(name) as Node;
      const { type, size, target, links } = factsOf(node);
      const earlier = links > 1 && type !== 'dir' ? linked.indexOf(node) : -1;
      // No name holds a slash, and no name or target a zero byte.
      if (earlier >= 0) parts.push(`${name}/=${earlier}\0`);
      else if (type === 'file') parts.push(`${name}/${withSizes ? size : ''}\0`);
      else parts.push(`${name}/${type} ${target ?? ''}\0`);
      if (earlier >= 0) continue;
      nodes.push(node);
      if (type === 'dir') directories.push(node);
      else if (links > 1) linked.push(node);
      if (type === 'file') files.push(node);
    }
    parts.push('\0');
  }
  return { key: parts.join(''), files, nodes };
}

export function modelShape(state: State, withSizes: boolean): Shape<NodeId> {
  return shapeOf<NodeId>(ROOT, (id) => nodeOf(state, id), withSizes);
}

export function recoveredShape(root: TreeNode, withSizes: boolean): Shape<TreeNode> {
  return shapeOf(root, (node) => node, withSizes);
}
