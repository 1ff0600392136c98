// Generated from reports/trace.schema.json by `npm run types`. Do not edit.

/**
 * The result of powercut trace. Later releases may add fields.
 */
export interface TraceReport {
  formatVersion: 1;
  verdict: 'pass' | 'fail' | 'incomplete';
  config: {
    disk: 'honest' | 'lying' | 'write-through';
    torn: boolean;
    /**
     * Left out for an unbounded cache.
     */
    cacheBlocks?: number;
    maxStates: number;
  };
  /**
   * The partition that was read, if the input is a whole disk.
   */
  partition?: {
    /**
     * As Linux numbers it.
     */
    number: number;
    /**
     * In bytes, as is the size. Block numbers in this report count from here.
     */
    start: number;
    size: number;
    /**
     * Its name in a GPT, if it has one.
     */
    name?: string;
  };
  log: {
    entries: number;
    blockWrites: number;
    flushes: number;
    discards: number;
    marks: number;
    /**
     * Entries that write or discard outside the partition, wholly or in part. Left out if there are none.
     */
    outsidePartition?: number;
    /**
     * True if the log lacks the mark dm-log-writes-end, so that its last writes may be missing. Left out otherwise.
     */
    cutShort?: boolean;
  };
  /**
   * Every crash state was covered, and the log is whole.
   */
  exhaustive: boolean;
  /**
   * An interrupt ended the search.
   */
  interrupted?: true;
  totals: {
    /**
     * A trace counts as one.
     */
    seeds: number;
    failingSeeds: number;
    exhaustiveSeeds: number;
    /**
     * A trace records none.
     */
    syscalls: number;
    crashPoints: number;
    /**
     * States that were really recovered.
     */
    statesChecked: number;
    /**
     * The crash states that those stand for, summed over crash points.
     */
    statesCovered: string;
  };
  /**
   * One of each kind, corruption first.
   */
  failures: TraceFailure[];
  /**
   * All that may differ between two runs.
   */
  timing: {
    seconds: number;
  };
}
export interface TraceFailure {
  kind: 'recovery-failed' | 'corrupt' | 'leak';
  cause: string;
  message: string;
  /**
   * The log entry at which the power failed, counted from 0. Null if the base image itself is damaged.
   */
  entry: number | null;
  /**
   * The last mark up to that entry, or else the first one after it.
   */
  mark: string | null;
  markEntry: number | null;
  lost: LostWrite[];
}
export interface LostWrite {
  entry: number;
  block: number;
  role: string;
  /**
   * If only these 512-byte sectors of the block were lost.
   */
  sectors?: number[];
}
