import { expect, test } from 'vitest';
import { MemoryDisk } from './memory-disk.ts';
import { refusalOf } from './permissions.ts';

const disk = new MemoryDisk(0);
disk.call({ op: 'mkdir', path: '/fixed', mode: 0o500 });
disk.call({ op: 'mkdir', path: '/hidden', mode: 0o600 });
disk.call({ op: 'open', path: '/fixed/f', fd: 1, flags: ['O_CREAT'], mode: 0o400 });

test.each([
  [{ op: 'open', path: '/fixed/f', flags: [] }, undefined],
  [{ op: 'open', path: '/fixed/f', flags: ['O_WRONLY'] }, 'EACCES'],
  [{ op: 'open', path: '/fixed/g', flags: ['O_CREAT'] }, 'EACCES'],
  [{ op: 'unlink', path: '/fixed/f' }, 'EACCES'],
  [{ op: 'unlink', path: '/fixed/g' }, undefined],
  [{ op: 'rename', from: '/fixed/f', to: '/g' }, 'EACCES'],
  [{ op: 'stat', path: '/hidden/f' }, 'EACCES'],
  [{ op: 'fsetattr', fd: 1, set: { uid: 0 } }, 'EPERM'],
  [{ op: 'fsetattr', fd: 1, set: { uid: 7, gid: 8 } }, undefined],
])('%o gives a user %s, and root nothing', (call, errno) => {
  expect(refusalOf(call, disk, { uid: 7, groups: [8] })?.errno).toBe(errno);
  expect(refusalOf(call, disk, { uid: 0, groups: [] })).toBeUndefined();
});
