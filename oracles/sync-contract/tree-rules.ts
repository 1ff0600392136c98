/**
 * Holds one recovered tree to the moments of one crash point. Inode numbers are not known, so a recovered file is any of the
 * model's that may have its name, and it is legal if one of those explains it.
 */
import { type BlockReader, sameBytes } from '../../engine/disk/block.ts';
import type { CallRecord } from '../../engine/fs/calls.ts';
import type { Provenance } from '../contract/listing.ts';
import { shorten } from '../describe-call.ts';
import { type Directory, type File, type ModelNode, type NodeId, ROOT, type State } from '../model/state.ts';
import type { Tree, TreeNode } from '../tree.ts';
import type { Span, View } from './moments.ts';

export interface Objection {
  readonly about: 'names' | 'order' | 'size' | 'attributes' | 'data';
  /** The sync whose promise it breaks. */
  readonly sync: CallRecord | undefined;
  /** Of a wrong byte. */
  readonly place?: { readonly node: NodeId; readonly offset: number };
  /** The middle of a sentence. */
  describe(provenance: Provenance): string;
}

const objecting = (about: Objection['about'], { sync }: Pick<Span, 'sync'>, words: string): Objection => ({
  about,
  sync,
  describe: () => words,
});

const made = <Node extends ModelNode>({ nodes }: Span): Node[] => nodes.filter((node) => node !== undefined) as Node[];

export class TreeRules {
  private readonly tree: Tree;
  private readonly image: BlockReader;
  private readonly zeros: Uint8Array;
  private readonly objections = new Map<TreeNode, Map<NodeId, Objection | undefined>>();

  constructor(
    { tree, image }: { readonly tree: Tree; readonly image: BlockReader },
    private readonly view: View,
  ) {
    [this.tree, this.image, this.zeros] = [tree, image, new Uint8Array(image.blockSize)];
  }

  /** With `hasOneOrder`, all names have to be those of one moment. */
  objection(hasOneOrder: boolean): Objection | undefined {
    return this.against(this.tree.root, ROOT, '') ?? this.lostNode() ?? (hasOneOrder ? this.outOfOrder() : undefined);
  }

  /** Why a recovered node cannot be this one of the model's. */
  private against(seen: TreeNode, id: NodeId, path: string): Objection | undefined {
    const known = this.objections.get(seen) ?? new Map<NodeId, Objection | undefined>();
    this.objections.set(seen, known);
    if (!known.has(id)) known.set(id, this.againstContent(seen, id, path) ?? this.againstAttributes(seen, id, path));
    return known.get(id);
  }

  private againstContent(seen: TreeNode, id: NodeId, path: string): Objection | undefined {
    const span = this.view.ofContent(id);
    const [node] = made(span);
    if (node?.type !== seen.type)
      return objecting('names', span, `${shorten(path)} is a ${seen.type}, which it should not be`);
    if (node.type === 'dir') return this.againstEntries(seen, span, path);
    if (node.type === 'symlink')
      return node.target === seen.target
        ? undefined
        : objecting('names', span, `${shorten(path)} points to ${shorten(seen.target)}`);
    const whole = { ...span, start: 0, end: Number.POSITIVE_INFINITY };
    for (const range of [whole, ...this.view.ofRanges(id)]) {
      const objection = this.againstSize(seen, range, path) ?? this.againstBytes(seen, id, range, path);
      if (objection !== undefined) return objection;
    }
    return undefined;
  }

  private againstEntries({ entries }: TreeNode, span: Span, path: string): Objection | undefined {
    const versions = made<Directory>(span);
    for (const [name] of versions[0].entries.entries()) {
      if (!entries?.has(name) && versions.every((version) => version.entries.get(name) !== undefined))
        return objecting('names', span, `${shorten(`${path}/${name}`)} is missing`);
    }
    for (const [name, child] of entries ?? []) {
      const objections = candidatesFor(name, versions).map((id) => this.against(child, id, `${path}/${name}`));
      if (objections.length === 0) return objecting('names', span, `${shorten(`${path}/${name}`)} should not exist`);
      if (objections.includes(undefined)) continue;
      // If an older file has come back, it is the directory's sync that was broken.
      const [objection] = objections as Objection[];
      return { ...objection, sync: objection.sync ?? span.sync };
    }
    return undefined;
  }

  private againstSize({ size }: TreeNode, range: Span & { end: number }, path: string): Objection | undefined {
    const sizes = made<File>(range).map((file) => file.size);
    const [least, most] = [Math.min(range.end, ...sizes), Number.isFinite(range.end) ? size : Math.max(...sizes)];
    if (least <= size && size <= most) return undefined;
    const bound = size < least ? `at least ${least}` : `at most ${most}`;
    return objecting('size', range, `${shorten(path)} has a size of ${size}, where it should have ${bound}`);
  }

