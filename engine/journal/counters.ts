/** What one mount did. These are figures for reports; no verdict depends on them. */
export class Counters {
  logWraps = 0;
  escapes = 0;
  /** A handle started while another was open in the same transaction. */
  overlappingCalls = 0;
  /** A handle started while the previous transaction was committing. */
  callsDuringCommit = 0;
  /** A block was copied because the committing transaction holds its older version. */
  snapshotCopies = 0;
  logSpaceWaits = 0;
  /** Calls with handles in more than one transaction. */
  spanningCalls = 0;
  enospc = 0;
  transactions = 0;
  /** Each call counts once for each transaction that it joined. */
  callsInTransactions = 0;
  /** Changes to a block that needed no log write, or no home write, of their own. */
  writesAbsorbed = 0;
}
