/**
 * A tree's shape is all but content and attributes: names, types, hard links, symlink targets and sizes.
 *
 * Trees of one shape have one digest. It only says which states of the model are worth comparing with a recovered tree.
 * It is a sum over names and nodes, so a step of the model costs only what it changes, however large the tree is.
 */
import { wrongAttribute } from '../model/attributes.ts';
import { type Directory, type ModelNode, type NodeId, nodeOf, ROOT, type State } from '../model/state.ts';
import { hashOf, Table } from '../model/table.ts';
import type { TreeNode } from '../tree.ts';

/** V8 keeps integers of this size unboxed. */
const DIGEST_MASK = 2 ** 30 - 1;

function scrambled(value: number): number {
  const product = Math.imul(value ^ (value >>> 15), 0x2c1b3c6d);
  return (product ^ (product >>> 13)) & DIGEST_MASK;
}

/** Hashing all of a long name, for each tree that has it, would cost more than the rare comparison that it saves. */
const LETTERS_HASHED = 12;

function nameTerm(name: string): number {
  return scrambled(hashOf(name, Math.max(0, name.length - LETTERS_HASHED)) ^ name.length);
}

function nodeTerm(type: string, size: number, withSizes: boolean): number {
  return scrambled(type === 'dir' ? -1 : type === 'file' && withSizes ? size : -2);
}

function modelTerm(node: ModelNode | undefined, withSizes: boolean): number {
  if (node === undefined || node.links === 0) return 0;
  return nodeTerm(node.type, node.type === 'file' ? node.size : 0, withSizes);
}

const entriesOf = (node: ModelNode | undefined): Directory['entries'] =>
  node?.type === 'dir' ? node.entries : Table.empty();

/** The digest of `nodes`, given that of `earlier`. An empty table's is 0. */
export function digestAfter(
  digest: number,
  earlier: State['nodes'],
  nodes: State['nodes'],
  withSizes: boolean,
): number {
  let sum = digest;
  const countName = (name: string, old: NodeId | undefined, id: NodeId | undefined): void => {
    if (old === undefined) sum = (sum + nameTerm(name)) & DIGEST_MASK;
    else if (id === undefined) sum = (sum - nameTerm(name)) & DIGEST_MASK;
  };
  nodes.forEachChange(earlier, (_, old, node) => {
    sum = (sum + modelTerm(node, withSizes) - modelTerm(old, withSizes)) & DIGEST_MASK;
    entriesOf(node).forEachChange(entriesOf(old), countName);
  });
  return sum;
}

/** One name of a recovered node. */
interface NodeName {
  /** Like `first`, an index among the places. */
  readonly parent: number;
  readonly name: string;
  readonly node: TreeNode;
  /** The place of the node's first name. */
  readonly first: number;
}

/** A recovered tree, laid out to be held against many states. */
export class Shape {
  readonly digest: number;
  /** Breadth first and by name, each once. */
  readonly files: TreeNode[] = [];
  private readonly places: NodeName[];

  /** Without sizes, a file may be as short as delayed allocation can leave it. */
  constructor(
    root: TreeNode,
    private readonly withSizes: boolean,
  ) {
    const places = [{ parent: 0, name: '', node: root, first: 0 }];
    let linked: Map<TreeNode, number> | undefined;
    let sum = nodeTerm(root.type, 0, withSizes);
    for (let parent = 0; parent < places.length; parent++) {
      const { entries } = places[parent].node;
      if (entries === undefined || entries.size === 0) continue;
      const names = [...entries.keys()];
      if (names.length > 1) names.sort();
      for (let at = 0; at < names.length; at++) {
        const node = entries.get(names[at]) as TreeNode;
        let first = places.length;
        if (node.links > 1 && node.type !== 'dir') {
          linked ??= new Map();
          first = linked.get(node) ?? first;
          linked.set(node, first);
        }
        const isFirst = first === places.length;
        if (isFirst && node.type === 'file') this.files.push(node);
        sum = (sum + nameTerm(names[at]) + (isFirst ? nodeTerm(node.type, node.size, withSizes) : 0)) & DIGEST_MASK;
        places.push({ parent, name: names[at], node, first });
      }
    }
    this.places = places;
    this.digest = sum;
  }

  /** The model's counterparts of `files`. Undefined unless the state has exactly this shape, and these attributes. */
  filesIn(state: State): NodeId[] | undefined {
    const { places } = this;
    const ids: NodeId[] = [];
    const nodes: ModelNode[] = [];
    const files: NodeId[] = [];
    for (let at = 0; at < places.length; at++) {
      const { parent, name, node: seen, first } = places[at];
      const id = at === 0 ? ROOT : (nodes[parent] as Directory).entries.get(name);
      if (id === undefined) return undefined;
      const node = nodeOf(state, id);
      if (first < at ? id !== ids[first] : !this.isAlike(seen, node)) return undefined;
      if (first === at && node.type === 'file') files.push(id);
      ids.push(id);
      nodes.push(node);
    }
    return files;
  }

  private isAlike(seen: TreeNode, node: ModelNode): boolean {
    if (seen.type !== node.type || wrongAttribute(seen, node.attributes) !== undefined) return false;
    if (node.type === 'dir') return seen.entries?.size === node.entries.size;
    // Both count their names, so two recovered nodes cannot pass for one of the model's.
    if (seen.links !== node.links) return false;
    if (node.type === 'symlink') return seen.target === node.target;
    return (this.withSizes ? node.size : node.settledSize) <= seen.size && seen.size <= node.size;
  }
}
