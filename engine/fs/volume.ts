import { getLe16, setLe16 } from '../disk/block.ts';
import type { BlockCache, CachedBlock } from '../journal/cache.ts';
import { type Handle, startHandle } from '../journal/handles.ts';
import type { Journal, JournalOptions } from '../journal/journal.ts';
import type { TransactionId } from '../journal/layout.ts';
import { invariant } from '../sim/errors.ts';
import type { Random } from '../sim/random.ts';
import { type Task, WaitQueue } from '../sim/scheduler.ts';
import { Allocator } from './allocator.ts';
import type { BlockMap, BlockStore } from './block-map.ts';
import { type DataOptions, type Errno, failure, maxFileBytes, type NodeType, type Result } from './calls.ts';
import { type Checksums, checksumsOf } from './checksums.ts';
import { decodeText } from './directory-block.ts';
import { ExtentMap } from './extent-map.ts';
import type { Geometry } from './geometry.ts';
import { IndirectMap } from './indirect-map.ts';
import { Inode } from './inode.ts';
import { type FileBlock, fileTypeOf, INODE, INODE_EXTRA_BYTES, type InodeNumber, ROOT_INODE } from './layout.ts';

export interface MountOptions extends DataOptions, JournalOptions {
  /** How long dirty blocks stay in the cache before background writeback gets to them. */
  readonly writebackMicros: number;
  /** Each page is marked written by itself and in this order, as where free space is scattered and each is a request. */
  readonly convertPages?: 'forwards' | 'backwards';
  /** Background writeback allocates so many pages of a file in a round, from its first delayed one. By default, all. */
  readonly writebackPages?: number;
  /** With data=writeback, a file's freed blocks are given out again before their free commits. */
  readonly reuseEarly: boolean;
  /** Whether the nth page that gets unwritten blocks is so slow that it is marked written only once a call waits for it. */
  readonly isSlowPage: (page: number) => boolean;
  /** A sync of a range raises the size on disk only for pages that have no block yet, as Linux's bug sync-past-size has it. */
  readonly leavesSizeAtSync?: boolean;
  /** Owns new files. */
  readonly owner?: { readonly uid: number; readonly gid: number };
  /** The `i_version` of new files. */
  readonly firstVersion?: number;
  /** The bytes of a write never change afterwards, so a new block that they fill need not be a copy of them. */
  readonly borrowsData?: boolean;
}

/** What all calls on a mounted file system share. */
export class Volume implements BlockStore {
  readonly cache: BlockCache;
  readonly allocator: Allocator;
  readonly blockSize: number;
  readonly maxFileBytes: number;
  readonly checksums: Checksums;
  readonly map: BlockMap;
  /** The same map, where it has unwritten blocks. */
  readonly extents: ExtentMap | undefined;
  readonly root: Inode;
  /** The orphan list, head first. */
  readonly orphans: Inode[] = [];
  /** Files with dirty, delayed or unconverted data. */
  readonly dirtyInodes = new Set<Inode>();
  /** Woken whenever something is dirtied. */
  readonly dirtied = new WaitQueue();
  /** The pages that got unwritten blocks so far, and the blocks of the slow ones. */
  unwrittenPages = 0;
  readonly slowBlocks = new WeakSet<CachedBlock>();
  private readonly loaded = new Map<InodeNumber, Inode>();
  private serials = 0;

  constructor(
    readonly geometry: Geometry,
    readonly journal: Journal,
    readonly options: MountOptions,
    readonly random: Random,
  ) {
    this.cache = journal.cache;
    this.allocator = new Allocator(geometry, journal);
    this.blockSize = geometry.blockSize;
    this.maxFileBytes = maxFileBytes({ fs: geometry.hasExtents ? 'ext4' : 'ext3', blockSize: geometry.blockSize });
    this.checksums = checksumsOf(geometry);
    this.extents = geometry.hasExtents ? new ExtentMap(this) : undefined;
    this.map = this.extents ?? new IndirectMap(this);
    this.root = this.loadInode(ROOT_INODE, '/');
  }

