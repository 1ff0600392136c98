/** The checks of an inode that need only its own bytes, and so run once for each version of its block. */
import { getLe32 } from '../../engine/disk/block.ts';
import { type FileType, INLINE_TARGET_BYTES, INODE, INODE_FLAG } from '../../engine/fs/layout.ts';
import { extraSpaceProblem } from './attributes.ts';

/** The first thing wrong with the inode at `at`, to follow "has". It means nothing for a free or a reserved inode. */
export function fieldProblem(
  bytes: Uint8Array,
  at: number,
  inodeSize: number,
  type: FileType | undefined,
): string | undefined {
  const flags = getLe32(bytes, at + INODE.flags);
  const isLocked = flags & (INODE_FLAG.immutable | INODE_FLAG.appendOnly);
  if (isLocked && type !== 'file' && type !== 'dir') return 'a flag that only files and directories can have';
  const isShortLink = type === 'symlink' && getLe32(bytes, at + INODE.size) < INLINE_TARGET_BYTES;
  const hasContent = type === 'file' || type === 'dir' || type === 'symlink';
  if (flags & INODE_FLAG.extents && (isShortLink || !hasContent || flags & INODE_FLAG.inlineData))
    return 'the extents flag, but can have no blocks';
  if (flags & INODE_FLAG.inlineData && !hasContent) return 'the inline data flag, but can have no content';
  if (getLe32(bytes, at + INODE.fragment) !== 0) return 'a fragment address';
  return inodeSize > INODE.bytes ? extraSpaceProblem(bytes.subarray(at, at + inodeSize)) : undefined;
}
