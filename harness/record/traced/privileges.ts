/**
 * Linux takes a file's capabilities and set-ID bits away when its content or its owner changes, and no trace shows that.
 * A store through a mapping takes nothing away. See capabilities(7), chown(2) and chmod(2).
 */
import { MODE_BIT } from '../../../engine/fs/layout.ts';
import type { MemoryDisk } from '../program/memory-disk.ts';
import type { MemoryFile } from '../program/memory-file.ts';
import type { CallStep } from '../program/program.ts';
import { keepsSetIdBits, type User } from './users.ts';

const CAPABILITIES = 'security.capability';

type Where = { readonly fd: number } | { readonly path: string };

/**
 * Linux takes these steps ahead of a call. They are undefined if they depend on rights of the caller that are not
 * known.
 */
export type PrivilegeDrops = CallStep[] | undefined;

/** Takes any call that is about to be recorded. Only a write, a truncate or a fallocate drops a privilege here. */
export function dropsAtChange(disk: MemoryDisk, call: CallStep, user: User | undefined): PrivilegeDrops {
  const where = changedBy(call);
  const file = where && ('fd' in where ? disk.fileOf(where.fd) : disk.find(where.path, true));
  if (where === undefined || file?.type !== 'file') return [];
  return dropsOf(file, where, user, false);
}

/**
 * A chown takes the privileges away even for root, and even if it names no id. If it does name one, its own step clears
 * the bits.
 */
export function dropsAtChown(file: MemoryFile, where: Where, user: User, namesId: boolean): PrivilegeDrops {
  const drops = file.type === 'file' ? dropsOf(file, where, user, true) : [];
  return drops?.filter(({ op }) => !namesId || op.endsWith('xattr'));
}

function changedBy(call: CallStep): Where | undefined {
  if (call.op === 'open') return call.flags.includes('O_TRUNC') ? { path: call.path } : undefined;
  const changes = call.op === 'ftruncate' || call.op === 'fallocate' || (call.op === 'pwrite' && call.data.length > 0);
  return changes ? { fd: call.fd } : undefined;
}

function dropsOf(file: MemoryFile, where: Where, user: User | undefined, isChown: boolean): PrivilegeDrops {
  const mode = modeLeft(file, user, isChown);
  if (mode === undefined) return undefined;
  const steps: CallStep[] = [];
  if (file.xattrs?.[CAPABILITIES] !== undefined)
    steps.push(
      'fd' in where ? { op: 'fxattr', ...where, name: CAPABILITIES } : { op: 'xattr', ...where, name: CAPABILITIES },
    );
  if (mode !== file.mode)
    steps.push(
      'fd' in where
        ? { op: 'fsetattr', ...where, set: { mode } }
        : { op: 'setattr', ...where, follow: false, set: { mode } },
    );
  return steps;
}

function modeLeft({ mode, gid }: MemoryFile, user: User | undefined, isChown: boolean): number | undefined {
  if ((mode & (MODE_BIT.setUid | MODE_BIT.setGid)) === 0) return mode;
  const keeps = user && keepsSetIdBits(user);
  if (keeps && !isChown) return mode;
  // A set-group-ID bit that lets nobody execute stays for a member of the group. For others, it depends on the kernel's version.
  const isInert = (mode & (MODE_BIT.setGid | MODE_BIT.groupExecute)) === MODE_BIT.setGid;
  if (isInert && !keeps && gid !== user?.owner.gid) return undefined;
  const left = mode & ~(MODE_BIT.setUid | (isInert ? 0 : MODE_BIT.setGid));
  return keeps === undefined && !isChown && left !== mode ? undefined : left;
}
