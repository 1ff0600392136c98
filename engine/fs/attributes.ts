/** chmod, chown and utimes. Permissions are stored, and never checked. */
import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import type { Attributes, Errno } from './calls.ts';
import type { Inode } from './inode.ts';
import { MODE_BIT, MODE_PERMISSION_MASK } from './layout.ts';
import type { Plan } from './update.ts';
import type { Volume } from './volume.ts';

type Changes = Partial<Attributes & Pick<Inode, 'version'>>;

export function planAttributes(volume: Volume, inode: Inode | Errno, set: Changes): Plan | Errno {
  if (typeof inode === 'string') return inode;
  return {
    inodes: [inode],
    needs: () => ({ credits: 1 }),
    apply: (handle) => setAttributes(volume, handle, inode, set),
  };
}

function* setAttributes(volume: Volume, handle: Handle, inode: Inode, set: Changes): Task {
  // A program must not come to run with the rights of its new owner or group.
  if ((set.uid ?? set.gid) !== undefined && inode.type !== 'dir')
    inode.mode &= ~(MODE_BIT.setUid | (inode.mode & MODE_BIT.groupExecute ? MODE_BIT.setGid : 0));
  inode.mode = (set.mode ?? inode.mode) & MODE_PERMISSION_MASK;
  inode.uid = set.uid ?? inode.uid;
  inode.gid = set.gid ?? inode.gid;
  inode.atime = set.atime ?? inode.atime;
  inode.mtime = set.mtime ?? inode.mtime;
  inode.version = set.version ?? inode.version;
  inode.ctime = volume.journal.nowSeconds;
  yield;
  volume.store(handle, inode, 'attributes');
  volume.journal.counters.attributeChanges++;
}
