/** The model's calls on names. Where several errors apply, they come in Linux's order. */
import { type Errno, MAX_PATH_BYTES, type NodeType } from '../../engine/fs/calls.ts';
import { created, type ModelAttributes, modified, relinked } from './attributes.ts';
import { collect, type Effect, ranOutOfSpace, refuses, returns, type Scene, withNode } from './effect.ts';
import { flushedSize } from './files.ts';
import {
  type Directory,
  type Draft,
  draftOf,
  type ModelNode,
  type NodeId,
  newDirectory,
  newSymlink,
  nodeOf,
  ROOT,
  type State,
} from './state.ts';
import { Table } from './table.ts';
import { find, isSpecial, type Walked, walk } from './walk.ts';

/** A directory block, the indirect blocks above it, and the new node's own block. */
const MOST_BLOCKS_FOR_A_NAME = 4;
const XFS_SYMLINK_BYTES = 1024;

/** Sets or removes an entry. A subdirectory's ".." counts as a link. */
function setEntry(state: State, { step, record }: Scene, { parent, name }: Walked, id: NodeId | undefined): State {
  const directory = draftOf(nodeOf<Directory>(state, parent));
  directory.links += linksFrom(state, id) - linksFrom(state, directory.entries.get(name));
  directory.entries = directory.entries.with(name, id);
  directory.attributes = modified(directory.attributes, record);
  directory.changed = step;
  directory.dataChanged = step;
  return withNode(state, parent, directory);
}

function linksFrom(state: State, child: NodeId | undefined): number {
  return child !== undefined && nodeOf(state, child).type === 'dir' ? 1 : 0;
}

function withLinks(old: ModelNode, links: number, { step, record }: Scene): Draft<ModelNode> {
  const node = draftOf(old);
  node.links = links;
  node.attributes = relinked(old.attributes, record);
  node.changed = step;
  return node;
}

function dropName(state: State, scene: Scene, id: NodeId): State {
  const node = nodeOf(state, id);
  return collect(scene, withNode(state, id, withLinks(node, node.type === 'dir' ? 0 : node.links - 1, scene)), id);
}

function noSpace(state: State, inodes: number): Effect {
  return refuses(state, MOST_BLOCKS_FOR_A_NAME, inodes);
}

export function create(scene: Scene, place: Walked, node: ModelNode): Effect {
  const { state, record } = scene;
  if (ranOutOfSpace(scene)) return noSpace(state, 1);
  return returns(setEntry(withNode(state, record.index, node), scene, place, record.index), 'ok');
}

export function newAttributes(scene: Scene, { parent }: Walked, type: NodeType, mode: number): ModelAttributes {
  return created(type, mode, nodeOf(scene.state, parent).attributes, scene.record);
}

function newName(scene: Scene, path: string, slashAllowed: boolean): Walked | Errno {
  const place = walk(scene, path, 'keep');
  if (typeof place === 'string') return place;
  if (place.overlong) return 'ENAMETOOLONG';
  if (place.id !== undefined) return 'EEXIST';
  return place.slash && !slashAllowed ? 'ENOENT' : place;
}

export function mkdir(scene: Scene, path: string, mode = 0o755): Effect {
  const { state, step } = scene;
  const place = newName(scene, path, true);
  if (typeof place === 'string') return returns(state, place);
  const attributes = newAttributes(scene, place, 'dir', mode);
  return create(scene, place, newDirectory(step, attributes, 2, Table.empty(), place.parent));
}

export function symlink(scene: Scene, target: string, path: string): Effect {
  const { state, step } = scene;
  const bytes = Buffer.byteLength(target);
  const place = bytes === 0 ? 'ENOENT' : bytes > MAX_PATH_BYTES ? 'ENAMETOOLONG' : newName(scene, path, false);
  if (typeof place === 'string') return returns(state, place);
  if (bytes >= (scene.options.kernelOnly === 'xfs' ? XFS_SYMLINK_BYTES : scene.options.blockSize))
    return returns(state, 'ENAMETOOLONG');
  const attributes = newAttributes(scene, place, 'symlink', 0o777);
  return create(scene, place, newSymlink(step, attributes, 1, target));
}

