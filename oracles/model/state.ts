/** The reference model's state: a POSIX tree and its open files. Nothing in it is ever changed in place. */
import type { BlockReader } from '../../engine/disk/block.ts';
import type { Tree, TreeNode } from '../tree.ts';
import { exactAttributes, type ModelAttributes } from './attributes.ts';
import { type BlockChange, Content, type Version, type VersionStore } from './content.ts';
import { NO_RANGES, type Ranges, rangesOf } from './ranges.ts';
import { Table } from './table.ts';

/** The index of the call that created it; negative for what was there at mount. */
export type NodeId = number;

/** Names a step of a call, whichever order the calls took. */
export type StepId = number;

export const AT_MOUNT: StepId = -1;

interface Common {
  /** The last step that changed it in a way that fsync must make durable, and the last that fdatasync must. */
  readonly changed: StepId;
  readonly dataChanged: StepId;
  readonly links: number;
  readonly attributes: ModelAttributes;
}

export interface Directory extends Common {
  readonly type: 'dir';
  readonly entries: Table<string, NodeId>;
  readonly parent: NodeId;
}

export interface Symlink extends Common {
  readonly type: 'symlink';
  readonly target: string;
}

export interface File extends Common {
  readonly type: 'file';
  readonly size: number;
  readonly content: Content;
  /** How often it was truncated, and the size that the last truncate gave it. */
  readonly truncations: number;
  readonly truncatedTo: number;
  /** The step that last set its size on disk with no regard for delayed data: a truncate, a fallocate, or a sync of a range. */
  readonly resize: StepId;
  /** With delayed allocation, the last write that needs a block or a larger size. It is not counted in `dataChanged`. */
  readonly delayedChange: StepId;
  /** With delayed allocation, a crash may leave any size from this one up. */
  readonly settledSize: number;
  readonly truncatedToZero: boolean;
  /** The blocks that fallocate gave it, whether they were written since or not. */
  readonly preallocated: Ranges;
  /**
   * What blocks held before a zero-range. They keep their place on the disk, and the next write goes there.
   * On Linux it is zeros for every unwritten block, since Linux may fill such a block with them at any time.
   */
  readonly zeroed: Table<number, Version>;
}

export type ModelNode = Directory | Symlink | File;

export interface OpenFile {
  readonly node: NodeId;
  readonly offset: number;
  readonly readable: boolean;
  readonly writable: boolean;
  readonly append: boolean;
  readonly sync: 'O_SYNC' | 'O_DSYNC' | undefined;
}

/** How far a call of several steps has got. */
export type Unfinished =
  /** Writes to one file do not interleave, so this also stands for the file's lock. */
  | { readonly next: 'write'; readonly node: NodeId; readonly start: number; readonly done: number }
  | { readonly next: 'sync'; readonly node: NodeId; readonly start: number; readonly end: number }
  | { readonly next: 'truncate' | 'punch' | 'tail'; readonly node: NodeId }
  | LinuxProgress;

/** The steps that only a real kernel takes apart. It is kept beside the call's other progress, under `~index`. */
export interface LinuxProgress {
  readonly next: 'linux';
  /** The file whose times the call has stamped, or has yet to. */
  readonly node: NodeId | undefined;
  readonly stamp: 'none' | 'early' | 'due';
  readonly bytesRead: number;
  /** A read has seen the size at which it ends. */
  readonly knowsEnd: boolean;
  /** What its lookups have found. */
  readonly found: readonly NodeId[];
}

export interface State {
  /** The same object as long as no step has changed a node. */
  readonly nodes: Table<NodeId, ModelNode>;
  /** By `descriptorKey`. */
  readonly descriptors: Table<number, OpenFile>;
  /** By the call's index. */
  readonly unfinished: Table<number, Unfinished>;
}

export const ROOT: NodeId = -2;

export function descriptorKey(process: number, fd: number): number {
  return process * 2 ** 16 + fd;
}

export function nodeOf<T extends ModelNode = ModelNode>(state: Pick<State, 'nodes'>, id: NodeId): T {
  return state.nodes.get(id) as T;
}

export function newFile(step: StepId, attributes: ModelAttributes, links = 1, size = 0, content = Content.EMPTY): File {
  return {
    type: 'file',
    changed: step,
    dataChanged: step,
    links,
    attributes,
    size,
    content,
    truncations: 0,
    truncatedTo: size,
    resize: step,
    delayedChange: step,
    settledSize: size,
    truncatedToZero: false,
    preallocated: NO_RANGES,
    zeroed: Table.empty(),
  };
}

export function newDirectory(
  step: StepId,
  attributes: ModelAttributes,
  links: number,
  entries: Directory['entries'],
  parent: NodeId,
): Directory {
  return { type: 'dir', changed: step, dataChanged: step, links, attributes, entries, parent };
}

export function newSymlink(step: StepId, attributes: ModelAttributes, links: number, target: string): Symlink {
  return { type: 'symlink', changed: step, dataChanged: step, links, attributes, target };
}

export type Draft<Node> = { -readonly [Field in keyof Node]: Node[Field] };

/**
 * A copy that its maker may change until it is part of a state. Each spread would give its copies a layout of their
 * own in V8, and slow down all that reads nodes.
 */
export function draftOf<Node extends ModelNode>(node: Node): Draft<Node>;
export function draftOf(node: ModelNode): ModelNode {
  const { type, changed, dataChanged, links, attributes } = node;
  if (type === 'dir')
    return { type, changed, dataChanged, links, attributes, entries: node.entries, parent: node.parent };
  if (type === 'symlink') return { type, changed, dataChanged, links, attributes, target: node.target };
  return {
    type,
    changed,
    dataChanged,
    links,
    attributes,
    size: node.size,
    content: node.content,
    truncations: node.truncations,
    truncatedTo: node.truncatedTo,
    resize: node.resize,
    delayedChange: node.delayedChange,
    settledSize: node.settledSize,
    truncatedToZero: node.truncatedToZero,
    preallocated: node.preallocated,
    zeroed: node.zeroed,
  };
}

/** The state of a file system just mounted. Blocks are taken whole, with whatever lies beyond the end of a file. */
export function mountedState(tree: Tree, image: BlockReader, versions: VersionStore): State {
  let nodes: State['nodes'] = Table.empty();
  const pending: [TreeNode, NodeId][] = [[tree.root, ROOT]];
  for (const [node, parent] of pending) {
    const id = -node.inode;
    const attributes = exactAttributes(node);
    if (node.entries !== undefined) {
      let entries: Directory['entries'] = Table.empty();
      for (const [name, child] of node.entries) {
        entries = entries.with(name, -child.inode);
        pending.push([child, id]);
      }
      nodes = nodes.with(id, newDirectory(AT_MOUNT, attributes, node.links, entries, parent));
    } else if (node.type === 'symlink') {
      nodes = nodes.with(id, newSymlink(AT_MOUNT, attributes, node.links, node.target));
    } else if (nodes.get(id) === undefined) {
      const blocks: BlockChange[] = [];
      for (const { index, block, length } of node.extents) {
        for (let at = 0; at < length; at++) {
          const version = versions.mounted(image.read(block + at).bytes);
          blocks.push({ index: index + at, block: { version, ordered: version, append: undefined } });
        }
      }
      const file = draftOf(newFile(AT_MOUNT, attributes, node.links, node.size, Content.EMPTY.with(blocks)));
      file.preallocated = rangesOf(node.unwritten);
      nodes = nodes.with(id, file);
    }
  }
  return { nodes, descriptors: Table.empty(), unfinished: Table.empty() };
}
