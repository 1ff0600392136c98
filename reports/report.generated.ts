// Generated from reports/report.schema.json by `npm run types`. Do not edit.

export type FindingKind =
  | 'recovery-failed'
  | 'corrupt'
  | 'leak'
  | 'stale-data'
  | 'lost-sync'
  | 'not-linearizable'
  | 'unstable-recovery'
  | 'stuck'
  | 'check-failed';
/**
 * retired: behind the log's tail. unseen: recovery did not get to it.
 */
export type TransactionFate = 'replayed' | 'rejected' | 'unfinished' | 'retired' | 'unseen';

/**
 * The result of powercut run, replay or merge. Later releases may add fields.
 */
export interface Report {
  formatVersion: 1;
  /**
   * Of powercut. With the config, it fixes what a seed means.
   */
  version: string;
  verdict: 'pass' | 'fail' | 'incomplete';
  config: ReportConfig;
  shard?: {
    index: number;
    count: number;
  };
  /**
   * The seeds that the totals cover.
   */
  done: SeedRange[];
  /**
   * The seeds that were asked for and not run.
   */
  remaining: SeedRange[];
  totals: Totals;
  hardPaths: HardPaths;
  cost: Cost;
  /**
   * The failures by kind and cause, largest group first.
   */
  groups: {
    kind: FindingKind;
    cause: string;
    knownBug?: string;
    count: number;
  }[];
  failures: Failure[];
  /**
   * Seeds that were run but not covered, and why.
   */
  incomplete: SeedNote[];
  /**
   * Seeds on which powercut itself failed, died or hung.
   */
  faults: SeedNote[];
  /**
   * On a real kernel: the generated seeds that met a known bug of Linux, and nothing else. They are no failures.
   */
  knownBugs?: {
    workload?: string;
    seed: number;
    message: string;
    bug: string;
  }[];
  linux?: LinuxMount;
  staleExample?: SeedNote;
  outcomes: Outcomes[];
  /**
   * How many seeds covered each number of states, rounded as in 3.7e5. merge takes the median from it.
   */
  seedsByStatesCovered?: {
    [k: string]: number;
  };
  /**
   * All that may differ between two runs of the same seeds.
   */
  timing: {
    seconds: number;
    jobs: number;
  };
}
export interface ReportConfig {
  /**
   * The release of the real kernel that ran the seeds. Left out for the simulator.
   */
  kernel?: string;
  /**
   * The known bugs of that kernel which the runs steered around.
   */
  avoidedBugs?: string[];
  /**
   * Set if those bugs were provoked, and failed a seed.
   */
  knownBugs?: true;
  /**
   * The file system. ext3 if left out.
   */
  fs?: 'ext3' | 'ext4' | 'xfs' | 'btrfs' | 'f2fs';
  /**
   * In bytes. 1024 if left out.
   */
  blockSize?: 1024 | 4096;
  /**
   * Mount options, as for -o.
   */
  options: string;
  disk: 'honest' | 'lying' | 'write-through';
  /**
   * Sectors of one block persist independently.
   */
  torn: boolean;
  /**
   * Bounds the disk's cache. By default it is unbounded where flushes work, and 16 where they do not.
   */
  cacheBlocks?: number;
  /**
   * A seed that needs more checked states is incomplete.
   */
  maxStates: number;
  /**
   * Where a real kernel recovers the crash states: how many mixtures of kept and lost writes it mounts for each flush of a run.
   */
  samples?: number;
  journalStyle: 'ext3' | 'xv6';
  break: (
    | 'write-ahead'
    | 'commit-order'
    | 'handle-barrier'
    | 'commit-snapshot'
    | 'log-freeing'
    | 'checkpoint-flush'
    | 'ordered-data'
    | 'deferred-reuse'
    | 'revoke'
    | 'escape'
    | 'sequence-check'
    | 'orphan-list'
    | 'reservation'
    | 'fsync-commit'
    | 'fsync-flush'
    | 'replay-flush'
    | 'convert-after-data'
    | 'fsync-conversion'
    | 'extent-revoke'
    | 'commit-abort'
    | 'checkpoint-error'
  )[];
  /**
   * Set if each seed's disk fails one of the journal's writes.
   */
  faults?: 'eio';
  /**
   * Which recovered states are crashed again, in recovery and after it.
   */
  recrash: 'share' | 'all' | 'none';
  /**
   * Calls in a generated workload.
   */
  ops: number;
  /**
   * Processes in a generated workload. By default 2 to 4, by seed.
   */
  procs?: number;
  /**
   * "A..B", or "A.." for a run that only time limits.
   */
  seeds: string;
  keepGoing: boolean;
  /**
   * Empty for generated workloads.
   */
  workloads: {
    name: string;
    /**
     * Of its content.
     */
    digest: string;
  }[];
}
export interface SeedRange {
  workload?: string;
  first: number;
  last: number;
}
export interface Totals {
  seeds: number;
  failingSeeds: number;
  /**
   * Seeds whose every crash state was covered.
   */
  exhaustiveSeeds: number;
  /**
   * On XFS, btrfs and f2fs: the seeds that passed on a sample of their crash states.
   */
  sampledSeeds?: number;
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
  /**
   * Seeds that also crashed during recovery and after the next mount.
   */
  recrashedSeeds: number;
  /**
   * The recovered states that this was done from.
   */
  recrashedStates: number;
  /**
   * Calls that returned EOPNOTSUPP.
   */
  unsupportedCalls: number;
  /**
   * Checked states that show stale bytes, which data=writeback allows.
   */
  staleStates: number;
  /**
   * States that were also built from real bytes, and put through the plain recovery and the oracles with no memo.
   */
  statesFromBytes?: number;
  /**
   * On XFS, btrfs and f2fs: the states that the file system's own fsck also checked.
   */
  statesWithFsck?: number;
  /**
   * Of one seed, to two significant digits.
   */
  medianStatesCovered?: string;
}
/**
 * Of the first run of each seed. A report of version 0.1.0 has only the required ones.
 */
