// Generated from harness/input/schemas/transcript.schema.json by `npm run types`. Do not edit.

export type TranscriptEvent =
  | {
      event: 'call';
      process: number;
      micros: Micros;
      /**
       * In the process's list in the workload, from 0.
       */
      position: number;
    }
  | {
      event: 'close';
      process: number;
      micros: Micros;
      fd: number;
    }
  | {
      event: 'remount' | 'unmount';
      process: number;
      micros: Micros;
    }
  | {
      event: 'return';
      process: number;
      micros: Micros;
      result: TranscriptResult;
    }
  | {
      event: 'write';
      request: number;
      /**
       * The first of them.
       */
      block: number;
      contents: number[];
      fua?: boolean;
    }
  | {
      event: 'flush' | 'done';
      request: number;
    };
/**
 * The kernel's clock, in microseconds since 1970.
 */
export type Micros = number;
export type TranscriptResult =
  | {
      kind: 'ok';
    }
  | {
      kind: 'error';
      errno: string;
      /**
       * The file's, after a fallocate that failed.
       */
      size?: number;
    }
  | {
      kind: 'written';
      count: number;
    }
  | {
      kind: 'data';
      /**
       * In base64.
       */
      data: string;
    }
  | {
      kind: 'target';
      target: string;
    }
  | {
      kind: 'stat';
      stat: {
        type: 'file' | 'dir' | 'symlink';
        inode: number;
        links: number;
        size: number;
        sectors: number;
        mode: number;
        uid: number;
        gid: number;
        atime: number;
        mtime: number;
        ctime: number;
      };
    }
  | {
      kind: 'names';
      names: string[];
    };

/**
 * One run of a workload on a real kernel: its calls, their results and its disk's requests, in one order.
 */
export interface Transcript {
  formatVersion: 1;
  /**
   * Its release.
   */
  kernel: string;
  /**
   * As the kernel got them.
   */
  mountOptions: string;
  /**
   * The errors that the file system logged.
   */
  errors: string[];
  blockCount: number;
  /**
   * The disk before the first mount, without its blocks of zeros.
   */
  base: {
    block: number;
    content: number;
  }[];
  events: TranscriptEvent[];
  /**
   * Each distinct block, one after another, in gzip and then base64. They count from 0.
   */
  contents: string;
  recoveries?: Recoveries;
}
/**
 * For XFS, btrfs and f2fs: what the kernel made of the crash states that it mounted.
 */
export interface Recoveries {
  /**
   * Whether the states stand for every crash state, for a whole sample, or for the part of one that --max-states allowed.
   */
  coverage: 'exhaustive' | 'sample' | 'cut short';
  states: RecoveredState[];
  /**
   * Each distinct tree. The first is the one before the run.
   *
   * @minItems 1
   */
  trees: StoredEntry[][];
  /**
   * The blocks of their files, packed like the transcript's own.
   */
  contents: string;
}
export interface RecoveredState {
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
  /**
   * The first crash point at which a state can agree with this one on all that was read.
   */
  from: number;
  /**
   * The first at which none can any more.
   */
  until: number;
  /**
   * Left out if the mount failed.
   */
  tree?: number;
  /**
   * The error of that mount.
   */
  refusal?: string;
  /**
   * What the file system logged about damage, or about a refusal.
   */
  errors?: string[];
  /**
   * Set if its fsck was run afterwards. Empty if that found nothing.
   */
  complaints?: string[];
}
export interface StoredEntry {
  path: string;
  /**
   * Why it could not be read.
   */
  problem?: string;
  node?: {
    type: 'file' | 'dir' | 'symlink';
    inode: number;
    links: number;
    size: number;
    mode: number;
    uid: number;
    gid: number;
    target?: string;
    /**
     * Those that are not zeros.
     */
    blocks?: {
      index: number;
      content: number;
    }[];
  };
}
