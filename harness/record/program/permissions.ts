/**
 * What Linux would refuse a user who is not root. The engine has no users. Such a user owns every file here, since
 * it cannot give one away, so only the owner's bits count.
 */
import { posix } from 'node:path';
import type { Call, Errno, Result, Stat } from '../../../engine/fs/calls.ts';

export interface User {
  readonly uid: number;
  readonly groups: readonly number[];
}

interface Disk {
  find(path: string, follow: boolean): Pick<Stat, 'type' | 'mode'> | undefined;
}

const [READ, WRITE, SEARCH] = [0o400, 0o200, 0o100];
const DENIED: Result = { kind: 'error', errno: 'EACCES' as Errno };
const THIS_USER: User = { uid: process.getuid?.() ?? 0, groups: process.getgroups?.() ?? [] };

/** Undefined leaves the call to the disk, also where it will fail there for another reason. */
export function refusalOf(call: Call, disk: Disk, user = THIS_USER): Result | undefined {
  if (user.uid === 0) return undefined;
  const lacks = (path: string, bits: number, type?: Stat['type']): boolean => {
    const stat = disk.find(path, true);
    return stat !== undefined && (type ?? stat.type) === stat.type && (stat.mode & bits) !== bits;
  };
  const exists = (path: string): boolean => disk.find(path, false) !== undefined;
  const isFixed = (path: string): boolean => lacks(posix.dirname(path), WRITE, 'dir');
  const isHidden = (path: string): boolean => {
    const parent = posix.dirname(path);
    return parent !== path && (lacks(parent, SEARCH, 'dir') || isHidden(parent));
  };
  const isDenied = (): boolean => {
    switch (call.op) {
      case 'open': {
        const { path, flags } = call;
        if (!exists(path)) return flags.includes('O_CREAT') && isFixed(path);
        if (flags.includes('O_CREAT') && flags.includes('O_EXCL')) return false;
        const writes = flags.some((flag) => flag === 'O_WRONLY' || flag === 'O_RDWR' || flag === 'O_TRUNC');
        return lacks(path, (flags.includes('O_WRONLY') ? 0 : READ) | (writes ? WRITE : 0), writes ? 'file' : undefined);
      }
      case 'mkdir':
      case 'symlink':
        return !exists(call.path) && isFixed(call.path);
      case 'link':
        return exists(call.from) && !exists(call.to) && isFixed(call.to);
      case 'unlink':
      case 'rmdir':
        return exists(call.path) && isFixed(call.path);
      case 'rename': {
        // A directory that moves has its ".." rewritten.
        const moves =
          posix.dirname(call.from) !== posix.dirname(call.to) && disk.find(call.from, false)?.type === 'dir';
        return exists(call.from) && (isFixed(call.from) || isFixed(call.to) || (moves && lacks(call.from, WRITE)));
      }
      case 'readdir':
        return lacks(call.path, READ, 'dir');
      default:
        return false;
    }
  };
  const paths = 'path' in call ? [call.path] : 'from' in call ? [call.from, call.to] : [];
  if (paths.some(isHidden) || isDenied()) return DENIED;
  if (!('set' in call) || (call.op === 'setattr' && disk.find(call.path, call.follow) === undefined)) return undefined;
  const { uid = user.uid, gid } = call.set;
  const isOwn = uid === user.uid && (gid === undefined || user.groups.includes(gid));
  return isOwn ? undefined : { kind: 'error', errno: 'EPERM' };
}