export interface HardPaths {
  logWraps: number;
  /**
   * Checked states in which a revoke stopped a replay.
   */
  revokedReplays: number;
  escapes: number;
  /**
   * Checked states in which recovery cleaned up an orphan.
   */
  orphanCleanups: number;
  /**
   * Calls that began while another was under way.
   */
  overlappingCalls: number;
  /**
   * Calls that joined a transaction while the one before it was committing.
   */
  callsDuringCommit: number;
  /**
   * Blocks that were copied because the committing transaction held their older version.
   */
  snapshotCopies: number;
  logSpaceWaits: number;
  /**
   * Calls that spanned transactions.
   */
  spanningCalls: number;
  enospc: number;
  /**
   * Transactions that needed more than one descriptor block.
   */
  multiDescriptorTransactions?: number;
  /**
   * Triple indirect blocks that were allocated.
   */
  tripleIndirect?: number;
  /**
   * Truncates that freed blocks under an indirect block.
   */
  indirectTruncates?: number;
  /**
   * Directories that grew past one block.
   */
  multiBlockDirectories?: number;
  /**
   * Blocks and inodes that were allocated beyond the first group.
   */
  secondGroup?: number;
  /**
   * Renames that overlapped another between the same two directories.
   */
  crossingRenames?: number;
  /**
   * Clean unmounts and mounts in mid-run.
   */
  remounts?: number;
  /**
   * Commits that the timer started.
   */
  timedCommits?: number;
  /**
   * Writes that stalled, and that at least 8 later ones overtook.
   */
  diskStalls?: number;
  /**
   * Successful chmod, chown and utimes calls.
   */
  attributeChanges?: number;
  /**
   * Nodes of an extent tree that were full, and split.
   */
  extentSplits?: number;
  /**
   * Changes after which a leaf had fewer extents, because neighbours joined.
   */
  extentMerges?: number;
  /**
   * Times that an extent tree gained a level.
   */
  deeperExtentTrees?: number;
  /**
   * Of those, the times that it had a level of blocks already.
   */
  twoLevelExtentTrees?: number;
  /**
   * Times that an extent tree lost a level, or all.
   */
  shallowerExtentTrees?: number;
  /**
   * Unwritten runs that were marked written once their data was.
   */
  extentConversions?: number;
  /**
   * With faults: the journals that aborted after a failed write.
   */
  journalAborts?: number;
  /**
   * Calls of fallocate that changed a file.
   */
  fallocates?: number;
}
/**
 * Of the first mount of each seed, unmount included.
 */
