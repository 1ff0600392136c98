// Generated from reports/app-report.schema.json by `npm run types`. Do not edit.
import type {LinuxMount} from '../reports/report.generated.ts';

/**
 * The result of powercut app.
 */
export interface AppReport {
  formatVersion: 1;
  /**
   * The scenario's absolute path.
   */
  scenario: string;
  verdict: 'pass' | 'fail' | 'incomplete';
  totals: {
    seeds: number;
    failingSeeds: number;
    /**
     * Seeds in which every crash state of every schedule was covered.
     */
    exhaustiveSeeds: number;
    /**
     * The calls that run made, over all seeds.
     */
    syscalls: number;
    schedules: number;
    crashPoints: number;
    /**
     * Distinct pairs of recovered files and marks, counted in each mode.
     */
    statesChecked: number;
    /**
     * A decimal number: the crash states that those stand for.
     */
    statesCovered: string;
    /**
     * How often check really ran.
     */
    checkRuns: number;
  };
  modes: {
    /**
     * The file system. ext3 if left out.
     */
    fs?: 'ext3' | 'ext4';
    /**
     * In bytes. 1024 if left out.
     */
    blockSize?: 1024 | 4096;
    options: string;
    verdict: 'pass' | 'fail' | 'incomplete';
    statesChecked: number;
    /**
     * Why it is incomplete.
     */
    reason?: string;
  }[];
  /**
   * For each mode that fails, the worst first.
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
}
export interface AppFailure {
  seed: number;
  /**
   * The file system. ext3 if left out.
   */
  fs?: 'ext3' | 'ext4';
  /**
   * In bytes. 1024 if left out.
   */
  blockSize?: 1024 | 4096;
  /**
   * The mount options.
   */
  options: string;
  /**
   * All but check-failed mean that the file system itself did not survive.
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
  cause?: {
    name:
      | 'renamed-before-sync'
      | 'directory-not-synced'
      | 'overwritten-in-place'
      | 'data-not-synced'
      | 'removed-before-replaced'
      | 'partly-written';
    advice: string;
  };
  /**
   * The calls and marks around the crash.
   */
  calls: {
    /**
     * Counts run's calls from 1. A mark has none.
     */
    number?: number;
    text: string;
    /**
     * FILE:LINE, relative to the scenario's folder.
     */
    source?: string;
    /**
     * The line in a package that made the call.
     */
    library?: string;
    /**
     * Before the power failed.
     */
    began: boolean;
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
}
