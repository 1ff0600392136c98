/** Mounting the disk under test, inside the guest. */
import { InputError } from '../../../engine/sim/errors.ts';
import { linuxRefusalOf } from '../../input/mount-options.ts';
import type { Settings } from '../../input/settings.ts';
import { MS_NOATIME, OPEN_FLAG, SYSLOG } from './abi.ts';
import { closing, SLOT } from './calls.ts';
import type { Step } from './protocol.ts';

/** /dev is the one folder that the guest can write to. */
export const MOUNT_POINT = '/dev/disk';
export const PROC = '/dev/proc';
export const SYS = '/dev/sys';

const MESSAGE_BYTES = 2 ** 16;

export const CLEAR_MESSAGES: Step = { syscall: 'syslog', args: [SYSLOG.clear, 0, 0] };
export const READ_MESSAGES: Step = {
  syscall: 'syslog',
  args: [SYSLOG.readAndClear, { upTo: MESSAGE_BYTES }, MESSAGE_BYTES],
};
export const UNMOUNT: Step = { syscall: 'umount', args: [MOUNT_POINT, 0] };

/** The file system's own lines in what READ_MESSAGES gives. */
export function fileSystemMessages(bytes: Buffer): string[] {
  return bytes.toString().match(/(EXT4-fs|JBD2).*/gi) ?? [];
}

/** Refuses what no Linux can be asked to do. */
export function checkMountable({ format, mount }: Settings): void {
  const refusal = linuxRefusalOf(mount);
  if (refusal !== undefined) throw new InputError(refusal);
  if (format.fs === 'ext3' && mount.checksum === 'v3')
    throw new InputError('Linux gives journal_checksum=v3 only to a file system with metadata_csum. Use --fs ext4.');
}

/** For -t ext4, which mounts an ext3 too. Its defaults depend on the block size and the version, so none is relied on. */
export function linuxOptions({ format, mount }: Settings, commitSeconds: number): string {
  const { data, delalloc, checksum } = mount;
  return [
    `data=${data}`,
    `barrier=${Number(mount.barrier)}`,
    `commit=${commitSeconds}`,
    checksum === 'none' ? 'nojournal_checksum' : 'journal_checksum',
    mount.asyncCommit && 'journal_async_commit',
    delalloc ? 'delalloc' : 'nodelalloc',
    format.fs === 'ext4' && mount.dioreadNolock ? 'dioread_nolock' : 'dioread_lock',
    mount.autoDaAlloc ? 'auto_da_alloc' : 'noauto_da_alloc',
  ]
    .filter(Boolean)
    .join(',');
}

export function mounting(options: string): Step {
  return { syscall: 'mount', args: ['/dev/nbd0', MOUNT_POINT, 'ext4', MS_NOATIME, options] };
}

const opening = (path: string, flags: number, into: number): Step => ({ syscall: 'open', args: [path, flags], into });

/** Has ext4 split a short unwritten extent, where it would write zeros into it past the journal. */
export const NO_ZEROING_OUT: readonly Step[] = [
  opening(`${SYS}/fs/ext4/nbd0/extent_max_zeroout_kb`, OPEN_FLAG.O_WRONLY, SLOT.scratch),
  { syscall: 'write', args: [{ slot: SLOT.scratch }, '0', 1] },
  closing(SLOT.scratch),
];

/** Makes the file system a process's root, so that "/.." and absolute symlinks stay inside it. */
export const ENTER: readonly Step[] = [
  opening('/', OPEN_FLAG.O_DIRECTORY, SLOT.hostRoot),
  opening(`${PROC}/sys/vm/dirty_writeback_centisecs`, OPEN_FLAG.O_WRONLY, SLOT.flusher),
  opening(`${PROC}/sys/vm/drop_caches`, OPEN_FLAG.O_WRONLY, SLOT.caches),
  opening(MOUNT_POINT, OPEN_FLAG.O_DIRECTORY, SLOT.root),
  { syscall: 'chdir', args: [MOUNT_POINT] },
  { syscall: 'chroot', args: ['.'] },
];

export const LEAVE: readonly Step[] = [
  { syscall: 'fchdir', args: [{ slot: SLOT.hostRoot }] },
  { syscall: 'chroot', args: ['.'] },
  ...[SLOT.hostRoot, SLOT.flusher, SLOT.caches, SLOT.root].map(closing),
];
