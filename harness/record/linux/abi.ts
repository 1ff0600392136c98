/** The numbers and structures of Linux on x86-64, which is the only 64-bit system that User Mode Linux runs on. */
import { getSystemErrorName } from 'node:util';
import type { FallocateFlag, NodeType, OpenFlag, Stat } from '../../../engine/fs/calls.ts';

export const SYSCALL = {
  // These two are routines of the guest.
  listTree: -1,
  runCommand: -2,
  read: 0,
  write: 1,
  open: 2,
  close: 3,
  stat: 4,
  fstat: 5,
  lstat: 6,
  lseek: 8,
  ioctl: 16,
  pread: 17,
  pwrite: 18,
  sched_yield: 24,
  nanosleep: 35,
  getpid: 39,
  socket: 41,
  uname: 63,
  fsync: 74,
  fdatasync: 75,
  truncate: 76,
  ftruncate: 77,
  chdir: 80,
  fchdir: 81,
  rename: 82,
  mkdir: 83,
  rmdir: 84,
  link: 86,
  unlink: 87,
  symlink: 88,
  readlink: 89,
  chmod: 90,
  fchmod: 91,
  chown: 92,
  fchown: 93,
  lchown: 94,
  syslog: 103,
  mknod: 133,
  sched_setscheduler: 144,
  adjtimex: 159,
  setrlimit: 160,
  chroot: 161,
  sync: 162,
  mount: 165,
  umount: 166,
  sethostname: 170,
  init_module: 175,
  lsetxattr: 189,
  getdents: 217,
  clock_settime: 227,
  sync_file_range: 277,
  utimensat: 280,
  fallocate: 285,
} as const;

export const OPEN_FLAG: Record<OpenFlag, number> = {
  O_RDONLY: 0,
  O_WRONLY: 0o1,
  O_RDWR: 0o2,
  O_CREAT: 0o100,
  O_EXCL: 0o200,
  O_TRUNC: 0o1000,
  O_APPEND: 0o2000,
  O_DSYNC: 0o10000,
  O_DIRECTORY: 0o200000,
  O_NOFOLLOW: 0o400000,
  O_SYNC: 0o4010000,
};

export const FALLOCATE_FLAG: Record<FallocateFlag, number> = {
  FALLOC_FL_KEEP_SIZE: 0x1,
  FALLOC_FL_PUNCH_HOLE: 0x2,
  FALLOC_FL_ZERO_RANGE: 0x10,
};

export const SYNC_RANGE = { waitBefore: 1, write: 2, waitAfter: 4 } as const;
export const RLIMIT = { fileSize: 1, openFiles: 7, infinity: -1 } as const;
export const SYSLOG = { readAndClear: 4 } as const;
export const SPECIAL_MODE = { pipe: 0o10000, socket: 0o140000 } as const;
export const AT_FDCWD = -100;
export const AT_SYMLINK_NOFOLLOW = 0x100;
export const CLOCK_REALTIME = 0;
export const MOUNT_FLAG = { noAtime: 0x400, bind: 0x1000, detach: 2 } as const;
export const SCHED = { normal: 0, fifo: 1, idle: 5 } as const;
export const IOCTL = {
  ext4Checkpoint: 0x4004662b,
  btrfsStartSync: 0x80089418,
  btrfsWaitSync: 0x40089416,
  f2fsCheckpoint: 0xf507,
  attachLoop: 0x4c00,
  setInterfaceFlags: 0x8914,
} as const;
/** struct timex, in 64-bit words. */
export const TIMEX = { words: 26, modes: 0, seconds: 9, micros: 10, addOffset: 0x100 } as const;
export const UTSNAME = { bytes: 390, release: 130 } as const;

const STAT = {
  inode: 8,
  links: 16,
  mode: 24,
  uid: 28,
  gid: 32,
  size: 48,
  sectors: 64,
  atime: 72,
  mtime: 88,
  ctime: 104,
};
export const STAT_BYTES = 144;
/** By the top four bits of a mode. */
export const TYPES: Record<number, NodeType | undefined> = { 4: 'dir', 8: 'file', 10: 'symlink' };

/** Undefined for a device, a pipe or a socket. */
export function parseStat(bytes: Buffer): Stat | undefined {
  const long = (field: keyof typeof STAT): number => Number(bytes.readBigInt64LE(STAT[field]));
  const mode = bytes.readUInt32LE(STAT.mode);
  const type = TYPES[mode >>> 12];
  return (
    type && {
      type,
      inode: long('inode'),
      links: long('links'),
      size: long('size'),
      sectors: long('sectors'),
      mode: mode & 0o7777,
      uid: bytes.readUInt32LE(STAT.uid),
      gid: bytes.readUInt32LE(STAT.gid),
      atime: long('atime'),
      mtime: long('mtime'),
      ctime: long('ctime'),
    }
  );
}

const DIRENT = { length: 16, name: 19 };

export function textAt(bytes: Buffer, start: number): Buffer {
  return bytes.subarray(start, bytes.indexOf(0, start));
}

/** Without "." and "..". */
export function parseNames(bytes: Buffer): Buffer[] {
  const names: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += bytes.readUInt16LE(at + DIRENT.length))
    names.push(textAt(bytes, at + DIRENT.name));
  return names.filter((name) => !/^\.\.?$/.test(name.toString()));
}

/** What ext4 returns for damage that it notices. Node.js has no names for them. */
const DAMAGE_ERRNOS: Record<number, string> = { 74: 'EBADMSG', 117: 'EUCLEAN' };

/** For a negative result. */
export function errnoName(result: number): string {
  const name = DAMAGE_ERRNOS[-result] ?? getSystemErrorName(result);
  return name === 'ENOTSUP' ? 'EOPNOTSUPP' : /^E[A-Z0-9]+$/.test(name) ? name : `E${-result}`;
}
