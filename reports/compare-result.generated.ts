// Generated from reports/compare-result.schema.json by `npm run types`. Do not edit.
import type {ReportConfig} from '../reports/report.generated.ts';
import type {FindingKind} from '../reports/report.generated.ts';
import type {Cost} from '../reports/report.generated.ts';
import type {Failure} from '../reports/report.generated.ts';

/**
 * The result of powercut compare. Later releases may add fields.
 */
export interface Comparison {
  formatVersion: 1;
  /**
   * Of powercut.
   */
  version: string;
  /**
   * Costs come from a second run of each seed, under this timing. A commit= option overrides its interval.
   */
  costTiming: {
    commitMicros: number;
    writebackMicros: number;
    thinkMicros: number;
    preemptChance: number;
  };
  /**
   * @minItems 2
   */
  cells: Cell[];
  /**
   * Derived from the cells, a paragraph each.
   */
  conclusion: string[];
  /**
   * All that may differ between two runs of the same seeds.
   */
  timing: {
    seconds: number;
    jobs: number;
  };
}
/**
 * One option set, over all the seeds.
 */
export interface Cell {
  /**
   * Unique within a comparison: "overtake-v1-journal", or "A" for the first set of your own.
   */
  id: string;
  /**
   * Absent for a set of your own, as are design and data.
   */
  condition?: 'barriers' | 'overtake' | 'lying';
  /**
   * The journal's design. The rows of real ext4 are v3, and have "ext4" as config.fs.
   */
  design?: 'ext3' | 'v1' | 'v3' | 'xv6';
  data?: 'ordered' | 'journal';
  config: ReportConfig;
  linux?: LinuxRecipe;
  verdict: 'pass' | 'fail' | 'incomplete';
  seeds: number;
  failingSeeds: number;
  /**
   * Seeds whose every crash state was covered. Unless all were, the counts of seeds are lower bounds.
   */
  exhaustiveSeeds: number;
  /**
   * Seeds that showed no failure and were not covered.
   */
  undecidedSeeds: number;
  /**
   * The 95% Wilson interval for the share of all seeds that fail. Undecided seeds count as passing for "low" and as failing for "high".
   */
  failingShare: {
    low: number;
    high: number;
  };
  /**
   * A seed counts once for each kind that it shows.
   */
  kinds: {
    kind: FindingKind;
    seeds: number;
  }[];
  /**
   * Seeds in which recovery replayed bytes that the transaction never wrote.
   */
  garbageSeeds: number;
  /**
   * Seeds in which recovery applied some of a transaction's copies and skipped others.
   */
  halfAppliedSeeds: number;
  /**
   * Those of them in which fsck found such a state damaged.
   */
  halfAppliedDamagedSeeds: number;
  /**
   * Transactions with a commit block that a checksum rejected in some state, each counted once.
   */
  rejectedTransactions: number;
  statesChecked: number;
  /**
   * The seeds that "cost" sums: all but those that got stuck or failed in their set-up.
   */
  costSeeds: number;
  cost: Cost;
  failure?: Failure;
}
/**
 * How to get a row's file system on real Linux. The disk's behaviour is no part of it.
 */
export interface LinuxRecipe {
  /**
   * mounts: the commands give this row. nearest: they give its journal, on a file system that differs. refused: the mount fails. none: Linux has no such options, and there are no commands.
   */
  status: 'mounts' | 'nearest' | 'refused' | 'none';
  /**
   * The command, without its device.
   */
  mke2fs?: string;
  /**
   * The command, without its device and folder.
   */
  mount?: string;
  /**
   * The reason for any status but mounts.
   */
  note?: string;
}
