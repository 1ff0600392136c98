/** The tree that fsck finds on an image. File content stays on the image. */
import type { BlockNumber, BlockReader } from '../engine/disk/block.ts';
import type { FileBlock, FileType, InodeNumber } from '../engine/fs/layout.ts';

/** Consecutive blocks of a file that are also consecutive on disk. */
export interface Extent {
  readonly index: FileBlock;
  readonly block: BlockNumber;
  readonly length: number;
}

export interface TreeNode {
  readonly type: FileType;
  readonly inode: InodeNumber;
  readonly links: number;
  readonly size: number;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly atime: number;
  readonly mtime: number;
  readonly ctime: number;
  /** The inode's i_version. */
  readonly version: number;
  /** In file order. What they leave out is a hole. */
  readonly extents: readonly Extent[];
  /** Blocks that are allocated but read as zeros. They are not among `extents`, and may lie past the end. */
  readonly unwritten: readonly Extent[];
  /** With inline_data, the content that lies in the inode. Such a file has no blocks, and reads as zeros past this. */
  readonly inline?: Uint8Array;
  /** A symlink's. */
  readonly target: string;
  /** A directory's, without "." and "..". Hard links share a node. */
  readonly entries: ReadonlyMap<string, TreeNode> | undefined;
}

export interface Tree {
  readonly root: TreeNode;
  readonly freeBlocks: number;
  readonly freeInodes: number;
}

/** Every path but the root, sorted by code point. */
export function listPaths(root: TreeNode): { path: string; node: TreeNode }[] {
  const rows = [{ path: '', node: root }];
  for (const { path, node } of rows) {
    for (const [name, child] of node.entries ?? []) rows.push({ path: `${path}/${name}`, node: child });
  }
  const keyed = rows.slice(1).map((row) => ({ row, key: Buffer.from(row.path) }));
  return keyed.sort((left, right) => Buffer.compare(left.key, right.key)).map(({ row }) => row);
}

/** The node at an absolute path. Symlinks are not followed. */
export function findNode(root: TreeNode, path: string): TreeNode | undefined {
  let node: TreeNode | undefined = root;
  for (const name of path.split('/')) if (name !== '') node = node?.entries?.get(name);
  return node;
}

const HOLE = new Uint8Array(64 * 1024);

/** A file's bytes, piece by piece, so that a large one need not be in memory whole. */
export function* contentPieces(image: BlockReader, file: TreeNode): Generator<Uint8Array> {
  let done = 0;
  function* holeUpTo(end: number): Generator<Uint8Array> {
    for (; done < end; done = Math.min(end, done + HOLE.length)) yield HOLE.subarray(0, end - done);
  }
  if (file.inline !== undefined) {
    done = Math.min(file.size, file.inline.length);
    yield file.inline.subarray(0, done);
  }
  for (const { index, block, length } of file.extents) {
    yield* holeUpTo(Math.min(file.size, index * image.blockSize));
    for (let at = 0; at < length && done < file.size; at++) {
      const piece = image.read(block + at).bytes.subarray(0, file.size - done);
      done += piece.length;
      yield piece;
    }
  }
  yield* holeUpTo(file.size);
}

export function readContent(image: BlockReader, file: TreeNode): Buffer {
  return Buffer.concat([...contentPieces(image, file)]);
}

/** Bytes that a file stores. What lies between two stretches is a hole. */
export interface Stretch {
  readonly offset: number;
  readonly bytes: Buffer;
}

export function stretchesOf(file: TreeNode, image: BlockReader): Stretch[] {
  const stretches: { offset: number; blocks: Uint8Array[] }[] = [];
  let end = -1;
  for (const { index, block, length } of file.extents) {
    for (let at = 0; at < length && (index + at) * image.blockSize < file.size; at++) {
      const offset = (index + at) * image.blockSize;
      if (offset !== end) stretches.push({ offset, blocks: [] });
      stretches[stretches.length - 1].blocks.push(image.read(block + at).bytes.subarray(0, file.size - offset));
      end = offset + image.blockSize;
    }
  }
  return stretches.map(({ offset, blocks }) => ({ offset, bytes: Buffer.concat(blocks) }));
}
