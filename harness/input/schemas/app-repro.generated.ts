// Generated from harness/input/schemas/app-repro.schema.json by `npm run types`. Do not edit.
import type {Config} from '../../../harness/input/schemas/config.generated.ts';
import type {Cause} from '../../../reports/app-report.generated.ts';
import type {RemedyReport} from '../../../reports/app-report.generated.ts';
import type {Judge} from '../../../reports/app-report.generated.ts';

export type StoredStep =
  | {
      op: 'mark';
      name: string;
      source?: string;
      library?: string;
      /**
       * It came in one write with the mark before it.
       */
      isBuffered?: boolean;
    }
  | {
      op: 'open';
      path: string;
      fd: number;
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
      mode?: number;
      source?: string;
      library?: string;
      owner?: StoredOwner;
      isImplied?: boolean;
    }
  | {
      op: 'close' | 'fsync' | 'fdatasync';
      fd: number;
      source?: string;
      library?: string;
      /**
       * The steps that came before this sync returned.
       */
      overlaps?: number;
      isImplied?: boolean;
    }
  | {
      op: 'pwrite';
      fd: number;
      offset: number;
      /**
       * Deflated, then in base64.
       */
      data: string;
      source?: string;
      library?: string;
      /**
       * For this write alone, as with RWF_SYNC or RWF_DSYNC.
       */
      flag?: 'O_SYNC' | 'O_DSYNC';
      /**
       * No call of the program, and so not shown. For example, a page that a failed fsync left behind goes to the disk with the next change to it.
       */
      isImplied?: boolean;
    }
  | {
      op: 'ftruncate';
      fd: number;
      size: number;
      source?: string;
      library?: string;
      isImplied?: boolean;
    }
  | {
      op: 'mkdir';
      path: string;
      mode?: number;
      source?: string;
      library?: string;
      owner?: StoredOwner;
      isImplied?: boolean;
    }
  | {
      op: 'rmdir' | 'unlink';
      path: string;
      source?: string;
      library?: string;
    }
  | {
      op: 'link' | 'rename' | 'exchange';
      from: string;
      to: string;
      source?: string;
      library?: string;
      isImplied?: boolean;
    }
  | {
      op: 'symlink';
      target: string;
      path: string;
      source?: string;
      library?: string;
      owner?: StoredOwner;
      isImplied?: boolean;
    }
  | {
      op: 'setattr';
      path: string;
      follow: boolean;
      set: StoredAttributes;
      source?: string;
      library?: string;
      isImplied?: boolean;
    }
  | {
      op: 'fsetattr';
      fd: number;
      set: StoredAttributes;
      source?: string;
      library?: string;
    }
  | {
      op: 'sync';
      /**
       * The steps that came before this sync returned.
       */
      overlaps?: number;
      source?: string;
      library?: string;
    }
  | {
      op: 'failed';
      name: string;
      /**
       * Empty for a sync that returned success and did nothing.
       */
      errno: string;
      fd?: number;
      path?: string;
      source?: string;
      library?: string;
    }
  | {
      op: 'pause';
      seconds: number;
    }
  | {
      op: 'fallocate';
      fd: number;
      offset: number;
      length: number;
      flags?: ('FALLOC_FL_KEEP_SIZE' | 'FALLOC_FL_PUNCH_HOLE' | 'FALLOC_FL_ZERO_RANGE')[];
      source?: string;
      library?: string;
    }
  | {
      op: 'store';
      fd: number;
      offset: number;
      /**
       * What was stored through a shared mapping. Deflated, then in base64.
       */
      data: string;
      /**
       * As for a write.
       */
      isImplied?: boolean;
      /**
       * Stores that were found at the same moment came in no known order.
       */
      moment?: number;
      source?: string;
      library?: string;
    }
  | {
      op: 'msync';
      fd: number;
      offset: number;
      length: number;
      /**
       * The steps that came before this sync returned.
       */
      overlaps?: number;
      source?: string;
      library?: string;
    }
  | {
      op: 'xattr';
      path: string;
      name: string;
      /**
       * In base64. Without it, the extended attribute is removed.
       */
      value?: string;
      /**
       * The permission bits that an ACL sets.
       */
      mode?: number;
      source?: string;
      library?: string;
      isImplied?: boolean;
    }
  | {
      op: 'fxattr';
      fd: number;
      name: string;
      /**
       * In base64. Without it, the extended attribute is removed.
       */
      value?: string;
      /**
       * The permission bits that an ACL sets.
       */
      mode?: number;
      source?: string;
      library?: string;
    };

