// Generated from workloads/workload.schema.json by `npm run types`. Do not edit.

export type WorkloadCall =
  | {
      op: 'open';
      path: Path;
      fd: Descriptor;
      flags: (
        | 'O_RDONLY'
        | 'O_WRONLY'
        | 'O_RDWR'
        | 'O_CREAT'
        | 'O_EXCL'
        | 'O_TRUNC'
        | 'O_APPEND'
        | 'O_SYNC'
        | 'O_DSYNC'
        | 'O_DIRECTORY'
        | 'O_NOFOLLOW'
      )[];
      mode?: Mode;
    }
  | {
      op: 'close' | 'fsync' | 'fdatasync' | 'fstat';
      fd: Descriptor;
    }
  | {
      op: 'read';
      fd: Descriptor;
      length: number;
    }
  | {
      op: 'pread';
      fd: Descriptor;
      offset: Offset;
      length: number;
    }
  | {
      op: 'write';
      fd: Descriptor;
      /**
       * This many bytes that identify the call. Give either this or text.
       */
      length?: number;
      /**
       * These bytes, as UTF-8.
       */
      text?: string;
      /**
       * Return only once the disk has acknowledged the data, as O_DIRECT does.
       */
      wait?: boolean;
      /**
       * Begin each 1,024 bytes like the commit block of this transaction.
       */
      forgeCommit?: number;
    }
  | {
      op: 'pwrite';
      fd: Descriptor;
      /**
       * A negative one, which ACE generates after a truncate, fails with EINVAL.
       */
      offset: number;
      /**
       * This many bytes that identify the call. Give either this or text.
       */
      length?: number;
      /**
       * These bytes, as UTF-8.
       */
      text?: string;
      /**
       * Return only once the disk has acknowledged the data, as O_DIRECT does.
       */
      wait?: boolean;
      /**
       * Begin each 1,024 bytes like the commit block of this transaction.
       */
      forgeCommit?: number;
    }
  | {
      op: 'truncate';
      path: Path;
      size: Offset;
    }
  | {
      op: 'ftruncate';
      fd: Descriptor;
      size: Offset;
    }
  | {
      op: 'fallocate';
      fd: Descriptor;
      offset: number;
      length: number;
      /**
       * As for Linux's fallocate. On ext3 the call fails with EOPNOTSUPP.
       */
      flags?: ('FALLOC_FL_KEEP_SIZE' | 'FALLOC_FL_PUNCH_HOLE' | 'FALLOC_FL_ZERO_RANGE')[];
    }
  | {
      op: 'sync';
    }
  | {
      op: 'mkdir';
      path: Path;
      mode?: Mode;
    }
  | {
      op: 'rmdir' | 'unlink' | 'readlink' | 'stat' | 'lstat' | 'readdir';
      path: Path;
    }
  | {
      op: 'link' | 'rename';
      from: Path;
      to: Path;
    }
  | {
      op: 'symlink';
      target: Path;
      path: Path;
    }
  | {
      op: 'chmod';
      path: Path;
      mode: Mode;
    }
  | {
      op: 'fchmod';
      fd: Descriptor;
      mode: Mode;
    }
  | {
      op: 'chown';
      path: Path;
      uid?: Owner;
      gid?: Owner;
    }
  | {
      op: 'fchown';
      fd: Descriptor;
      uid?: Owner;
      gid?: Owner;
    }
  | {
      op: 'utimes';
      path: Path;
      atime: Time;
      mtime: Time;
    }
  | {
      op: 'futimes';
      fd: Descriptor;
      atime: Time;
      mtime: Time;
    }
  | {
      op: 'unsupported';
      /**
       * A call that this ext3 lacks. It fails with EOPNOTSUPP.
       */
      name: string;
    }
  | {
      op: 'sleep';
      micros: number;
    }
  | {
      op: 'preempt';
      point: number;
    }
  | {
      op: 'barrier' | 'remount';
    };
export type Path = string;
/**
 * Each process has its own. Opening one that is in use closes it first.
 */
export type Descriptor = number;
/**
 * Permission bits, in decimal: 0644 is 420.
 */
export type Mode = number;
export type Offset = number;
export type Owner = number;
/**
 * Seconds since 1970.
 */
export type Time = number;

/**
 * Calls for powercut to run, crash and check.
 */
export interface Workload {
  $schema?: string;
  /**
   * 1 if left out.
   */
  formatVersion?: 1;
  name?: string;
  description?: string;
  /**
   * Run first, and synced. The power does not fail during these.
   */
  setup?: WorkloadCall[];
  /**
   * Each process makes its calls in order, beside the others.
   *
   * @minItems 1
   * @maxItems 64
   */
  processes: WorkloadCall[][];
  /**
   * The report lists the distinct contents that these files can have after a crash.
   *
   * @maxItems 64
   */
  observe?: Path[];
  disk?: WorkloadDisk;
  timing?: Timing;
}
export interface WorkloadDisk {
  /**
   * Of the file system's block size. By default, enough for every call.
   */
  freeBlocks?: number;
  freeInodes?: number;
  logBlocks?: number;
  blocksPerGroup?: number;
  /**
   * The first transaction's number.
   */
  firstSequence?: number;
}
/**
 * What is left out is drawn from the seed.
 */
export interface Timing {
  /**
   * The commit interval.
   */
  commitMicros?: number;
  /**
   * How long dirty blocks stay in the cache.
   */
  writebackMicros?: number;
  /**
   * The longest pause between two calls of a process.
   */
  thinkMicros?: number;
  /**
   * How often a yield is a long one.
   */
  preemptChance?: number;
  /**
   * With dioread_nolock, mark the pages of a writeback as written one by one, in this order. By default, neighbours go together.
   */
  convertPages?: 'forwards' | 'backwards';
  /**
   * With dioread_nolock, the nth page that gets unwritten blocks is marked written only once a call waits for it.
   */
  slowPage?: number;
  /**
   * Also commit after the nth atomic update, or after every one.
   */
  commitAfterHandle?: number | 'every';
  /**
   * How often a task gets a new priority at a yield. By default all are equally fast.
   */
  priorityChance?: number;
  /**
   * With delalloc, background writeback takes so many pages of a file at a time. By default, all.
   */
  writebackPages?: number;
  /**
   * With data=writeback, give a file's freed blocks out again before their free commits, as Linux may.
   */
  reuseEarly?: boolean;
  /**
   * Under --recrash share, every seed of this workload crashes again.
   */
  crashAgain?: boolean;
  /**
   * How often a disk request takes 3 to 60 ms longer.
   */
  stallChance?: number;
}
