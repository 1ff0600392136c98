// Generated from reports/app-report.schema.json by `npm run types`. Do not edit.
import type {LinuxMount} from '../reports/report.generated.ts';

export type CauseName =
  | 'renamed-before-sync'
  | 'directory-not-synced'
  | 'overwritten-in-place'
  | 'data-not-synced'
  | 'removed-before-replaced'
  | 'partly-written';
/**
 * Set if there is no check. dump: the dump's output is compared with that of the uncrashed run. files: no file that the setup left may be destroyed.
 */
export type Judge = 'dump' | 'files';

/**
 * The result of powercut app or exec.
 */
export interface AppReport {
  formatVersion: 1;
  /**
   * The scenario's absolute path. For exec, the program's command line.
   */
  scenario: string;
  verdict: 'pass' | 'fail' | 'incomplete';
  totals: {
    seeds: number;
    failingSeeds: number;
    /**
     * Seeds that passed in every mode. None counts with --quick or --shard.
     */
    exhaustiveSeeds: number;
    /**
     * The calls that run made, over all seeds.
     */
    syscalls: number;
    /**
     * How often the calls were made on the simulated file system.
     */
    schedules: number;
    crashPoints: number;
    /**
     * The states that the check can tell apart, counted in each mode.
     */
    statesChecked: number;
    /**
     * A decimal number: at least so many crash states are among those.
     */
    statesCovered: string;
    /**
     * How often check really ran.
     */
    checkRuns: number;
    /**
     * With faults: the runs in which one was injected.
     */
    faultRuns?: number;
    /**
     * With --recrash: the recoveries during which the power failed.
     */
    recoveries?: number;
  };
  modes: {
    /**
     * The file system. ext3 if left out.
     */
    fs?: string;
    /**
     * In bytes. 1024 if left out.
     */
    blockSize?: 1024 | 4096;
    /**
     * With --linux: the release of the real kernel.
     */
    kernel?: string;
    /**
     * The mount options. Empty for a model with no disk, such as posix.
     */
    options: string;
    verdict: 'pass' | 'fail' | 'incomplete';
    statesChecked: number;
    /**
     * Why it is incomplete.
     */
    reason?: string;
    levels?: SearchLevels;
  }[];
  /**
   * For each mode that fails, the worst first. Those with a fault follow those without.
   */
  failures: AppFailure[];
  /**
   * What else bears on the verdict.
   */
  notes: string[];
  linux?: LinuxMount;
  timing: {
    seconds: number;
  };
  /**
   * Left out for app.
   */
  command?: 'exec';
  /**
   * The first 100 paths that the program changed outside the disk under test. No crash reached them.
   */
  writesOutside?: string[];
  /**
   * Set by --quick, which tries only the plain states.
   */
  coverage?: 'quick';
  /**
   * With --ignore: the files that the run changed, and whose data was kept in every state.
   */
  ignored?: string[];
  /**
   * Set if this is one part of a search, for powercut merge.
   */
  shard?: {
    index: number;
    count: number;
    /**
     * A digest of the check, the options and the version of powercut.
     */
    settings: string;
    /**
     * Digests of each recording, and of how its search was split.
     */
    searches: string[];
  };
  judge?: Judge;
  /**
   * Without a check: the first 100 changes that a power cut can still undo once the program has exited.
   */
  notDurable?: {
    path: string;
    what: 'data' | 'name' | 'removal' | 'attributes';
  }[];
}
/**
 * How far a search had got when it was cut short.
 */