/**
 * One failure of powercut app or exec: the calls that the program made, and the crash. That is given by disk, schedule and crash, or in a model with no disk, by model.
 */
export interface AppRepro {
  formatVersion: 1;
  /**
   * Of the powercut that wrote it. In another, the stored crash may be another state. Version 0.1.0 left this out.
   */
  version?: string;
  /**
   * The module whose check failed, relative to this file's folder. For exec, the program's command line.
   */
  scenario: string;
  /**
   * Its absolute path when this was written, in case this file has moved.
   */
  scenarioWas: string;
  seed: number;
  config: Config;
  dir: string;
  disk?: {
    freeBlocks: number;
    freeInodes: number;
    logBlocks: number;
  };
  setup: StoredStep[];
  run: StoredStep[];
  schedule?: Schedule;
  crash?: Crash;
  /**
   * How many marks had been made.
   */
  marks: number;
  finding: {
    /**
     * All but check-failed mean that the file system itself did not survive.
     */
    kind: 'check-failed' | 'recovery-failed' | 'corrupt' | 'leak';
    message: string;
    cause?: Cause;
    remedy?: RemedyReport;
  };
  /**
   * For exec: the check's shell command.
   */
  check?: string;
  /**
   * For exec: the dump's shell command.
   */
  dump?: string;
  /**
   * For exec: the shell commands that start a server and ask whether it is ready.
   */
  server?: {
    serve: string;
    ready: string;
  };
  /**
   * Set for exec if there is no check.
   */
  command?: 'exec';
  judge?: Judge;
  /**
   * The scenario was recorded with --native.
   */
  native?: boolean;
  /**
   * The time of day during the run, for a program that saw the real clock.
   */
  seconds?: number;
  model?: ModelCrash;
  linux?: KernelCrash;
  fault?: Fault;
  recovery?: Recovery;
  /**
   * Without a check: the uncrashed runs that say what is legal, if these calls do not.
   *
   * @minItems 1
   */
  references?: {
    dir: string;
    /**
     * The time of day during the run, for a program that saw the real clock.
     */
    seconds?: number;
    setup: StoredStep[];
    run: StoredStep[];
  }[];
}
/**
 * The ids of the process that creates a file, where they are not powercut's own.
 */
export interface StoredOwner {
  uid: number;
  gid: number;
}
export interface StoredAttributes {
  mode?: number;
  uid?: number;
  gid?: number;
  atime?: number;
  mtime?: number;
}
/**
 * When the kernel commits and writes back.
 */