export function link(scene: Scene, from: string, to: string): Effect {
  const { state } = scene;
  const old = find(scene, from, false);
  if (typeof old === 'string') return returns(state, old);
  const place = newName(scene, to, false);
  if (typeof place === 'string') return returns(state, place);
  if (old.node.type === 'dir') return returns(state, 'EPERM');
  if (old.node.links === 0) return returns(state, 'ENOENT');
  if (ranOutOfSpace(scene)) return noSpace(state, 0);
  const linked = withNode(state, old.id, withLinks(old.node, old.node.links + 1, scene));
  return returns(setEntry(linked, scene, place, old.id), 'ok');
}

export function remove(scene: Scene, op: 'unlink' | 'rmdir', path: string): Effect {
  const { state } = scene;
  const place = walk(scene, path, 'keep');
  if (typeof place === 'string') return returns(state, place);
  const error = place.overlong ? 'ENAMETOOLONG' : op === 'unlink' ? unlinkError(place) : rmdirError(place);
  if (error !== undefined || place.id === undefined) return returns(state, error ?? 'ENOENT');
  return returns(dropName(setEntry(state, scene, place, undefined), scene, place.id), 'ok');
}

function unlinkError({ node, slash }: Walked): Errno | undefined {
  if (node?.type === 'dir') return 'EISDIR';
  return node !== undefined && slash ? 'ENOTDIR' : undefined;
}

function rmdirError({ name, node }: Walked): Errno | undefined {
  if (name === '/') return 'EBUSY';
  if (name === '.') return 'EINVAL';
  if (node === undefined) return undefined;
  if (node.type !== 'dir') return 'ENOTDIR';
  return name === '..' || node.entries.size > 0 ? 'ENOTEMPTY' : undefined;
}

function ancestry(state: State, id: NodeId): NodeId[] {
  const line = [id];
  for (let at = id; at !== ROOT; line.push(at)) at = nodeOf<Directory>(state, at).parent;
  return line;
}

function renameError({ state, record: { result }, options }: Scene, old: Walked, next: Walked): Errno | undefined {
  if (isSpecial(old.name) || isSpecial(next.name)) return 'EBUSY';
  if (old.overlong) return 'ENAMETOOLONG';
  if (old.id === undefined) return 'ENOENT';
  if (next.overlong) return 'ENAMETOOLONG';
  const isDirectory = old.node?.type === 'dir';
  const isOverAncestor = next.id !== undefined && next.id !== old.id && ancestry(state, old.parent).includes(next.id);
  // Linux 7.2 looks for this before it looks at the slashes, and 6.12 afterwards.
  if (isOverAncestor && options.isLinux && result.kind === 'error' && result.errno === 'ENOTEMPTY') return 'ENOTEMPTY';
  if (!isDirectory && (old.slash || next.slash)) return 'ENOTDIR';
  if (ancestry(state, next.parent).includes(old.id)) return 'EINVAL';
  if (next.id === undefined || next.id === old.id) return undefined;
  if (isOverAncestor) return 'ENOTEMPTY';
  if (next.node?.type !== 'dir') return isDirectory ? 'ENOTDIR' : undefined;
  if (!isDirectory) return 'EISDIR';
  if (next.node.entries.size === 0) return undefined;
  // POSIX allows both, and XFS gives the other.
  const isExisting = options.kernelOnly === 'xfs' && result.kind === 'error' && result.errno === 'EEXIST';
  return isExisting ? 'EEXIST' : 'ENOTEMPTY';
}

export function rename(scene: Scene, from: string, to: string): Effect {
  const { state, options } = scene;
  const old = walk(scene, from, 'keep');
  if (typeof old === 'string') return returns(state, old);
  const next = walk(scene, to, 'keep');
  if (typeof next === 'string') return returns(state, next);
  const error = renameError(scene, old, next);
  if (error !== undefined || old.id === undefined || old.id === next.id) return returns(state, error ?? 'ok');
  if (next.id === undefined && ranOutOfSpace(scene)) return noSpace(state, 0);

  const moved = withLinks(nodeOf(state, old.id), nodeOf(state, old.id).links, scene);
  if (moved.type === 'dir') moved.parent = next.parent;
  // auto_da_alloc: a file that replaces another has its data first.
  if (moved.type === 'file' && next.id !== undefined && options.autoDaAlloc)
    moved.settledSize = flushedSize(scene, moved);
  const renamed = setEntry(setEntry(withNode(state, old.id, moved), scene, old, undefined), scene, next, old.id);
  return returns(next.id === undefined ? renamed : dropName(renamed, scene, next.id), 'ok');
}
