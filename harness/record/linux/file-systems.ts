/** The file systems that a real kernel can be given, and all that differs between them. */
import { IOCTL } from './abi.ts';
import { SLOT } from './calls.ts';
import type { GuestCall } from './protocol.ts';

export interface KernelFileSystem {
  /** For mount. */
  readonly type: string;
  /** As its makers write it. */
  readonly title: string;
  /** The Debian package that has its tools. */
  readonly tools: string;
  /** Each takes the image as its last argument. fsck changes nothing, and exits with 0 if all is well. */
  readonly mkfs: readonly string[];
  readonly fsck: readonly string[];
  /** A disk that is roomy for any seed. */
  readonly mebibytes: number;
  /** The modules to load if the kernel lacks it, by their paths. Only the last is needed on every kernel. */
  readonly modules: readonly string[];
  /** What its own timer does: it commits names and sizes, and writes back no delayed data. */
  readonly commit: readonly GuestCall[];
  /** A mount option for a run in which commits follow each other closely. */
  readonly forManyCommits?: string;
  /** Moves the tail of a log that is too long to wrap in a short run. */
  readonly checkpoint?: readonly GuestCall[];
  /** Its recovery reads nearly all that a run wrote, in many small requests. It is not worth the time to see which. */
  readonly readsAll?: boolean;
  /** The lines in the kernel's log that are its own, and those of them that report damage. */
  readonly messages: RegExp;
  readonly errors: RegExp;
}

const ROOT = { slot: SLOT.root };
const FSYNC_ROOT: GuestCall = { syscall: 'fsync', args: [ROOT] };
const control = (request: number, argument: Uint8Array | 0 = 0): GuestCall => ({
  syscall: 'ioctl',
  args: [ROOT, request, argument],
});

/** The ext4 driver mounts an ext3 too. */
const extended = (title: string): KernelFileSystem => ({
  type: 'ext4',
  title,
  tools: 'e2fsprogs',
  mkfs: ['mke2fs', '-qF', '-t', title, '-b', '4096', '-E', 'lazy_itable_init=0'],
  fsck: ['e2fsck', '-fn'],
  mebibytes: 512,
  modules: ['fs/ext4/ext4'],
  commit: [FSYNC_ROOT],
  checkpoint: [control(IOCTL.ext4Checkpoint, new Uint8Array(8))],
  messages: /(EXT4-fs|JBD2).*/gi,
  errors: /^EXT4-fs error/,
});

export const KERNEL_FILE_SYSTEMS = {
  ext3: extended('ext3'),
  ext4: extended('ext4'),
  xfs: {
    type: 'xfs',
    title: 'XFS',
    tools: 'xfsprogs',
    // Log writes are then whole blocks, as on a disk with large sectors. With such sectors, each mount would take twice as long.
    mkfs: ['mkfs.xfs', '-qf', '-s', 'size=512', '-l', 'su=4096'],
    fsck: ['xfs_repair', '-n', '-f'],
    mebibytes: 320,
    modules: ['fs/xfs/xfs'],
    // An fsync forces the log only as far as its own inode's last change, so the root is changed first.
    commit: [{ syscall: 'utimensat', args: [ROOT, 0, 0, 0] }, FSYNC_ROOT],
    readsAll: true,
    messages: /XFS.*/g,
    errors: /corrupt|internal error|metadata CRC error|shut(ting)? down/i,
  },
  btrfs: {
    type: 'btrfs',
    title: 'btrfs',
    tools: 'btrfs-progs',
    mkfs: ['mkfs.btrfs', '-qf'],
    fsck: ['btrfs', 'check', '--readonly', '--check-data-csum'],
    mebibytes: 512,
    modules: ['fs/btrfs/btrfs'],
    commit: [control(IOCTL.btrfsStartSync), control(IOCTL.btrfsWaitSync)],
    // Its committing thread can miss a request, which then waits for the timer: by default for 30 seconds.
    forManyCommits: 'commit=1',
    messages: /BTRFS.*/g,
    errors: /^BTRFS:? (error|critical)|csum failed/,
  },
  f2fs: {
    type: 'f2fs',
    title: 'f2fs',
    tools: 'f2fs-tools',
    mkfs: ['mkfs.f2fs', '-qf'],
    fsck: ['fsck.f2fs', '-f', '--dry-run'],
    mebibytes: 256,
    modules: ['crypto/crc32_generic', 'fs/f2fs/f2fs'],
    commit: [control(IOCTL.f2fsCheckpoint)],
    messages: /F2FS-fs.*/g,
    errors: /corrupt|inconsistent|run fsck/i,
  },
} satisfies Record<string, KernelFileSystem>;

export type KernelFsName = keyof typeof KERNEL_FILE_SYSTEMS;

/** Undefined for a name that only a model has. */
export function kernelFileSystem(name: string): KernelFileSystem | undefined {
  return Object.hasOwn(KERNEL_FILE_SYSTEMS, name) ? KERNEL_FILE_SYSTEMS[name as KernelFsName] : undefined;
}

/** The file system's own lines in a piece of the kernel's log. */
export function messagesOf({ messages }: KernelFileSystem, log: Buffer): string[] {
  return log.toString().match(messages) ?? [];
}
