/** JBD2's on-disk layout. Integers are big-endian; offsets are in bytes. */
import type { Unit } from '../disk/block.ts';

/** A block of the journal file. Position 0 is the journal superblock; the ring follows. */
export type LogPosition = Unit<'log position'>;

/** Counts up for ever in memory. The disk holds its low 32 bits. */
export type TransactionId = Unit<'transaction id'>;

export const JOURNAL_MAGIC = 0xc03b3998;

export const HEADER = { magic: 0, type: 4, sequence: 8, bytes: 12 } as const;

export const BLOCK_TYPE = { descriptor: 1, commit: 2, superblockV1: 3, superblockV2: 4, revoke: 5 } as const;

export const JOURNAL_SUPERBLOCK = {
  blockSize: 0x0c,
  length: 0x10,
  first: 0x14,
  sequence: 0x18,
  start: 0x1c,
  errno: 0x20,
  compat: 0x24,
  incompat: 0x28,
  roCompat: 0x2c,
  uuid: 0x30,
  users: 0x40,
  checksumType: 0x50,
  fastCommitBlocks: 0x54,
  checksum: 0xfc,
  bytes: 1024,
} as const;

export const JOURNAL_COMPAT = { checksumV1: 0x1 } as const;

export const JOURNAL_INCOMPAT = {
  revoke: 0x1,
  wide: 0x2,
  asyncCommit: 0x4,
  checksumV2: 0x8,
  checksumV3: 0x10,
  fastCommit: 0x20,
} as const;

export const CHECKSUM_TYPE = { crc32: 1, crc32c: 4 } as const;
export const CHECKSUM_BYTES = 4;
export const UUID_BYTES = 16;

/** A descriptor's tag. The low byte of the flags is at the same place in every variant. */
export const TAG = { block: 0, checksumV2: 4, flags: 7, blockHigh: 8, checksumV3: 12 } as const;

export const TAG_FLAG = { escaped: 1, sameUuid: 2, last: 8 } as const;

export const REVOKE = { bytesUsed: 12, records: 16 } as const;

export const COMMIT = {
  checksumType: 12,
  checksumSize: 13,
  checksum: 16,
  secondsHigh: 48,
  seconds: 52,
  nanoseconds: 56,
  bytes: 60,
} as const;

/** What a `fastCommitBlocks` of 0 stands for. */
export const DEFAULT_FAST_COMMIT_BLOCKS = 256;
/** The record that opens a transaction's fast commits. ext4 writes these, so they are little-endian. */
export const FAST_COMMIT_HEAD = { tag: 0, sequence: 8 } as const;
export const FAST_COMMIT_HEAD_TAG = 9;

export type ChecksumKind = 'none' | 'v1' | 'v2' | 'v3';

export function tagBytes(checksum: ChecksumKind, wide: boolean): number {
  if (checksum === 'v3') return 16;
  return 8 + (checksum === 'v2' ? 2 : 0) + (wide ? 4 : 0);
}
