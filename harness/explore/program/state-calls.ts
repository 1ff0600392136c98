/** Makes up the calls that build a state anew, in a folder that exists and is empty. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { CallStep } from '../../record/program/program.ts';
import { type Bytes, pagesOf, type State } from './states.ts';

export function callsToBuild(state: State, bytes: Bytes, dir: string): CallStep[] {
  const [calls, attributes]: CallStep[][] = [[], []];
  const firstPaths = new Map<number, string>();
  for (const entry of state) {
    const { type, id, target, size, inode } = entry;
    const [path, from] = [dir + entry.path, type === 'dir' ? undefined : firstPaths.get(id)];
    if (from !== undefined) {
      calls.push({ op: 'link', from, to: path });
      continue;
    }
    firstPaths.set(id, path);
    if (type === 'symlink') calls.push({ op: 'symlink', target, path });
    else if (type === 'dir' && entry.path !== '') calls.push({ op: 'mkdir', path });
    else if (type === 'file') {
      calls.push({ op: 'open', path, fd: 0, flags: ['O_WRONLY', 'O_CREAT'] });
      let end = 0;
      for (const [index, data] of pagesOf(entry, bytes)) {
        calls.push({ op: 'pwrite', fd: 0, offset: index * PAGE_BYTES, data });
        end = index * PAGE_BYTES + data.length;
      }
      if (end < size) calls.push({ op: 'ftruncate', fd: 0, size });
      calls.push({ op: 'close', fd: 0 });
    }
    // The attributes come last, since each new name changes its directory's times, and inherits its default ACL.
    const { mode, uid, gid, atime, mtime, xattrs = {} } = inode;
    for (const [name, value] of Object.entries(xattrs)) attributes.push({ op: 'xattr', path, name, value });
    attributes.push({ op: 'setattr', path, follow: false, set: { mode, uid, gid, atime, mtime } });
  }
  return calls.concat(attributes);
}