export interface Schedule {
  /**
   * Commit after every update, or after this one and each that is a stride further on. By default, only when a call asks.
   */
  commit?: 'every' | number;
  /**
   * Write back all data at once, or only that of this write and each that is a stride further on. By default, only when a call asks.
   */
  writeback?: 'every' | number;
  /**
   * 32 if left out.
   */
  stride?: number;
  /**
   * With dioread_nolock, mark the pages of a writeback as written one by one, in this order. By default, neighbours go together.
   */
  convertPages?: 'forwards' | 'backwards';
  /**
   * With dioread_nolock, the nth page that gets unwritten blocks is marked written only once a call waits for it. So is each that is a stride further on.
   */
  slowPage?: number;
  /**
   * The disk comes to rest after each call.
   */
  paused?: boolean;
  timers?: {
    commitMicros: number;
    writebackMicros: number;
    thinkMicros: number;
    preemptChance: number;
  };
  /**
   * All that the kernel does of its own accord, in order. With these, the other keys do not apply.
   */
  directions?: Direction[];
  /**
   * With directions: the steps of the run that begin before the power fails.
   */
  steps?: number;
}
export interface Direction {
  /**
   * It comes after this step of the run, counting from 0.
   */
  step: number;
  /**
   * It comes within the step: after so many bytes of a write or a fallocate, or once a truncate has set the size.
   */
  bytes?: number;
  /**
   * With 0 bytes: a write or a fallocate has set only the times, a truncate only the size, or a chown only the owner.
   */
  isEarly?: boolean;
  /**
   * allocate gives delayed pages their blocks. write also sends them to the disk, and waits. leave puts into a page's block what its last owner left. extend raises the size on disk to the end of a page.
   */
  action: 'commit' | 'allocate' | 'write' | 'leave' | 'extend';
  /**
   * A step that used the file.
   */
  file?: number;
  page?: number;
  /**
   * 1 if left out.
   */
  pages?: number;
  /**
   * For leave, in base64.
   */
  data?: string;
}
export interface Crash {
  /**
   * The power fails after this many events.
   */
  point: number;
  /**
   * The submitted writes that the disk did not keep.
   */
  lost: {
    /**
     * Writes count from 0, in order of submission.
     */
    write: number;
    /**
     * Only these were lost.
     */
    sectors?: number[];
  }[];
}
/**
 * A crash state of a model with no disk, such as posix.
 */
export interface ModelCrash {
  /**
   * The atomic pieces of calls that had been made.
   */
  updates: number;
  /**
   * The parts that have an older value than the program gave them.
   */
  kept: {
    part: 'name' | 'size' | 'data' | 'mode' | 'times' | 'xattr';
    /**
     * Files and directories are numbered as they are made.
     */
    file: number;
    name?: string;
    offset?: number;
    /**
     * Counts the part's values from 0.
     */
    version: number;
  }[];
}
/**
 * For exec --linux: what a real kernel recovered. "run" then has the marks, and calls that only stand in for the program's.
 */
export interface KernelCrash {
  /**
   * Its release.
   */
  kernel: string;
  /**
   * When the power failed, and what was lost.
   */
  story: string;
  /**
   * Set if the file system itself did not survive.
   */
  damage?: {
    kind: 'recovery-failed' | 'corrupt';
    message: string;
  };
  /**
   * Each directory comes before what is in it. The first path is empty.
   */
  tree: {
    path: string;
    type: 'file' | 'dir' | 'symlink';
    /**
     * Hard links share it.
     */
    id: number;
    size: number;
    target: string;
    inode: {
      mode: number;
      uid: number;
      gid: number;
      atime: number;
      mtime: number;
      links: number;
      /**
       * By name, in base64.
       */
      xattrs?: {
        [k: string]: string;
      };
    };
    /**
     * Pairs of a page's index and its content. The other pages are zeros.
     */
    pages: number[];
  }[];
  /**
   * Each distinct page, one after another, in gzip and then base64. They count from 0.
   */
  contents: string;
}
/**
 * The fault that was injected into the run. After a failed fsync, the steps hold what the disk was given.
 */
export interface Fault {
  kind: 'enospc' | 'short-write' | 'eio' | 'fsync';
  /**
   * The step of the run that met it, counting from 0.
   */
  step: number;
  /**
   * The disk stayed full, or the journal aborted.
   */
  lasts?: boolean;
  /**
   * The bytes that a write was given, or that an msync covered.
   */
  length?: number;
  /**
   * Where in its file an msync began.
   */
  offset?: number;
  /**
   * The error of a failed sync. EIO if left out.
   */
  errno?: 'EIO' | 'ENOSPC';
  /**
   * The pages of the file that a failed fsync did not store. After a syncfs, those of all files.
   */
  pages?: number[];
  /**
   * How the program ended, in words.
   */
  ending: string;
  /**
   * The state is the one that the program sees at its end.
   */
  needsNoCrash?: boolean;
}
/**
 * The run ends with the calls of a check, which recovers from a first crash. The power fails during those.
 */
export interface Recovery {
  after: 'power' | 'kill';
  /**
   * The index of the recovery's first step in the run.
   */
  step: number;
  /**
   * The first crash, in words.
   */
  text: string;
}
