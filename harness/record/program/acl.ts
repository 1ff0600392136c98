/** A POSIX ACL is an extended attribute, part of which is the file's mode. */
import type { NodeType } from '../../../engine/fs/calls.ts';
import type { Xattrs } from './calls.ts';

export const ACCESS_ACL = 'system.posix_acl_access';
/** A directory's, which what is made in it inherits. */
export const DEFAULT_ACL = 'system.posix_acl_default';

const [HEADER_BYTES, ENTRY_BYTES] = [4, 8];
const TAG = { owner: 1, group: 4, mask: 16, others: 32 };

/** The offsets of the entries that the mode's three digits stand for, the owner's first. A mask stands for the group. */
function modeEntriesOf(acl: Buffer): number[] {
  const offsets = new Map<number, number>();
  for (let at = HEADER_BYTES; at + ENTRY_BYTES <= acl.length; at += ENTRY_BYTES) offsets.set(acl.readUInt16LE(at), at);
  const found = [offsets.get(TAG.owner), offsets.get(TAG.mask) ?? offsets.get(TAG.group), offsets.get(TAG.others)];
  return found.filter((at) => at !== undefined);
}

/** The permission bits that an ACL gives. Undefined for an empty one, which only removes the last. */
export function modeOfAcl(acl: Buffer): number | undefined {
  const entries = modeEntriesOf(acl);
  return entries.length === 0 ? undefined : entries.reduce((mode, at) => (mode << 3) | acl.readUInt16LE(at + 2), 0);
}

/** Linux stores no ACL that says no more than a mode can. */
export function isMoreThanMode(acl: Buffer): boolean {
  return acl.length > HEADER_BYTES + 3 * ENTRY_BYTES;
}

/** An ACL with no more rights than some permission bits give. With `isExact`, it has just those, as after a chmod. */
export function aclWithMode(acl: Buffer, mode: number, isExact: boolean): Buffer {
  const changed = Buffer.from(acl);
  for (const [digit, at] of modeEntriesOf(acl).entries())
    changed.writeUInt16LE((mode >> (6 - 3 * digit)) & (isExact ? 7 : acl.readUInt16LE(at + 2)), at + 2);
  return changed;
}

/** What a new file or directory with this mode gets from the attributes of the directory that it is made in. */
export function inheritedXattrs(above: Xattrs | undefined, type: NodeType, mode: number): Xattrs | undefined {
  const inherited = above?.[DEFAULT_ACL];
  if (inherited === undefined || type === 'symlink') return undefined;
  const acl = aclWithMode(Buffer.from(inherited, 'base64'), mode, true);
  const access = isMoreThanMode(acl) ? { [ACCESS_ACL]: acl.toString('base64') } : undefined;
  return type === 'dir' ? { ...access, [DEFAULT_ACL]: inherited } : access;
}

/** Equal for the attributes of two files that are alike apart from their modes. */
export function keyOfXattrs(xattrs: Xattrs = {}): string {
  const acl = xattrs[ACCESS_ACL] && aclWithMode(Buffer.from(xattrs[ACCESS_ACL], 'base64'), 0, true).toString('hex');
  return JSON.stringify({ ...xattrs, [ACCESS_ACL]: undefined }) + (acl ?? '');
}
