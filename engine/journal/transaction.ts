import type { Block, BlockNumber } from '../disk/block.ts';
import type { DiskWrite } from '../disk/trace.ts';
import type { CachedBlock, Checkpoint } from './cache.ts';
import type { LogPosition, TransactionId } from './layout.ts';

/** A compound transaction: running, then committing, then awaiting checkpoint, then gone from the log. */
export class Transaction implements Checkpoint {
  /** The blocks to log. */
  readonly blocks = new Set<CachedBlock>();
  /** File data that must reach the disk before the commit block. */
  readonly orderedData = new Set<CachedBlock>();
  readonly revoked = new Set<BlockNumber>();
  /** Journaled blocks that it freed. Once it commits they need not go home. */
  readonly forgotten: CachedBlock[] = [];
  /** Blocks that become free for reuse when it commits. */
  readonly freed: BlockNumber[] = [];

  /** A handle has joined it, so there is something to commit. */
  started = false;
  openHandles = 0;
  /** Credits used, plus those that open handles may still use. */
  credits = 0;
  /** Log blocks set aside for it. */
  logBlocks = 0;
  commitRequested = false;
  /** No new handle may join. */
  locked = false;

  /** `blocks` as they were when its last handle stopped. */
  snapshot: Block[] = [];
  logStart: LogPosition | undefined = undefined;
  /** Its commit has sent its flush, so data written from now on is not covered. */
  flushSent = false;

  readonly notHome = new Set<CachedBlock>();
  readonly homeWrites: DiskWrite[] = [];

  constructor(readonly id: TransactionId) {}
}