  private againstBytes(
    seen: TreeNode,
    id: NodeId,
    range: Span & { start: number; end: number },
    path: string,
  ): Objection | undefined {
    const { image, zeros } = this;
    const { blockSize } = image;
    const files = made<File>(range);
    const found = new Map<number, Uint8Array>();
    // A hole is wrong only where every version has a block.
    files[0].content.forEach((index) => void found.set(index, zeros));
    for (const { index, block, length } of seen.extents)
      for (let at = 0; at < length; at++) found.set(index + at, image.read(block + at).bytes);
    for (const [index, bytes] of found) {
      const offset = index * blockSize;
      const [start, end] = [
        Math.max(0, range.start - offset),
        Math.min(blockSize, Math.min(range.end, seen.size) - offset),
      ];
      const versions = [...new Set(files.map(({ content }) => content.at(index)?.version.bytes ?? zeros))];
      if (start >= end || versions.some((version) => sameBytes(version, bytes, start, end))) continue;
      let at = start;
      while (at < end && versions.some((version) => version[at] === bytes[at])) at++;
      if (at === end) continue;
      const describe = (provenance: Provenance): string => {
        const [held, wanted] = [bytes, versions[0]].map((each) => provenance.ownerOf(each, at, end));
        const last = offset + at + Math.min(held.length, wanted.length) - 1;
        return `${shorten(path)} bytes ${offset + at}-${last} hold ${held.owner}. Expected ${wanted.owner}`;
      };
      return { about: 'data', sync: range.sync, place: { node: id, offset: offset + at }, describe };
    }
    return undefined;
  }

  private againstAttributes(seen: TreeNode, id: NodeId, path: string): Objection | undefined {
    const span = this.view.ofAttributes(id);
    const wrong = (['mode', 'uid', 'gid'] as const).find((name) =>
      made(span).every(({ attributes }) => attributes[name] !== seen[name]),
    );
    if (wrong === undefined) return undefined;
    const value = wrong === 'mode' ? seen.mode.toString(8).padStart(4, '0') : seen[wrong];
    return objecting('attributes', span, `${shorten(path || '/')} has ${wrong} ${value}`);
  }

  /** For a tree whose every node is explained. */
  private lostNode(): Objection | undefined {
    const { view } = this;
    const pairs: [TreeNode, NodeId][] = [[this.tree.root, ROOT]];
    const present = new Set<NodeId>();
    for (const [{ entries = new Map<string, TreeNode>() }, id] of pairs) {
      present.add(id);
      for (const [name, child] of entries) {
        for (const other of candidatesFor(name, made<Directory>(view.ofContent(id))))
          if (this.objections.get(child)?.get(other) === undefined) pairs.push([child, other]);
      }
    }
    for (const id of view.ids()) {
      const span = view.ofExistence(id);
      if (present.has(id) || !span.nodes.every((node) => node !== undefined && node.links > 0)) continue;
      const path = [...view.trees().states].map((nodes) => pathOf(nodes, id)).find((each) => each !== undefined);
      return objecting('names', span, `${shorten(path ?? '')} is missing, or is an older file of that name`);
    }
    return undefined;
  }

  private outOfOrder(): Objection | undefined {
    const { states, sync } = this.view.trees();
    const hasNamesOf = (nodes: State['nodes'], { type, entries }: TreeNode, id: NodeId | undefined): boolean => {
      const node = id === undefined ? undefined : nodes.get(id);
      if (node?.type !== 'dir') return node?.type === type;
      return (
        entries?.size === node.entries.size &&
        [...entries].every(([name, child]) => hasNamesOf(nodes, child, node.entries.get(name)))
      );
    };
    if ([...states].some((nodes) => hasNamesOf(nodes, this.tree.root, ROOT))) return undefined;
    return objecting('order', { sync }, 'the tree has names of several moments, and of no single one');
  }
}

/** The nodes that a name has stood for, the latest first. */
function candidatesFor(name: string, versions: readonly Directory[]): NodeId[] {
  return [...new Set(versions.flatMap(({ entries }) => entries.get(name) ?? []))];
}

function pathOf(nodes: State['nodes'], wanted: NodeId): string | undefined {
  const pending: [string, NodeId][] = [['', ROOT]];
  for (const [path, id] of pending) {
    const node = nodes.get(id);
    if (id === wanted) return path;
    if (node?.type === 'dir')
      for (const [name, child] of node.entries.entries()) pending.push([`${path}/${name}`, child]);
  }
  return undefined;
}