export interface Cost {
  blocksWritten: number;
  flushes: number;
  simulatedMicros: number;
  /**
   * Successful fsync and fdatasync calls.
   */
  fsyncs: number;
  fsyncMicros: number;
  transactions: number;
  callsInTransactions: number;
  writesAbsorbed: number;
}
export interface Failure {
  workload?: string;
  seed: number;
  kind: FindingKind;
  /**
   * Of the finding before shrinking.
   */
  cause: string;
  /**
   * The finding that the repro file gives.
   */
  message: string;
  /**
   * The name of the known bug of Linux that it was recognised as.
   */
  knownBug?: string;
  /**
   * The repro file's path.
   */
  repro: string;
  /**
   * Present if the failure was shrunk.
   */
  unshrunk?: {
    message: string;
    repro: string;
  };
  explanation?: Explanation;
}
export interface Explanation {
  shrunkFrom?: number;
  setup: string[];
  /**
   * The workload's calls, in order of invocation.
   */
  calls: {
    number: number;
    process: number;
    text: string;
    error?: string;
  }[];
  /**
   * The crash and the recovery, a line each.
   */
  story: string[];
  picture?: Picture;
}
/**
 * What --html draws. Every list is bounded, and says how much it leaves out.
 */
export interface Picture {
  /**
   * One for each crash, in order.
   */
  scenes: Scene[];
  trees?: TreePicture;
}
/**
 * The last events before a crash. Times are event numbers. What has no "until" had not ended.
 */
export interface Scene {
  stage: 'setup' | 'run' | 'recovery' | 'next-mount';
  crashed: boolean;
  from: number;
  /**
   * The crash point, or without a crash, the last event.
   */
  until: number;
  calls: {
    number: number;
    process: number;
    text: string;
    from: number;
    until?: number;
  }[];
  transactions: {
    id: number;
    /**
     * Its first log write.
     */
    from: number;
    /**
     * The completion of its commit block.
     */
    until?: number;
    fate?: TransactionFate;
  }[];
  writes: PicturedWrite[];
  flushes: {
    from: number;
    until?: number;
  }[];
  /**
   * Not yet durable at the crash, listed or not.
   */
  cachedWrites: number;
  /**
   * Those of them that were lost or torn.
   */
  lostWrites: number;
  log?: LogPicture;
}
export interface PicturedWrite {
  block: number;
  role: string;
  fua?: true;
  from: number;
  until?: number;
  durable?: number;
  /**
   * Of a write that was not yet durable at the crash.
   */
  fate?: 'kept' | 'lost' | 'torn';
}
/**
 * The ring, positions "first" to "length" - 1, as recovery read it.
 */
export interface LogPicture {
  first: number;
  length: number;
  /**
   * 0 if the log is marked empty.
   */
  start: number;
  sequence: number;
  transactions: {
    id: number;
    start: number;
    blocks: number;
    fate: TransactionFate;
  }[];
  /**
   * The blocks that recovery read, in that order.
   */
  slots: {
    position: number;
    readAs: string;
    /**
     * Given where it is not what recovery took it for.
     */
    holds?: string;
    use: 'accepted' | 'replayed' | 'revoked' | 'garbage' | 'skipped' | 'dropped' | 'end';
  }[];
  slotsLeftOut: number;
}
/**
 * The recovered tree against the nearest legal one.
 */
export interface TreePicture {
  /**
   * The last call of the legal tree's prefix.
   */
  afterCall?: number;
  /**
   * False if fsck found no tree.
   */
  readable: boolean;
  /**
   * The first of fsck's findings.
   */
  damage: string[];
  rows: {
    path: string;
    recovered?: string;
    legal?: string;
    differs: boolean;
  }[];
  rowsLeftOut: number;
}
export interface SeedNote {
  workload?: string;
  seed: number;
  message: string;
}
/**
 * From replay --linux: what a real kernel made of the crashed disk.
 */
export interface LinuxMount {
  kernel: string;
  /**
   * Why it was not mounted.
   */
  refusal?: string;
  /**
   * It was mounted, and no row differs.
   */
  agrees: boolean;
  /**
   * What the file system logged.
   */
  messages: string[];
  rows: {
    path: string;
    ours?: string;
    linux?: string;
    differs: boolean;
  }[];
}
export interface Outcomes {
  workload: string;
  paths: string[];
  /**
   * Each distinct combination of contents, one for each path.
   */
  states: string[][];
}
