/** Has the guest build what a user's setup left. */
import type { CallStep } from '../../program/program.ts';
import { PIPE, SOCKET } from '../../traced/folder.ts';
import { AT_FDCWD, AT_SYMLINK_NOFOLLOW, SPECIAL_MODE } from '../abi.ts';
import { stepsOf } from '../calls.ts';
import { type GuestCall, longs } from '../protocol.ts';

/** For the calls of a snapshot. */
export function stepsToBuild(calls: readonly CallStep[]): GuestCall[] {
  const symlinks = new Set<string>();
  return calls.flatMap((call): GuestCall[] => {
    switch (call.op) {
      case 'symlink': {
        const { path, target } = call;
        if (target === PIPE || target === SOCKET)
          return [{ syscall: 'mknod', args: [path, SPECIAL_MODE[target === PIPE ? 'pipe' : 'socket'], 0] }];
        symlinks.add(path);
        return stepsOf(call);
      }
      case 'xattr': {
        const value = Buffer.from(call.value ?? '', 'base64');
        return [{ syscall: 'lsetxattr', args: [call.path, call.name, value, value.length, 0] }];
      }
      case 'setattr': {
        const { path, set } = call;
        const { mode = 0, uid = -1, gid = -1, atime = 0, mtime = 0 } = set;
        // A change of owner clears the set-ID bits, so the mode follows it.
        return [
          { syscall: 'lchown', args: [path, uid, gid] },
          ...(symlinks.has(path) ? [] : [{ syscall: 'chmod', args: [path, mode] } as const]),
          { syscall: 'utimensat', args: [AT_FDCWD, path, longs(atime, 0, mtime, 0), AT_SYMLINK_NOFOLLOW] },
        ];
      }
      case 'exchange':
      case 'store':
      case 'msync':
      case 'fxattr':
        throw new Error(`no snapshot has a call of ${call.op}`);
      default:
        return stepsOf(call);
    }
  });
}
