/** The second pass: walks the tree from the root, and checks each directory's structure and every link count. */
import { type BlockNumber, type BlockReader, getLe32 } from '../../engine/disk/block.ts';
import type { Geometry } from '../../engine/fs/geometry.ts';
import {
  FILE_TYPES,
  INCOMPAT,
  INLINE_DIRECTORY,
  INLINE_TARGET_BYTES,
  type InodeNumber,
  MAX_COUNTED_LINKS,
  RO_COMPAT,
  ROOT_INODE,
} from '../../engine/fs/layout.ts';
import { shorten } from '../describe-call.ts';
import { isIndexIntact, isLeafIntact } from './checksums.ts';
import type { Damage } from './damage.ts';
import { indexProblem } from './htree.ts';
import type { CheckedNode } from './inodes.ts';
import { type DirectoryBlock, type Entry, parseDirectoryBlock } from './parse.ts';
import { hashSettingsOf } from './superblock.ts';

type Nodes = ReadonlyMap<InodeNumber, CheckedNode>;
type Children = NonNullable<CheckedNode['entries']>;

const NO_PARENT = 'no ".." that points to its parent';

export function checkDirectories(image: BlockReader, geometry: Geometry, nodes: Nodes, damage: Damage): CheckedNode {
  const root = nodes.get(ROOT_INODE);
  if (root?.type !== 'dir') damage.fatal('directory structure', 'the root is not a directory');
  root.parent = root;
  new TreeWalk(image, geometry, nodes, damage).from(root);
  for (const node of nodes.values()) {
    if (node.parent === undefined) {
      damage.leak('unreachable inode', `inode ${node.inode} is in use, but no directory names it`);
    } else if (!hasRightLinks(node, geometry)) {
      damage.corrupt(
        'link count',
        `${pathOf(node)} has link count ${node.links}, but ${node.references} entries name it`,
      );
    }
  }
  return root;
}

/** With dir_nlink, Linux stops counting an indexed directory's links once there are too many, and never starts again. */
function hasRightLinks({ type, links, references, indexed }: CheckedNode, { fields }: Geometry): boolean {
  if (links === references) return type !== 'dir' || links <= MAX_COUNTED_LINKS;
  return links === 1 && indexed && (fields.roCompat & RO_COMPAT.dirNlink) !== 0;
}

function pathOf(node: CheckedNode): string {
  let path = '';
  for (let at = node; at.parent !== undefined && at.parent !== at; at = at.parent) path = `/${at.name}${path}`;
  return shorten(path || '/');
}

function pathIn(directory: CheckedNode, { name }: Entry): string {
  return `${directory.parent === directory ? '' : pathOf(directory)}/${shorten(name)}`;
}

class TreeWalk {
  private readonly pending: CheckedNode[] = [];

  constructor(
    private readonly image: BlockReader,
    private readonly geometry: Geometry,
    private readonly nodes: Nodes,
    private readonly damage: Damage,
  ) {}

  from(root: CheckedNode): void {
    this.pending.push(root);
    for (const directory of this.pending) {
      directory.entries = new Map();
      if (directory.inline === undefined) this.readBlocks(directory, directory.entries);
      else this.readInline(directory, directory.inline, directory.entries);
      if (directory.indexed) checkIndex(this.image, directory, this.damage);
    }
  }

  private readBlocks(directory: CheckedNode, children: Children): void {
    let index = 0;
    for (let nth = 0; nth < directory.extents.length; nth++) {
      const extent = directory.extents[nth];
      if (extent.index !== index) this.malformed(directory, `a hole at its block ${index}`);
      index = extent.index;
      for (let at = 0; at < extent.length; at++, index++)
        this.enterAll(directory, this.readBlock(directory, extent.block + at).entries, index === 0, children);
    }
  }

