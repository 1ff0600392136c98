/** Lists a recovered tree, in bounded time and memory whatever sizes it claims. */
import { createHash } from 'node:crypto';
import type { BlockReader } from '../../../engine/disk/block.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { contentPieces, listPaths, type TreeNode } from '../../../oracles/tree.ts';
import type { TreeRow } from '../../../reports/recovery.generated.ts';

/** Holes take no room on the disk, so a tiny image can hold terabytes of them. */
export const MAX_HASHED_HOLES_GIB = 8;
const MAX_PATHS_MIB = 128;

export function treeRows(image: BlockReader, root: TreeNode): TreeRow[] {
  checkPathBytes(root);
  const digests = new Map<TreeNode, string | null>();
  let holeBytesLeft = MAX_HASHED_HOLES_GIB * 2 ** 30;
  const digestOf = (file: TreeNode): string | null => {
    const storedBytes = file.extents.reduce((sum, { length }) => sum + length * image.blockSize, 0);
    const holeBytes = Math.max(0, file.size - storedBytes);
    if (holeBytes > holeBytesLeft) return null;
    holeBytesLeft -= holeBytes;
    const hash = createHash('sha256');
    for (const piece of contentPieces(image, file)) hash.update(piece);
    return hash.digest('hex');
  };
  return listPaths(root).map(({ path, node }) => {
    const row = { path, type: node.type, nlink: node.links };
    if (node.type === 'symlink') return { ...row, target: node.target };
    if (node.type !== 'file') return row;
    const sha256 = digests.get(node) ?? digestOf(node);
    digests.set(node, sha256);
    return { ...row, size: node.size, sha256 };
  });
}

/** The paths of nested directories grow with the square of their depth. */
function checkPathBytes(root: TreeNode): void {
  const directories = [{ node: root, length: 0 }];
  let total = 0;
  for (const directory of directories) {
    for (const [name, node] of directory.node.entries ?? []) {
      const length = directory.length + 1 + name.length;
      total += length;
      if (node.entries !== undefined) directories.push({ node, length });
    }
  }
  if (total > MAX_PATHS_MIB * 2 ** 20)
    throw new InputError(`The tree's paths add up to more than the limit of ${MAX_PATHS_MIB} MiB. Leave out --tree.`);
}