export interface SearchLevels {
  /**
   * The names of the levels in which every state passed, in order.
   */
  completed: string[];
  next?: {
    level: string;
    done: number;
    /**
     * Exact in the three levels of plain states, and an estimate in the others. Left out if it is not known.
     */
    total?: number;
  };
}
export interface AppFailure {
  seed: number;
  /**
   * The file system. ext3 if left out.
   */
  fs?: string;
  /**
   * In bytes. 1024 if left out.
   */
  blockSize?: 1024 | 4096;
  /**
   * With --linux: the release of the real kernel.
   */
  kernel?: string;
  /**
   * The mount options.
   */
  options: string;
  /**
   * check-failed also stands for a dump or the files, as judge says. The others mean that the file system itself did not survive.
   */
  kind: 'check-failed' | 'recovery-failed' | 'corrupt' | 'leak';
  /**
   * For check-failed, the check's error.
   */
  message: string;
  /**
   * FILE:LINE.
   */
  thrownAt?: string;
  cause?: Cause;
  /**
   * The calls and marks around the crash.
   */
  calls: {
    /**
     * Counts the listed calls from 1. A mark has none.
     */
    number?: number;
    text: string;
    /**
     * FILE:LINE, relative to the scenario's folder.
     */
    source?: string;
    /**
     * The line in a package that made the call, or for a traced program, the name of its process.
     */
    library?: string;
    /**
     * Before the power failed.
     */
    began: boolean;
    /**
     * The recovered state lacks what it did, or a part of that.
     */
    lost?: boolean;
  }[];
  /**
   * The crash point, in words.
   */
  crash: string;
  marks: string[];
  /**
   * What was recovered.
   */
  files: {
    /**
     * Relative to dir.
     */
    path: string;
    type: 'file' | 'dir' | 'symlink';
    size: number;
    /**
     * A description.
     */
    content: string;
  }[];
  /**
   * The repro file's absolute path.
   */
  repro: string;
  remedy?: RemedyReport;
  fault?: AppFault;
  judge?: Judge;
  /**
   * What to do if the state is a legal one.
   */
  hint?: string;
  /**
   * Set if the power failed during the recovery from an earlier power cut or kill -9.
   */
  recovery?: {
    after: 'power' | 'kill';
    /**
     * The first crash, in words.
     */
    text: string;
  };
  timeline?: AppTimeline;
  /**
   * The recovered files that differ.
   */
  differences?: {
    /**
     * run: from what the program had written by then. setup: nothing was lost, or a real kernel ran the calls unseen, so from what the setup left.
     */
    from: 'run' | 'setup';
    count: number;
    /**
     * The first few.
     */
    files: {
      path: string;
      /**
       * For a regular file.
       */
      size?: number;
      /**
       * A description, or "missing".
       */
      content: string;
      /**
       * What was there in its place. Empty if content names the bytes that differ.
       */
      instead: string;
    }[];
  };
}
/**
 * Set if a remedy was proven.
 */
export interface Cause {
  name: CauseName;
  advice: string;
}
/**
 * The fewest changes to the calls that make the failure go away.
 */
export interface RemedyReport {
  /**
   * proven: with the changes, the mode passes. none: it fails with each that was tried. unproven: a budget or an interrupt ended the search.
   */
  outcome: 'proven' | 'none' | 'unproven';
  summary: string;
  changes: {
    cause: CauseName;
    text: string;
    /**
     * FILE:LINE.
     */
    source?: string;
    library?: string;
  }[];
}
/**
 * The fault that was injected, if the failure needs one.
 */
export interface AppFault {
  kind: 'enospc' | 'short-write' | 'eio' | 'fsync';
  /**
   * The call that met it, such as "write tmp 0+9000".
   */
  call: string;
  /**
   * That call's number among the failure's calls.
   */
  number: number;
  /**
   * FILE:LINE of the call.
   */
  source?: string;
  /**
   * As for a call.
   */
  library?: string;
  /**
   * The disk stayed full, or the journal aborted.
   */
  lasts: boolean;
  /**
   * False if the check fails on what the program sees at its end.
   */
  needsCrash: boolean;
  /**
   * All that in words, and how the program ended.
   */
  text: string;
}
/**
 * The whole run in a few spans. The calls that matter have their own.
 */
export interface AppTimeline {
  /**
   * The files that matter to the failure.
   */
  lanes: string[];
  spans: Span[];
}
export interface Span {
  /**
   * calls: one call, or a run of like calls. gap: any calls and marks that matter less. restart: the recovery begins.
   */
  kind: 'calls' | 'mark' | 'gap' | 'restart';
  /**
   * The number of its first call.
   */
  first?: number;
  last?: number;
  text: string;
  source?: string;
  library?: string;
  /**
   * Before the power failed.
   */
  began: boolean;
  /**
   * What it has to do with the failure.
   */
  remark?: string;
  /**
   * How many a gap has.
   */
  marks?: number;
  lanes: {
    /**
     * An index into lanes. One past the end stands for all other files.
     */
    lane: number;
    writes: number;
    syncs: number;
    /**
     * Changes of names, sizes and attributes.
     */
    others: number;
    /**
     * How many of the writes and the others were lost.
     */
    lost: number;
  }[];
}
