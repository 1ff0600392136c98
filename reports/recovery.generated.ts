// Generated from reports/recovery.schema.json by `npm run types`. Do not edit.

/**
 * The result of powercut recover. Later releases may add fields.
 */
export interface RecoveryReport {
  formatVersion: 1;
  verdict: 'pass' | 'fail';
  /**
   * The partition that was read, if the input is a whole disk.
   */
  partition?: {
    /**
     * As Linux numbers it.
     */
    number: number;
    /**
     * In bytes, as is the size. Block numbers in this report count from here.
     */
    start: number;
    size: number;
    /**
     * Its name in a GPT, if it has one.
     */
    name?: string;
  };
  /**
   * Left out if the superblock is damaged.
   */
  fileSystem?: {
    blockSize: number;
    blocks: number;
    inodes: number;
    hasJournal: boolean;
  };
  totals: {
    /**
     * Those that were replayed.
     */
    transactions: number;
    blocksReplayed: number;
    revokedCopies: number;
    orphansDeleted: number;
    orphansTruncated: number;
    /**
     * Committed, but dropped because the needs_recovery flag is clear.
     */
    transactionsWiped?: number;
  };
  /**
   * At most the first 100 of each kind.
   */
  failures: {
    kind: 'recovery-failed' | 'corrupt' | 'leak';
    cause: string;
    message: string;
  }[];
  /**
   * With --journal: the transactions in the log, oldest first.
   */
  journal?: TransactionRow[];
  /**
   * With --tree: every path but the root, sorted. With damage, what could be reached.
   */
  tree?: TreeRow[];
  /**
   * Present if the image records an error. Orphans are then left alone.
   */
  recordedErrors?: {
    /**
     * The error bit of the superblock's s_state.
     */
    state: boolean;
    /**
     * The journal's s_errno; 0 for none.
     */
    errno: number;
  };
}
export interface TransactionRow {
  id: number;
  /**
   * A rejected transaction has a commit block, but fails a checksum. A wiped one committed, but the needs_recovery flag is clear.
   */
  state: 'replayed' | 'uncommitted' | 'rejected' | 'wiped';
  /**
   * Its first block's position in the log.
   */
  start: number;
  /**
   * The home of each log copy.
   */
  blocks: number[];
  escaped: number[];
  revoked: number[];
}
export interface TreeRow {
  path: string;
  type: 'file' | 'dir' | 'symlink' | 'char' | 'block' | 'fifo' | 'socket';
  nlink: number;
  size?: number;
  /**
   * Of a file's content. Null if its holes are too large to hash.
   */
  sha256?: string | null;
  target?: string;
}
