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
   * As the kernel got them, with -t ext4.
   */
  mountOptions: string;
  /**
   * The errors that ext4 logged.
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
}
