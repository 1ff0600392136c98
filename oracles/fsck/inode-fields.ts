/** The checks of an inode that need only its own bytes, and so run once for each version of its block. */
import { getLe16, getLe32 } from '../../engine/disk/block.ts';
import { type FileType, INODE, INODE_FLAG } from '../../engine/fs/layout.ts';
import { extraSpaceProblem } from './attributes.ts';

/** The first thing wrong with the inode at `at`, to follow "has". It means nothing for a free or a reserved inode. */
export function fieldProblem(
  bytes: Uint8Array,
  at: number,
  inodeSize: number,
  type: FileType | undefined,
): string | undefined {
  const isLocked = getLe32(bytes, at + INODE.flags) & (INODE_FLAG.immutable | INODE_FLAG.appendOnly);
  if (isLocked && type !== 'file' && type !== 'dir') return 'a flag that only files and directories can have';
  if (getLe32(bytes, at + INODE.fragment) !== 0) return 'a fragment address';
  if (getLe16(bytes, at + INODE.sectorsHigh) !== 0) return 'high bits in its count of sectors';
  if (getLe16(bytes, at + INODE.xattrBlockHigh) !== 0) return "high bits in its attribute block's number";
  return inodeSize > INODE.bytes ? extraSpaceProblem(bytes.subarray(at, at + inodeSize)) : undefined;
}
