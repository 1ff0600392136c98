import type { BlockNumber } from '../disk/block.ts';
import { invariant, Stuck } from '../sim/errors.ts';
import type { Task } from '../sim/scheduler.ts';
import type { CachedBlock } from './cache.ts';
import { makeRoom } from './checkpoint.ts';
import type { Journal } from './journal.ts';
import type { Transaction } from './transaction.ts';

/**
 * Joins the running transaction, with room for `credits` blocks or revokes.
 * The caller may hold inode locks, but must take none and start no other handle until it stops this one.
 */
export function* startHandle(journal: Journal, credits: number): Task<Handle> {
  invariant(credits <= journal.maxCredits, 'one handle needs more than a transaction may hold');
  const { options, counters } = journal;
  // A commit cannot wait for a checkpoint, because it may hold the very blocks that have to go home.
  // So the space for a full transaction is secured before its first block changes.
  const reserves = options.rules.holds('reservation');
  const fullFootprint = journal.format.footprint(journal.maxCredits, journal.maxCredits);
  yield;
  for (;;) {
    const { running } = journal;
    if (running.locked || (options.style === 'xv6' && journal.committing !== undefined)) {
      yield journal.changed;
    } else if (reserves && running.credits + credits > journal.maxCredits) {
      journal.requestCommit(running.id);
      yield journal.changed;
    } else if (reserves && !journal.isAborted && !running.started && journal.freeLogBlocks < fullFootprint) {
      counters.logSpaceWaits++;
      yield makeRoom(journal, fullFootprint);
    } else {
      break;
    }
  }
  const transaction = journal.running;
  if (!transaction.started) {
    transaction.started = true;
    transaction.logBlocks = reserves ? fullFootprint : 0;
    journal.freeLogBlocks -= transaction.logBlocks;
    journal.scheduler.after(options.commitMicros, () => {
      if (!transaction.commitRequested) counters.timedCommits++;
      if (!journal.putsOffCommit(transaction)) journal.requestCommit(transaction.id);
    });
  }
  transaction.openHandles++;
  transaction.credits += credits;
  return new Handle(journal, transaction, credits);
}

/** One atomic update. All that it changes commits together. */
export class Handle {
  constructor(
    private readonly journal: Journal,
    readonly transaction: Transaction,
    private credits: number,
  ) {}

  /** Adds a block to the transaction. Its bytes may be changed until the next yield. */
  modify(cached: CachedBlock): Uint8Array {
    const { journal, transaction } = this;
    if (!transaction.blocks.has(cached)) {
      this.useCredit();
      if (journal.committing?.blocks.has(cached)) journal.counters.snapshotCopies++;
      transaction.blocks.add(cached);
      // A revoke would also cancel this transaction's own copy.
      transaction.revoked.delete(cached.home);
      cached.heldBy = Math.max(cached.heldBy, transaction.id);
      journal.dirty.add(cached);
    } else if (cached.lastChange !== this) {
      journal.counters.writesAbsorbed++;
    }
    cached.lastChange = this;
    return cached.edit();
  }

  /** Has the commit write this unjournaled data first. */
  orderData(cached: CachedBlock): void {
    this.transaction.orderedData.add(cached);
  }

  /** Drops unjournaled data whose block is being freed. The committing transaction has submitted its own already. */
  discardData(cached: CachedBlock): void {
    this.transaction.orderedData.delete(cached);
    cached.dirtyData = false;
  }

  /** Drops a journaled block that is being freed. Older copies matter until this transaction commits. */
  forget(cached: CachedBlock): void {
    this.transaction.blocks.delete(cached);
    this.transaction.forgotten.push(cached);
    cached.heldBy = Math.max(cached.heldBy, this.transaction.id);
  }

  /** Keeps recovery from replaying the log's copies of a freed block. */
  revoke(home: BlockNumber): void {
    // The block may come back as unjournaled file data, which an old copy would overwrite.
    if (!this.journal.options.rules.holds('revoke')) return;
    this.useCredit();
    this.transaction.revoked.add(home);
  }

  stop(): void {
    const { journal, transaction } = this;
    const { commitAfterHandle, style } = journal.options;
    transaction.credits -= this.credits;
    transaction.openHandles--;
    journal.handlesStopped++;
    const forced = commitAfterHandle === 'every' || commitAfterHandle === journal.handlesStopped;
    if ((forced || (style === 'xv6' && transaction.openHandles === 0)) && !journal.putsOffCommit(transaction)) {
      transaction.locked = true;
      journal.requestCommit(transaction.id);
    }
    journal.changed.wakeAll();
  }

  private useCredit(): void {
    // Linux aborts the journal here, since the commit may no longer fit.
    if (this.credits-- <= 0) throw new Stuck('the log overflowed: a handle changed more blocks than it reserved');
  }
}
