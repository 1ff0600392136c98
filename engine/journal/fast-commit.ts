/**
 * Fast commits are ext4's own records of changes made since the last full commit, kept in an area after the ring.
 * powercut does not replay them. It only finds out whether Linux would, so that they are never passed over.
 */
import { getLe16, getLe32 } from '../disk/block.ts';
import { FAST_COMMIT_HEAD, FAST_COMMIT_HEAD_TAG, type LogPosition, type TransactionId } from './layout.ts';
import type { JournalSuperblock } from './superblock.ts';

export const FAST_COMMITS_UNSUPPORTED = 'the journal holds fast_commit records, which powercut does not replay';

/** Where the records start, if the journal has room for any. Linux leaves the block right after the ring unused. */
export function fastCommitStart({ length, fastCommitBlocks }: JournalSuperblock): LogPosition | undefined {
  return fastCommitBlocks > 1 ? length + 1 : undefined;
}

/** The transaction that the records belong to, given their first block. They are stale once it has committed in full. */
export function fastCommitTransaction(bytes: Uint8Array): TransactionId | undefined {
  const isHead = getLe16(bytes, FAST_COMMIT_HEAD.tag) === FAST_COMMIT_HEAD_TAG;
  return isHead ? getLe32(bytes, FAST_COMMIT_HEAD.sequence) : undefined;
}