  private enterAll(directory: CheckedNode, entries: readonly Entry[], hasDots: boolean, children: Children): void {
    this.checkTypes(directory, entries);
    if (hasDots) {
      if (!countsAs(entries[0], '.', 0, directory)) this.malformed(directory, 'no "." that points to itself');
      if (!countsAs(entries[1], '..', 1, directory.parent)) this.malformed(directory, NO_PARENT);
    }
    for (let at = 0; at < entries.length; at++)
      if (!hasDots || entries[at].record >= 2) this.enter(directory, entries[at], children);
  }

  private readBlock(directory: CheckedNode, home: BlockNumber): DirectoryBlock {
    const content = this.image.read(home);
    const block = content.parse(parseDirectoryBlock);
    const { seed, indexed } = directory;
    if (block.problem !== undefined) this.malformed(directory, `${block.problem} of block ${home}`);
    else if (
      seed !== undefined &&
      !(block.hasTail ? isLeafIntact(content, seed) : indexed && isIndexIntact(content, seed))
    )
      this.damage.corrupt('checksum', `block ${home} of directory ${pathOf(directory)} fails its checksum`);
    return block;
  }

  /** It has no "." and no "..", only its parent's number. No record runs from the pointers on into the attribute. */
  private readInline(directory: CheckedNode, content: Uint8Array, children: Children): void {
    const { parent } = directory;
    directory.references++;
    if (getLe32(content, INLINE_DIRECTORY.parent) === parent?.inode) parent.references++;
    else this.malformed(directory, NO_PARENT);
    const inPointers = content.subarray(INLINE_DIRECTORY.entries, INLINE_TARGET_BYTES);
    for (const part of [inPointers, content.subarray(INLINE_TARGET_BYTES)]) {
      const { entries, problem } = parseDirectoryBlock(part);
      if (problem !== undefined) this.malformed(directory, `${problem} of its inline data`);
      this.enterAll(directory, entries, false, children);
    }
  }

  private checkTypes(directory: CheckedNode, entries: readonly Entry[]): void {
    if (!(this.geometry.fields.incompat & INCOMPAT.filetype) && entries.some(({ fileType }) => fileType !== 0))
      this.malformed(directory, 'an entry with a type, but the file system lacks that feature');
  }

  private enter(directory: CheckedNode, entry: Entry, children: Children): void {
    if (entry.name === '.' || entry.name === '..' || children.has(entry.name)) {
      this.malformed(directory, `a second entry named "${entry.name}"`);
      return;
    }
    const child = follow(directory, entry, this.nodes, this.damage);
    if (child === undefined) return;
    children.set(entry.name, child);
    if (child.type === 'dir') this.pending.push(child);
  }

  private malformed(directory: CheckedNode, what: string): void {
    this.damage.corrupt('directory structure', `directory ${pathOf(directory)} has ${what}`);
  }
}

function checkIndex(image: BlockReader, directory: CheckedNode, damage: Damage): void {
  const { extents } = directory;
  const last = extents.at(-1);
  // A directory with a hole or with no blocks has been reported already.
  if (last === undefined || last.index + last.length !== extents.reduce((sum, { length }) => sum + length, 0)) return;
  const problem = indexProblem(image, extents, hashSettingsOf(image), directory.seed !== undefined);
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
  if (child === undefined) {
    damage.corrupt('dangling entry', `${pathIn(directory, entry)} names inode ${entry.inode}, which is not in use`);
    return undefined;
  }
  if (child.type === 'dir' && child.parent !== undefined) {
    damage.corrupt(
      'directory structure',
      `${pathIn(directory, entry)} is a second name for directory ${pathOf(child)}`,
    );
    return undefined;
  }
  if (entry.fileType !== 0 && entry.fileType !== FILE_TYPES[child.type].entry) {
    damage.corrupt(
      'directory structure',
      `the entry ${pathIn(directory, entry)} has type ${entry.fileType}, but names a ${child.type}`,
    );
  }
  child.references++;
  if (child.parent === undefined) {
    child.parent = directory;
    child.name = entry.name;
  }
  return child;
}
