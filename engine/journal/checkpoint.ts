/** Checkpoints are lazy: a block goes home when its log space is needed, or when background writeback gets to it. */
import type { DiskWrite } from '../disk/trace.ts';
import type { Task } from '../sim/scheduler.ts';
import { abort, anyFailed } from './abort.ts';
import type { CachedBlock } from './cache.ts';
import type { Journal } from './journal.ts';
import type { LogPosition, TransactionId } from './layout.ts';
import type { Transaction } from './transaction.ts';

/** Checkpoints the oldest transactions until `blocks` are free, or another call has secured the running one's space. */
export function* makeRoom(journal: Journal, blocks: number): Task {
  yield journal.checkpointLock.acquire();
  while (!journal.isAborted && !journal.running.started && journal.freeLogBlocks < blocks) {
    const freedSome = yield* checkpoint(journal, blocks - journal.freeLogBlocks);
    // What is left belongs to the committing transaction, or waits for it.
    if (!freedSome) yield journal.commitAndWait(journal.latest);
  }
  journal.checkpointLock.release();
}

/** Empties the log. No uncommitted transaction may hold a block. */
export function* checkpointAll(journal: Journal): Task {
  yield journal.checkpointLock.acquire();
  yield checkpoint(journal, Number.POSITIVE_INFINITY);
  journal.checkpointLock.release();
}

/** For unmount: leaves nothing to replay. Everything must have committed. */
export function* markEmpty(journal: Journal): Task {
  yield checkpointAll(journal);
  if (!journal.isAborted) yield writeTail(journal, 0, journal.running.id);
}

/** Background writeback: sends home what may go, and waits for nothing. */
export function sendDirtyHome(journal: Journal): void {
  for (const cached of journal.dirty) sendHome(journal, cached);
}

/** How many of the oldest transactions have all their blocks at home, at least in the disk's cache. */
export function countCheckpointed(journal: Journal): number {
  const busy = journal.awaitingCheckpoint.findIndex(
    ({ notHome, homeWrites }) => notHome.size > 0 || homeWrites.some((write) => !write.completed),
  );
  return busy < 0 ? journal.awaitingCheckpoint.length : busy;
}

/** A commit's flush also covered these transactions' home writes. Moving the tail pays if it frees a quarter of the log. */
export function* moveTailAfterCommit(journal: Journal, checkpointed: readonly Transaction[]): Task {
  // Transactions leave the log oldest first.
  const oldest = checkpointed.indexOf(journal.awaitingCheckpoint[0]);
  const stillLogged = oldest < 0 ? [] : checkpointed.slice(oldest);
  if (logBlocksOf(stillLogged) < journal.ringBlocks / 4 || !journal.checkpointLock.tryAcquire()) return;
  yield moveTail(journal, stillLogged.length);
  journal.checkpointLock.release();
}

/** Tries to free `wanted` log blocks, and says whether it freed any. The caller holds the checkpoint lock. */
function* checkpoint(journal: Journal, wanted: number): Task<boolean> {
  const { rules } = journal.options;
  const homeWrites: DiskWrite[] = [];
  let count = 0;
  let freed = 0;
  for (const transaction of journal.awaitingCheckpoint) {
    // Until a block is home, its log copy is the only one that a crash would leave.
    if (rules.holds('log-freeing')) {
      if (freed < wanted) for (const cached of transaction.notHome) sendHome(journal, cached);
      if (transaction.notHome.size > 0) break;
    }
    homeWrites.push(...transaction.homeWrites);
    freed += transaction.logBlocks;
    count++;
  }
  if (count === 0) return false;
  yield journal.device.wait(homeWrites);
  // Completed is not durable: the new tail could reach the medium before the home writes do.
  if (rules.holds('checkpoint-flush')) yield journal.flush();
  yield moveTail(journal, count);
  return true;
}

function sendHome(journal: Journal, cached: CachedBlock): void {
  // The cache holds uncommitted changes, which a crash could leave half done with no log copy to finish them.
  if (cached.heldBy > journal.lastCommitted && journal.options.rules.holds('write-ahead')) return;
  if (journal.isAborted) return;
  const write = journal.submit(cached.home, cached.snapshot(), { kind: 'metadata', of: cached.label });
  journal.dirty.delete(cached);
  if (cached.loggedIn?.notHome.delete(cached)) cached.loggedIn.homeWrites.push(write);
}

/** Drops the oldest transactions. Their space is reused only after the new tail is durable. */
function* moveTail(journal: Journal, count: number): Task {
  const hasFailed = journal.awaitingCheckpoint.some(({ homeWrites }) => anyFailed(homeWrites));
  // A block that did not get home has its only good copy in the log.
  if (hasFailed && journal.options.rules.holds('checkpoint-error')) yield abort(journal);
  if (journal.isAborted) return;
  const dropped = journal.awaitingCheckpoint.splice(0, count);
  const last = dropped[count - 1];
  const start = journal.after(last.logStart ?? journal.head, last.logBlocks);
  yield writeTail(journal, start, last.id + 1);
  journal.freeLogBlocks += logBlocksOf(dropped);
}

function* writeTail(journal: Journal, start: LogPosition, sequence: TransactionId): Task {
  const writes = [journal.submitTail(start, sequence, true)];
  yield journal.device.wait(writes);
  if (anyFailed(writes)) yield abort(journal);
}

function logBlocksOf(transactions: readonly Transaction[]): number {
  return transactions.reduce((sum, transaction) => sum + transaction.logBlocks, 0);
}
