/** The second pass: walks the tree from the root, and checks each directory's structure and every link count. */
import type { BlockReader } from '../../engine/disk/block.ts';
import { FILE_TYPES, type InodeNumber, ROOT_INODE } from '../../engine/fs/layout.ts';
import { shorten } from '../describe-call.ts';
import type { Damage } from './damage.ts';
import { indexProblem } from './htree.ts';
import type { CheckedNode } from './inodes.ts';
import { type Entry, parseDirectoryBlock } from './parse.ts';
import { hashSettingsOf } from './superblock.ts';

type Nodes = ReadonlyMap<InodeNumber, CheckedNode>;

export function checkDirectories(image: BlockReader, nodes: Nodes, hasFileTypes: boolean, damage: Damage): CheckedNode {
  const root = nodes.get(ROOT_INODE);
  if (root?.type !== 'dir') damage.fatal('directory structure', 'the root is not a directory');
  root.parent = root;
  const pending = [root];
  for (const directory of pending) {
    readDirectory(image, directory, nodes, hasFileTypes, damage, pending);
    if (directory.indexed) checkIndex(image, directory, damage);
  }
  for (const node of nodes.values()) {
    if (node.parent === undefined) {
      damage.leak('unreachable inode', `inode ${node.inode} is in use, but no directory names it`);
    } else if (node.references !== node.links) {
      damage.corrupt(
        'link count',
        `${pathOf(node)} has link count ${node.links}, but ${node.references} entries name it`,
      );
    }
  }
  return root;
}

function pathOf(node: CheckedNode): string {
  let path = '';
  for (let at = node; at.parent !== undefined && at.parent !== at; at = at.parent) path = `/${at.name}${path}`;
  return shorten(path || '/');
}

function readDirectory(
  image: BlockReader,
  directory: CheckedNode,
  nodes: Nodes,
  hasFileTypes: boolean,
  damage: Damage,
  pending: CheckedNode[],
): void {
  directory.entries = new Map();
  const malformed = (what: string): void =>
    damage.corrupt('directory structure', `directory ${pathOf(directory)} has ${what}`);
  let index = 0;
  for (const extent of directory.extents) {
    if (extent.index !== index) malformed(`a hole at its block ${index}`);
    index = extent.index;
    for (let at = 0; at < extent.length; at++, index++) {
      const { entries, problem } = image.read(extent.block + at).parse(parseDirectoryBlock);
      if (problem !== undefined) malformed(`${problem} of block ${extent.block + at}`);
      if (!hasFileTypes && entries.some(({ fileType }) => fileType !== 0))
        malformed('an entry with a type, but the file system lacks that feature');
      if (index === 0) {
        if (!countsAs(entries[0], '.', 0, directory)) malformed('no "." that points to itself');
        if (!countsAs(entries[1], '..', 1, directory.parent)) malformed('no ".." that points to its parent');
      }
      for (const entry of entries) {
        if (index === 0 && entry.record < 2) continue;
        if (entry.name === '.' || entry.name === '..' || directory.entries.has(entry.name)) {
          malformed(`a second entry named "${entry.name}"`);
          continue;
        }
        const child = follow(directory, entry, nodes, damage);
        if (child === undefined) continue;
        directory.entries.set(entry.name, child);
        if (child.type === 'dir') pending.push(child);
      }
    }
  }
}

function checkIndex(image: BlockReader, directory: CheckedNode, damage: Damage): void {
  const { extents } = directory;
  const last = extents.at(-1);
  // A directory with a hole or with no blocks has been reported already.
  if (last === undefined || last.index + last.length !== extents.reduce((sum, { length }) => sum + length, 0)) return;
  const problem = indexProblem(image, extents, hashSettingsOf(image));
  if (problem !== undefined) damage.corrupt('directory index', `directory ${pathOf(directory)} has ${problem}`);
}

function countsAs(entry: Entry | undefined, name: string, record: number, node: CheckedNode | undefined): boolean {
  if (entry?.name !== name || entry.record !== record || entry.inode !== node?.inode) return false;
  node.references++;
  return entry.fileType === 0 || entry.fileType === FILE_TYPES.dir.entry;
}

/** The node that an entry names, if it may name it. */
function follow(directory: CheckedNode, entry: Entry, nodes: Nodes, damage: Damage): CheckedNode | undefined {
  const child = nodes.get(entry.inode);
  const path = (): string => `${directory.parent === directory ? '' : pathOf(directory)}/${shorten(entry.name)}`;
  if (child === undefined) {
    damage.corrupt('dangling entry', `${path()} names inode ${entry.inode}, which is not in use`);
    return undefined;
  }
  if (child.type === 'dir' && child.parent !== undefined) {
    damage.corrupt('directory structure', `${path()} is a second name for directory ${pathOf(child)}`);
    return undefined;
  }
  if (entry.fileType !== 0 && entry.fileType !== FILE_TYPES[child.type].entry) {
    damage.corrupt('directory structure', `the entry ${path()} has type ${entry.fileType}, but names a ${child.type}`);
  }
  child.references++;
  if (child.parent === undefined) {
    child.parent = directory;
    child.name = entry.name;
  }
  return child;
}
