import { allocateBytes, type Block, getLe16, getLe32, setLe16, setLe32 } from '../disk/block.ts';
import type { CachedBlock } from '../journal/cache.ts';
import type { TransactionId } from '../journal/layout.ts';
import { Lock } from '../sim/lock.ts';
import type { NodeType, Stat } from './calls.ts';
import { encodeText } from './directory-block.ts';
import {
  FILE_TYPES,
  type FileBlock,
  INLINE_TARGET_BYTES,
  INODE,
  INODE_FLAG,
  type InodeNumber,
  MODE_PERMISSION_MASK,
} from './layout.ts';

const CONTENT_NAMES: Record<NodeType, string> = { file: 'data of', dir: 'directory', symlink: 'symlink' };

/** An inode in memory. Its on-disk fields change only inside a handle, which then stores them. */
export class Inode {
  /** 0 until the call that creates it has allocated one. That call holds the lock. */
  number: InodeNumber = 0;
  mode = 0;
  uid = 0;
  gid = 0;
  atime = 0;
  ctime = 0;
  mtime = 0;
  dtime = 0;
  links = 0;
  sectors = 0;
  /** Behind `size` while writes await delayed allocation. */
  diskSize = 0;
  flags = 0;
  generation = 0;
  /** For a program, the number of the file's set of extended attributes. */
  version = 0;
  /** The top of its block map, as on disk. */
  readonly root = allocateBytes(INLINE_TARGET_BYTES);

  size = 0;
  readonly lock = new Lock();
  /** Open files that refer to it. */
  openCount = 0;
  evicted = false;
  /** The last transaction that changed it, and the last that changed its size or block map. */
  changedIn: TransactionId = -1;
  layoutChangedIn: TransactionId = -1;

  /** A directory's names, read on first use. Lookups go by these, without locks. */
  children: Map<string, Inode> | undefined = undefined;
  parent: Inode = this;
  /** A symlink's. */
  target = '';

  /** Unjournaled data that is dirty or on its way to the disk. */
  readonly dirtyData = new Set<CachedBlock>();
  /** Data in unwritten blocks, which a crash would leave as zeros. */
  readonly unconverted = new Map<FileBlock, CachedBlock>();
  /** Data that has space claimed for it, but no block yet. */
  readonly delayed = new Map<FileBlock, Block>();
  /** The blocks, indirect ones included, that are claimed for `delayed`. See `BlockMap.addMissing`. */
  readonly claimed = new Set<number>();
  /** Truncated to zero since it was last closed. */
  flushOnClose = false;
  readonly blockLabel: string;

  constructor(
    /** Locks are taken in this order. */
    readonly serial: number,
    readonly type: NodeType,
    /** The name under which it was first seen, to label its blocks. */
    readonly path: string,
  ) {
    this.blockLabel = `${CONTENT_NAMES[type]} ${path}`;
  }

  get hasInlineTarget(): boolean {
    return this.type === 'symlink' && this.diskSize < INLINE_TARGET_BYTES;
  }

  get hasExtents(): boolean {
    return (this.flags & INODE_FLAG.extents) !== 0;
  }

  get mapLabel(): string {
    return `${this.hasExtents ? 'extent' : 'indirect'} block of ${this.path}`;
  }

  stat(): Stat {
    const { type, number, links, size, sectors, mode, uid, gid, atime, mtime, ctime } = this;
    return { type, inode: number, links, size, sectors, mode, uid, gid, atime, mtime, ctime };
  }

  load(bytes: Uint8Array, at: number): void {
    this.mode = getLe16(bytes, at + INODE.mode) & MODE_PERMISSION_MASK;
    this.uid = getLe16(bytes, at + INODE.uid) + getLe16(bytes, at + INODE.uidHigh) * 0x10000;
    this.gid = getLe16(bytes, at + INODE.gid) + getLe16(bytes, at + INODE.gidHigh) * 0x10000;
    this.atime = getLe32(bytes, at + INODE.atime) | 0;
    this.ctime = getLe32(bytes, at + INODE.ctime) | 0;
    this.mtime = getLe32(bytes, at + INODE.mtime) | 0;
    this.links = getLe16(bytes, at + INODE.links);
    this.sectors = getLe32(bytes, at + INODE.sectors);
    this.flags = getLe32(bytes, at + INODE.flags);
    this.version = getLe32(bytes, at + INODE.version);
    this.generation = getLe32(bytes, at + INODE.generation);
    this.diskSize = getLe32(bytes, at + INODE.size) + getLe32(bytes, at + INODE.sizeHigh) * 2 ** 32;
    this.size = this.diskSize;
    if (!this.hasInlineTarget)
      this.root.set(bytes.subarray(at + INODE.pointers, at + INODE.pointers + this.root.length));
  }

  store(bytes: Uint8Array, at: number): void {
    setLe16(bytes, at + INODE.mode, FILE_TYPES[this.type].mode | this.mode);
    setLe16(bytes, at + INODE.uid, this.uid);
    setLe16(bytes, at + INODE.uidHigh, this.uid >>> 16);
    setLe16(bytes, at + INODE.gid, this.gid);
    setLe16(bytes, at + INODE.gidHigh, this.gid >>> 16);
    setLe32(bytes, at + INODE.atime, this.atime);
    setLe32(bytes, at + INODE.ctime, this.ctime);
    setLe32(bytes, at + INODE.mtime, this.mtime);
    setLe32(bytes, at + INODE.dtime, this.dtime);
    setLe16(bytes, at + INODE.links, this.links);
    setLe32(bytes, at + INODE.sectors, this.sectors);
    setLe32(bytes, at + INODE.size, this.diskSize);
    setLe32(bytes, at + INODE.sizeHigh, Math.floor(this.diskSize / 2 ** 32));
    setLe32(bytes, at + INODE.flags, this.flags);
    setLe32(bytes, at + INODE.version, this.version);
    setLe32(bytes, at + INODE.generation, this.generation);
    bytes.set(this.root, at + INODE.pointers);
    if (this.hasInlineTarget) bytes.set(encodeText(this.target), at + INODE.pointers);
  }
}
