/** Mounting the disk under test, inside the guest. */
import { InputError } from '../../../engine/sim/errors.ts';
import { linuxRefusalOf } from '../../input/mount-options.ts';
import type { Settings } from '../../input/settings.ts';
import { MOUNT_FLAG, OPEN_FLAG, SYSLOG } from './abi.ts';
import { closing, SLOT } from './calls.ts';
import { KERNEL_FILE_SYSTEMS, type KernelFileSystem } from './file-systems.ts';
import type { GuestCall } from './protocol.ts';
import { demandTools } from './tools.ts';

/** /dev is the one folder that the guest can write to. */
export const MOUNT_POINT = '/dev/disk';
export const DISK = '/dev/nbd0';
/** A copy of that disk in a file, which is several times faster than its server. */
export const COPY = { device: '/dev/loop0', file: '/dev/copy' };
export const PROC = '/dev/proc';
export const SYS = '/dev/sys';

const MESSAGE_BYTES = 2 ** 16;

/** It also clears them. */
export const READ_MESSAGES: GuestCall = {
  syscall: 'syslog',
  args: [SYSLOG.readAndClear, { upTo: MESSAGE_BYTES }, MESSAGE_BYTES],
};
export const UNMOUNT: GuestCall = { syscall: 'umount', args: [MOUNT_POINT, 0] };

/** Refuses what no Linux can be asked to do. */
export function checkMountable({ format, mount, kernelOnly }: Settings): void {
  if (kernelOnly !== undefined) demandTools(KERNEL_FILE_SYSTEMS[kernelOnly]);
  const refusal = linuxRefusalOf(mount);
  if (refusal !== undefined) throw new InputError(refusal);
  if (format.fs === 'ext3' && mount.checksum === 'v3')
    throw new InputError('Linux gives journal_checksum=v3 only to a file system with metadata_csum. Use --fs ext4.');
}

/** For -t ext4, which mounts an ext3 too. Its defaults depend on the block size and the version, so none is relied on. */
function extOptions({ format, mount }: Settings, commitSeconds: number): string {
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

/** How a disk is mounted. */
export interface Mounting {
  readonly fs: KernelFileSystem;
  readonly options: string;
  /** The folder on it that is of interest, with a leading slash. Empty for its root. */
  readonly top: string;
}

/** Where only the kernel recovers, a workload gets a folder. The root is then free for the disturbances to change. */
export function mountingOf(settings: Settings, commitSeconds = 5): Mounting {
  const { kernelOnly, format, simulation } = settings;
  return kernelOnly === undefined
    ? { fs: KERNEL_FILE_SYSTEMS[format.fs], options: extOptions(settings, commitSeconds), top: '' }
    : { fs: KERNEL_FILE_SYSTEMS[kernelOnly], options: simulation.options, top: '/top' };
}

/** The user's own options come last, and so prevail. */
export function forManyCommits(how: Mounting): Mounting {
  return { ...how, options: [how.fs.forManyCommits, how.options].filter(Boolean).join() };
}

export function refusedMount(options: string, why: string): InputError {
  return new InputError(`Linux refuses to mount the disk${options && ` with ${options}`}: ${why}`);
}

export function mounting({ fs, options }: Mounting, device = DISK): GuestCall {
  return { syscall: 'mount', args: [device, MOUNT_POINT, fs.type, MOUNT_FLAG.noAtime, options] };
}

export const opening = (path: string, flags: number, into: number): GuestCall => ({
  syscall: 'open',
  args: [path, flags],
  into,
});

/** Has ext4 split a short unwritten extent, where it would write zeros into it past the journal. */
export const NO_ZEROING_OUT: readonly GuestCall[] = [
  opening(`${SYS}/fs/ext4/nbd0/extent_max_zeroout_kb`, OPEN_FLAG.O_WRONLY, SLOT.scratch),
  { syscall: 'write', args: [{ slot: SLOT.scratch }, '0', 1] },
  closing(SLOT.scratch),
];

/** Opens what the disturbances need. */
export const OPEN_CONTROLS: readonly GuestCall[] = [
  opening('/', OPEN_FLAG.O_DIRECTORY, SLOT.hostRoot),
  opening(`${PROC}/sys/vm/dirty_writeback_centisecs`, OPEN_FLAG.O_WRONLY, SLOT.flusher),
  opening(`${PROC}/sys/vm/drop_caches`, OPEN_FLAG.O_WRONLY, SLOT.caches),
  opening(MOUNT_POINT, OPEN_FLAG.O_DIRECTORY, SLOT.root),
];

/** Also makes a folder of the file system a process's root, so that "/.." and absolute symlinks stay inside it. */
export function entering(top: string): GuestCall[] {
  return [...OPEN_CONTROLS, { syscall: 'chdir', args: [MOUNT_POINT + top] }, { syscall: 'chroot', args: ['.'] }];
}

export const LEAVE: readonly GuestCall[] = [
  { syscall: 'fchdir', args: [{ slot: SLOT.hostRoot }] },
  { syscall: 'chroot', args: ['.'] },
  ...[SLOT.hostRoot, SLOT.flusher, SLOT.caches, SLOT.root].map(closing),
];
