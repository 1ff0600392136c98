/**
 * JBD2's state. The protocol is in five files:
 *
 *   handles.ts      a call joins the running transaction, with log space reserved, and changes cached blocks
 *   commit.ts       the running transaction closes and goes to the log, while the next one runs
 *   checkpoint.ts   committed blocks go home, and their log space is freed
 *   abort.ts        after a failed write, nothing more goes to the disk
 *   replay.ts       after a crash, committed transactions are copied home
 *
 * The log is a ring:  | superblock: tail | ... | revokes, descriptor, copies, commit | revokes, descriptor, ...
 */
import type { Block, BlockNumber } from '../disk/block.ts';
import type { Device } from '../disk/device.ts';
import type { DiskWrite, WriteRole } from '../disk/trace.ts';
import { invariant } from '../sim/errors.ts';
import { Lock } from '../sim/lock.ts';
import { type Scheduler, type Task, WaitQueue } from '../sim/scheduler.ts';
import { BlockCache, type CachedBlock } from './cache.ts';
import { Counters } from './counters.ts';
import type { LogPosition, TransactionId } from './layout.ts';
import type { LogFormat } from './log-format.ts';
import type { Rules } from './rules.ts';
import { parseJournalSuperblock, withErrno, withFeatures, withTail } from './superblock.ts';
import { Transaction } from './transaction.ts';

export interface JournalOptions {
  /** Send flushes and FUA writes. */
  readonly barrier: boolean;
  readonly checksum: 'none' | 'v1' | 'v3';
  readonly asyncCommit: boolean;
  /** xv6: one transaction at a time, calls wait during a commit, and blocks go home at once. */
  readonly style: 'ext3' | 'xv6';
  readonly rules: Rules;
  readonly commitMicros: number;
  /** Also commit as soon as this many handles have stopped, or after every handle. */
  readonly commitAfterHandle?: number | 'every';
  /** The time of day when the virtual clock reads 0. */
  readonly epochSeconds: number;
}

/** The device block of each log position. */
export type LogBlocks = ArrayLike<BlockNumber>;

export class Journal {
  readonly cache: BlockCache;
  readonly counters = new Counters();
  readonly format: LogFormat;
  /** The most credits in one transaction: a third of the log. */
  readonly maxCredits: number;

  running: Transaction;
  committing: Transaction | undefined = undefined;
  /** Oldest first. */
  readonly awaitingCheckpoint: Transaction[] = [];
  lastCommitted: TransactionId;
  /** Journaled blocks whose cached content is not at home. */
  readonly dirty = new Set<CachedBlock>();
  handlesStopped = 0;

  head: LogPosition;
  /** Ring blocks that are neither in use nor set aside. */
  freeLogBlocks: number;
  /** The superblock on disk says that there is nothing to replay. */
  markedEmpty = true;
  isAborted = false;

  /** Woken when a transaction opens, drains or commits. */
  readonly changed = new WaitQueue();
  readonly commitWanted = new WaitQueue();
  /** Held to move the tail. */
  readonly checkpointLock = new Lock();
  /**
   * Told of blocks whose free has committed. It is no callback, because V8 allocates a closure that is assigned to a
   * property as an old object, which would keep the whole mount alive until the next full collection.
   */
  allocator: { reuse(blocks: readonly BlockNumber[]): void } | undefined = undefined;

  private superblock: Block;
  private readonly first: LogPosition;
  private readonly length: number;

  /** Set during `together`, with the transaction whose commit was put off. */
  private joined: { due?: Transaction } | undefined = undefined;

  /** The log must be empty: recovery comes first. */
  constructor(
    readonly scheduler: Scheduler,
    readonly device: Device,
    readonly logBlocks: LogBlocks,
    readonly options: JournalOptions,
  ) {
    this.cache = new BlockCache(device);
    this.superblock = withFeatures(device.read(logBlocks[0]), options.checksum, options.asyncCommit);
    const parsed = this.superblock.parse(parseJournalSuperblock);
    invariant(!('problem' in parsed) && parsed.start === 0, 'opened a journal that needs recovery');
    this.format = parsed.format;
    this.first = parsed.first;
    this.length = parsed.length;
    this.head = parsed.first;
    this.freeLogBlocks = this.ringBlocks;
    this.maxCredits = Math.floor(parsed.length / 3);
    this.running = new Transaction(parsed.sequence);
    this.lastCommitted = parsed.sequence - 1;
  }

  get ringBlocks(): number {
    return this.length - this.first;
  }

  get nowSeconds(): number {
    return this.options.epochSeconds + Math.floor(this.scheduler.nowMicros / 1e6);
  }

  /** The transaction that holds the latest change, committed or not. */
  get latest(): TransactionId {
    return this.running.started ? this.running.id : this.running.id - 1;
  }

  after(position: LogPosition, blocks: number): LogPosition {
    return this.first + ((position - this.first + blocks) % this.ringBlocks);
  }

  requestCommit(id: TransactionId): void {
    if (id !== this.running.id || !this.running.started) return;
    this.running.commitRequested = true;
    this.commitWanted.wakeAll();
  }

  *commitAndWait(id: TransactionId): Task {
    this.requestCommit(id);
    while (this.lastCommitted < id) yield this.changed;
  }

  /** Runs a task whose handles are to commit together. Only a lack of space can then commit a part of it. */
  *together<Result>(task: Task<Result>): Task<Result> {
    while (this.running.commitRequested) yield this.commitAndWait(this.running.id);
    const joined: { due?: Transaction } = {};
    this.joined = joined;
    const result = yield* task;
    this.joined = undefined;
    if (joined.due === this.running) {
      this.running.locked = true;
      this.requestCommit(this.running.id);
    }
    return result;
  }

  /** Whether a commit that nobody waits for has to come later, at the end of `together`. */
  putsOffCommit(transaction: Transaction): boolean {
    if (this.joined === undefined || transaction !== this.running) return false;
    this.joined.due = transaction;
    return true;
  }

  /** Whether the commit of this transaction will flush writes that have completed by now. */
  willFlush(id: TransactionId): boolean {
    return id === this.running.id || (id === this.committing?.id && !this.committing.flushSent);
  }

  *flush(): Task {
    if (this.options.barrier) yield this.device.flush();
  }

  submitTail(start: LogPosition, sequence: TransactionId, fua: boolean): DiskWrite {
    this.superblock = withTail(this.superblock, start, sequence);
    this.markedEmpty = start === 0;
    return this.submitSuperblock(fua);
  }

  submitErrno(errno: number): DiskWrite {
    this.superblock = withErrno(this.superblock, errno);
    return this.submitSuperblock(true);
  }

  /** All that the journal writes goes through here. */
  submit(block: BlockNumber, data: Block, role: WriteRole, fua = false): DiskWrite {
    const write = this.device.submit(block, data, role, fua);
    write.fails = this.device.journalWrites.fails(role);
    return write;
  }

  private submitSuperblock(fua: boolean): DiskWrite {
    return this.submit(this.logBlocks[0], this.superblock, { kind: 'journal-superblock' }, fua && this.options.barrier);
  }
}
