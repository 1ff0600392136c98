/**
 * Every way in which the comparison with e2fsck is less than byte for byte, each with its reason. The crosscheck's report counts
 * the states in which each made a difference.
 */

/** Bytes that may differ after the two recoveries. masks.ts says which bytes they are, and when the mask applies. */
const MASKS = [
  // Our recovery has no clock.
  'superblock write time',
  // We count them again, and `journal_only` does not. Each group's own counts are compared.
  'superblock free totals',
  // It covers the two fields above. Each side's check verifies its own.
  'superblock checksum',
  // We clear the inode's size, deletion time, block count and block map. e2fsck leaves them, and stamps its own time.
  'deleted orphan',
  // We leave a freed block as it is. e2fsck clears its pointers, and zeroes the file's tail one block too late.
  'block freed by a truncate',
  // The two sides leave different old entries behind a node's last one. Nothing reads them.
  'unused extent slots',
  // e2fsck records a failed replay or cleanup in the superblock. We report it.
  'error state',
  // When a v3 replay fails, e2fsck empties the log without advancing the journal's sequence number.
  'sequence after a checksum error',
  // If the replay destroys the journal's inode, e2fsck rebuilds it from the superblock's backup.
  'restored journal inode',
  // We stop before a bad orphan. e2fsck goes on, or stops half way through it.
  'refused orphan',
  // Where there are orphans, e2fsck rewrites the bitmaps, and sets padding that damage had cleared.
  'bitmap padding',
  // It also gives each of those bitmaps a new checksum. We leave the damage for fsck to find.
  'failed bitmap checksum',
] as const;

/** Changes to what the two sides are given. After each, the bytes and the verdict must still agree. */
const ADJUSTMENTS = [
  // Without barriers, the mount's own write of the flag can be lost. We would then wipe the log, as Linux does, while e2fsck
  // would replay it and repair the whole disk. So the flag is set for both.
  'lost needs_recovery flag',
  // We accept a v3 commit block whose first sector is good, as recent Linux does. e2fsck 1.47.0 does not, so its copy gets
  // zeros in the rest of that block.
  'torn commit block',
  // After "replay was aborted", e2fsck drops the orphan list unread. So its bytes are compared with our replay alone.
  'orphans after an aborted replay',
] as const;

/** Disagreements whose cause is known. Their states do not count as agreed. */
const EXPLANATIONS = [
  // e2fsck takes the number 0 for "no transaction failed". It says nothing, and with asynchronous commits replays that
  // transaction. Some seeds wrap their numbers through 0.
  'rejected transaction 0',
  // Linux refuses an orphan that the bitmap calls free, and so do we. e2fsck frees it again, which can leave a sound disk.
  'orphan that is already free',
  // An inode of zeros fails its checksum, so we refuse it. e2fsck tests no checksum of such an inode, and frees it.
  'blank orphan',
  // A block that a truncate keeps is marked free or out of range. e2fsck stops there, and we leave it to fsck.
  'orphan that keeps a bad block',
  // Like Linux, we free nothing in a bitmap that fails its checksum. e2fsck does, and then writes a new checksum.
  'resealed bitmap',
  // The only damage is a bitmap's padding, which e2fsck sets while it cleans up orphans, before its check.
  'repaired padding',
  // The replay destroyed the superblock or the group descriptors, and e2fsck writes the backups over them.
  'repair from backup blocks',
  // The replay destroyed a journal inode that has extents. e2fsck cannot rebuild it, and repairs the whole disk.
  'deleted journal',
] as const;

export const ALLOWANCES = [...MASKS, ...ADJUSTMENTS, ...EXPLANATIONS] as const;

export type Allowance = (typeof ALLOWANCES)[number];
export type MaskName = (typeof MASKS)[number];
