/** ext3's on-disk layout. Integers are little-endian; offsets are in bytes. */
import type { Unit } from '../disk/block.ts';

export type InodeNumber = Unit<'inode number'>;

/** A block's index within its file. */
export type FileBlock = Unit<'file block'>;

export const EXT_MAGIC = 0xef53;

/** The superblock's place on the device, whatever the block size. */
export const SUPERBLOCK_START = 1024;
export const SUPERBLOCK_BYTES = 1024;

export const SUPERBLOCK = {
  inodeCount: 0x00,
  blockCount: 0x04,
  reservedBlocks: 0x08,
  freeBlocks: 0x0c,
  freeInodes: 0x10,
  firstDataBlock: 0x14,
  logBlockSize: 0x18,
  logClusterSize: 0x1c,
  blocksPerGroup: 0x20,
  clustersPerGroup: 0x24,
  inodesPerGroup: 0x28,
  mountTime: 0x2c,
  writeTime: 0x30,
  mountCount: 0x34,
  maxMountCount: 0x36,
  magic: 0x38,
  state: 0x3a,
  errors: 0x3c,
  lastCheck: 0x40,
  revision: 0x4c,
  firstInode: 0x54,
  inodeSize: 0x58,
  groupNumber: 0x5a,
  compat: 0x5c,
  incompat: 0x60,
  roCompat: 0x64,
  uuid: 0x68,
  reservedDescriptorBlocks: 0xce,
  journalUuid: 0xd0,
  journalInode: 0xe0,
  journalDevice: 0xe4,
  lastOrphan: 0xe8,
  hashSeed: 0xec,
  journalBackupType: 0xfd,
  mkfsTime: 0x108,
  /** The journal inode's block pointers, then the high and low words of its size. */
  journalBackup: 0x10c,
  minExtraSize: 0x15c,
  wantedExtraSize: 0x15e,
  flags: 0x160,
  logGroupsPerFlex: 0x174,
} as const;

export const SUPERBLOCK_FLAG = { signedHash: 0x1, unsignedHash: 0x2 } as const;
export const STATE = { valid: 1, errors: 2 } as const;
export const ON_ERRORS_CONTINUE = 1;
export const JOURNAL_BACKUP_BLOCKS = 1;

export const COMPAT = { imagicInodes: 0x2, hasJournal: 0x4, extAttr: 0x8, resizeInode: 0x10, dirIndex: 0x20 } as const;
export const INCOMPAT = { filetype: 0x2, needsRecovery: 0x4 } as const;
export const RO_COMPAT = { sparseSuper: 0x1, largeFile: 0x2, extraIsize: 0x40 } as const;

export const GROUP = {
  blockBitmap: 0,
  inodeBitmap: 4,
  inodeTable: 8,
  freeBlocks: 12,
  freeInodes: 14,
  directories: 16,
  bytes: 32,
} as const;

export const INODE = {
  mode: 0x00,
  uid: 0x02,
  size: 0x04,
  atime: 0x08,
  ctime: 0x0c,
  mtime: 0x10,
  /** The deletion time, or the next inode of the orphan list. */
  dtime: 0x14,
  gid: 0x18,
  links: 0x1a,
  sectors: 0x1c,
  flags: 0x20,
  pointers: 0x28,
  xattrBlock: 0x68,
  sizeHigh: 0x6c,
  fragment: 0x70,
  sectorsHigh: 0x74,
  xattrBlockHigh: 0x76,
  uidHigh: 0x78,
  gidHigh: 0x7a,
  bytes: 128,
  /** Only in larger inodes: how many bytes of further fields start here. Attributes may follow them. */
  extraSize: 0x80,
} as const;

export const INODE_FLAG = {
  immutable: 0x10,
  appendOnly: 0x20,
  encrypted: 0x800,
  indexed: 0x1000,
  imagic: 0x2000,
  extents: 0x80000,
  inlineData: 0x10000000,
  casefold: 0x40000000,
} as const;

export const BAD_BLOCKS_INODE = 1;
export const ROOT_INODE = 2;
export const RESIZE_INODE = 7;
export const JOURNAL_INODE = 8;
export const FIRST_INODE = 11;

export const DIRECT_POINTERS = 12;
/** The direct ones, then a single, a double and a triple indirect one. */
export const POINTERS = 15;
/** A shorter symlink target lives in the pointers' place. */
export const INLINE_TARGET_BYTES = POINTERS * 4;

export const MODE_TYPE_MASK = 0o170000;
export const MODE_PERMISSION_MASK = 0o7777;
export const MODE_BIT = { setUid: 0o4000, setGid: 0o2000, groupExecute: 0o010 } as const;

export const FILE_TYPES = {
  file: { mode: 0o100000, entry: 1 },
  dir: { mode: 0o040000, entry: 2 },
  char: { mode: 0o020000, entry: 3 },
  block: { mode: 0o060000, entry: 4 },
  fifo: { mode: 0o010000, entry: 5 },
  socket: { mode: 0o140000, entry: 6 },
  symlink: { mode: 0o120000, entry: 7 },
} as const;

export type FileType = keyof typeof FILE_TYPES;

const TYPE_BY_MODE = new Map<number, FileType>(
  Object.entries(FILE_TYPES).map(([type, { mode }]) => [mode, type as FileType]),
);

export function fileTypeOf(mode: number): FileType | undefined {
  return TYPE_BY_MODE.get(mode & MODE_TYPE_MASK);
}

export const DIRENT = { inode: 0, recordLength: 4, nameLength: 6, fileType: 7, name: 8 } as const;

export function direntBytes(nameBytes: number): number {
  return (DIRENT.name + nameBytes + 3) & ~3;
}

/** Block 0 of a hashed directory. `parent` is the record of "..", and the rest lies in its slack. */
export const HTREE_ROOT = {
  parent: 12,
  reserved: 24,
  hashVersion: 28,
  infoLength: 29,
  levels: 30,
  flags: 31,
  table: 32,
} as const;
export const HTREE_NODE = { table: 8 } as const;
/** A table's first entry has the limit and the count in the place of a hash. */
export const HTREE_ENTRY = { hash: 0, limit: 0, count: 2, block: 4, bytes: 8 } as const;
export const HTREE_BLOCK_MASK = 0x0fffffff;
export const HTREE_FLAG_INCOMPATIBLE = 0x1;
export const HASH_VERSION = { legacy: 0, halfMd4: 1, tea: 2 } as const;

export const XATTR = { magic: 0, references: 4, blocks: 8, entries: 32 } as const;
export const XATTR_ENTRY = {
  nameLength: 0,
  namespace: 1,
  valueOffset: 2,
  valueInode: 4,
  valueSize: 8,
  hash: 12,
  name: 16,
} as const;
export const XATTR_MAGIC = 0xea020000;
