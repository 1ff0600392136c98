/** The on-disk layout of ext3 and ext4. Integers are little-endian; offsets are in bytes. */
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
  hashVersion: 0xfc,
  journalBackupType: 0xfd,
  descriptorBytes: 0xfe,
  firstMetaGroup: 0x104,
  mkfsTime: 0x108,
  /** The journal inode's block pointers, then the high and low words of its size. */
  journalBackup: 0x10c,
  blockCountHigh: 0x150,
  reservedBlocksHigh: 0x154,
  freeBlocksHigh: 0x158,
  minExtraSize: 0x15c,
  wantedExtraSize: 0x15e,
  flags: 0x160,
  logGroupsPerFlex: 0x174,
  checksumType: 0x175,
  checksumSeed: 0x270,
  orphanFileInode: 0x280,
  checksum: 0x3fc,
} as const;

export const SUPERBLOCK_FLAG = { signedHash: 0x1, unsignedHash: 0x2 } as const;
export const STATE = { valid: 1, errors: 2 } as const;
export const ON_ERRORS_CONTINUE = 1;
export const JOURNAL_BACKUP_BLOCKS = 1;
export const CHECKSUM_TYPE_CRC32C = 1;

export const COMPAT = {
  imagicInodes: 0x2,
  hasJournal: 0x4,
  extAttr: 0x8,
  resizeInode: 0x10,
  dirIndex: 0x20,
  fastCommit: 0x400,
  orphanFile: 0x1000,
} as const;
export const INCOMPAT = {
  filetype: 0x2,
  needsRecovery: 0x4,
  metaGroups: 0x10,
  extents: 0x40,
  wide: 0x80,
  flexGroups: 0x200,
  checksumSeed: 0x2000,
  inlineData: 0x8000,
} as const;
export const RO_COMPAT = {
  sparseSuper: 0x1,
  largeFile: 0x2,
  hugeFile: 0x8,
  /** uninit_bg */
  descriptorChecksums: 0x10,
  dirNlink: 0x20,
  extraIsize: 0x40,
  metadataChecksums: 0x400,
  orphanPresent: 0x10000,
} as const;

export const GROUP = {
  blockBitmap: 0,
  inodeBitmap: 4,
  inodeTable: 8,
  freeBlocks: 12,
  freeInodes: 14,
  directories: 16,
  flags: 18,
  blockBitmapChecksum: 24,
  inodeBitmapChecksum: 26,
  /** So many inodes at the end of the table were never used, and nobody reads them. */
  unusedInodes: 28,
  checksum: 30,
  bytes: 32,
  /** With 64bit, the high half of each pointer, count and bitmap checksum lies this far behind its low half. */
  high: 32,
  unusedInodesHigh: 50,
  wideBytes: 64,
} as const;

export const GROUP_FLAG = { inodesUninitialized: 1, blocksUninitialized: 2, tableZeroed: 4 } as const;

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
  /** Linux counts an inode's changes here, and nothing checks the count. */
  version: 0x24,
  /** Block pointers, the root of an extent tree, or a short symlink's target. */
  pointers: 0x28,
  generation: 0x64,
  xattrBlock: 0x68,
  sizeHigh: 0x6c,
  fragment: 0x70,
  sectorsHigh: 0x74,
  xattrBlockHigh: 0x76,
  uidHigh: 0x78,
  gidHigh: 0x7a,
  checksum: 0x7c,
  bytes: 128,
  /** Only in larger inodes: how many bytes of further fields start here. Attributes may follow them. */
  extraSize: 0x80,
  checksumHigh: 0x82,
  creationTime: 0x90,
} as const;

/** What mke2fs and Linux put in `extraSize`. */
export const INODE_EXTRA_BYTES = 32;

export const INODE_FLAG = {
  immutable: 0x10,
  appendOnly: 0x20,
  encrypted: 0x800,
  indexed: 0x1000,
  imagic: 0x2000,
  hugeFile: 0x40000,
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

/** A node of an extent tree: a header, then extents if its depth is 0 and otherwise indexes. The root is in the inode. */
export const EXTENT_HEADER = { magic: 0, entries: 2, capacity: 4, depth: 6, bytes: 12 } as const;
export const EXTENT = { first: 0, length: 4, blockHigh: 6, block: 8, bytes: 12 } as const;
export const EXTENT_INDEX = { first: 0, block: 4, blockHigh: 8 } as const;
export const EXTENT_MAGIC = 0xf30a;
/** An extent whose length field is above this is unwritten, and shorter by this much. It reads as zeros. */
export const MAX_EXTENT_BLOCKS = 32768;
export const MAX_EXTENT_DEPTH = 5;
/** An extent numbers its file's blocks in 32 bits. */
export const MAX_FILE_BLOCKS = 2 ** 32;

/** The entries that fit in a node of so many bytes. In a block, a checksum follows them. */
export function extentCapacity(nodeBytes: number): number {
  return Math.floor((nodeBytes - EXTENT_HEADER.bytes) / EXTENT.bytes);
}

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

/** With metadata_csum, a directory block ends in an unused record of this type, which holds its checksum. */
export const DIRENT_TAIL = { checksum: 8, bytes: 12 } as const;
export const DIRENT_TAIL_TYPE = 0xde;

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
/** With metadata_csum, this takes the place of a table's last entry. */
export const HTREE_TAIL = { reserved: 0, checksum: 4, bytes: 8 } as const;
export const HTREE_BLOCK_MASK = 0x0fffffff;
export const HTREE_FLAG_INCOMPATIBLE = 0x1;
export const HASH_VERSION = { legacy: 0, halfMd4: 1, tea: 2 } as const;

export const XATTR = { magic: 0, references: 4, blocks: 8, checksum: 16, entries: 32 } as const;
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

/** system.data, the attribute that holds the inline data for which the pointers have no room. */
export const INLINE_DATA_XATTR = { namespace: 7, name: 'data' } as const;
export const INLINE_DIRECTORY = { parent: 0, entries: 4 } as const;

/** With dir_nlink, a directory that has had more links than this counts 1. */
export const MAX_COUNTED_LINKS = 65000;

/** A block of the orphan file is an array of inode numbers, with 0 for a free slot, and then this. */
export const ORPHAN_TAIL = { magic: 0, checksum: 4, bytes: 8 } as const;
export const ORPHAN_MAGIC = 0x0b10ca04;