  blockIndex(offset: number): FileBlock {
    return Math.floor(offset / this.blockSize);
  }

  /** For an inode that was there at mount. One created since is reached through its directory's `children`. */
  loadInode(number: InodeNumber, path: string): Inode {
    let inode = this.loaded.get(number);
    if (inode !== undefined) return inode;
    const { bytes } = this.allocator.inodeBlock(number);
    const at = this.geometry.inodeOffset(number);
    const type = fileTypeOf(getLe16(bytes, at + INODE.mode));
    invariant(type === 'file' || type === 'dir' || type === 'symlink', 'a mounted directory names a bad inode');
    inode = new Inode(this.serials++, type, path);
    inode.number = number;
    inode.load(bytes, at);
    if (inode.hasInlineTarget) inode.target = decodeText(bytes, at + INODE.pointers, inode.size);
    else if (type === 'symlink') {
      inode.target = decodeText(this.cache.get(this.map.find(inode, 0), inode.blockLabel).bytes, 0, inode.size);
    }
    this.loaded.set(number, inode);
    return inode;
  }

  /** A new inode, locked, with no number yet. */
  newInode(type: NodeType, path: string, mode: number): Inode {
    const inode = new Inode(this.serials++, type, path);
    inode.lock.tryAcquire();
    inode.mode = mode;
    inode.uid = this.options.owner?.uid ?? 0;
    inode.gid = this.options.owner?.gid ?? 0;
    inode.version = this.options.firstVersion ?? 0;
    inode.atime = inode.ctime = inode.mtime = this.journal.nowSeconds;
    // Only checksums depend on it. They then differ from those of the inode's earlier lives.
    if (this.geometry.hasChecksums) inode.generation = inode.ctime + inode.serial;
    return inode;
  }

  /** Copies an inode into its table block. `layout` means a change that fdatasync must also wait for. */
  store(handle: Handle, inode: Inode, change: 'layout' | 'attributes'): void {
    const bytes = handle.modify(this.allocator.inodeBlock(inode.number));
    const at = this.geometry.inodeOffset(inode.number);
    inode.store(bytes, at);
    if (this.geometry.fields.inodeSize > INODE.bytes) setLe16(bytes, at + INODE.extraSize, INODE_EXTRA_BYTES);
    this.checksums.sealInode(bytes.subarray(at), inode.number);
    inode.changedIn = Math.max(inode.changedIn, handle.transaction.id);
    if (change === 'layout') inode.layoutChangedIn = inode.changedIn;
  }
}

/** One call under way, or without `onEffect`, one round of background work. */
export class Context {
  private lastTransaction: TransactionId | undefined = undefined;
  private transactions = 0;
  private metCommit = false;

  constructor(
    readonly volume: Volume,
    private readonly onEffect?: () => void,
  ) {}

  /** To be called at the moment when a step of the call takes effect. The oracles use it as a hint, and verify it. */
  takeEffect(): void {
    this.onEffect?.();
  }

  *start(credits: number): Task<Handle> {
    const { allocator, journal } = this.volume;
    while (allocator.isReserveLow && allocator.hasDeferred) yield journal.commitAndWait(journal.latest);
    const handle = yield* startHandle(journal, credits);
    if (this.onEffect !== undefined) this.count(handle.transaction.id);
    this.volume.dirtied.wakeAll();
    return handle;
  }

  fail(errno: Errno): Result {
    if (errno === 'ENOSPC') this.volume.journal.counters.enospc++;
    this.takeEffect();
    return failure(errno);
  }

  done(result: Result): Result {
    this.takeEffect();
    return result;
  }

  /** A call counts once, however many handles it takes. */
  private count(transaction: TransactionId): void {
    const { counters, committing } = this.volume.journal;
    if (committing !== undefined && !this.metCommit) {
      this.metCommit = true;
      counters.callsDuringCommit++;
    }
    if (this.lastTransaction === transaction) return;
    this.lastTransaction = transaction;
    counters.callsInTransactions++;
    if (++this.transactions === 2) counters.spanningCalls++;
  }
}
