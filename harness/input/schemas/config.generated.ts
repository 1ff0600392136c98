// Generated from harness/input/schemas/config.schema.json by `npm run types`. Do not edit.

export type RuleName =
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
  | 'checkpoint-error';

/**
 * powercut's options. Each key is a flag's name in camel case.
 */
export interface Config {
  $schema?: string;
  /**
   * 1 if left out.
   */
  formatVersion?: 1;
  /**
   * The file system, as for --fs. ext3 if left out. A model with no disk, such as posix, is only for app and exec, which also take a list with commas.
   */
  fs?: string;
  /**
   * In bytes. If left out, 1024 for ext3 and 4096 for ext4.
   */
  blockSize?: 1024 | 4096;
  /**
   * Mount options, as for -o.
   */
  options?: string;
  /**
   * The option sets that compare runs, each as for its -o.
   */
  set?: string[];
  disk?: 'honest' | 'lying' | 'write-through';
  /**
   * Sectors of one block persist independently.
   */
  torn?: boolean;
  /**
   * Bounds the disk's cache. By default it is unbounded where flushes work, and 16 where they do not.
   */
  cacheBlocks?: number;
  /**
   * A seed that needs more checked states is incomplete.
   */
  maxStates?: number;
  /**
   * Where a real kernel recovers the crash states: how many mixtures of kept and lost writes it mounts for each flush of a run.
   */
  samples?: number;
  journalStyle?: 'ext3' | 'xv6';
  /**
   * Safeguards to switch off.
   */
  break?: RuleName | RuleName[];
  /**
   * Faults to inject: enospc, short-write, eio, fsync or all, as a list or with commas. run has only eio.
   */
  faults?: string | string[];
  /**
   * For run: which recovered states are crashed again, in recovery and after it. For app and exec, true also cuts the power during the check. Each ignores the values of the other.
   */
  recrash?: 'share' | 'all' | 'none' | true | false;
  /**
   * Calls in a generated workload.
   */
  ops?: number;
  /**
   * Processes in a generated workload. By default 2 to 4, by seed.
   */
  procs?: number;
  /**
   * N for seeds 1 to N, or "A..B".
   */
  seeds?: number | string;
  /**
   * Named workloads, files or folders, in place of generated ones.
   */
  workload?: string | string[];
  jobs?: number;
  /**
   * I/N, with I from 1.
   */
  shard?: string;
  /**
   * Do not stop at the first failing seed.
   */
  keepGoing?: boolean;
  /**
   * Stop after this long: 90s, 10m, 2h.
   */
  time?: string;
  /**
   * A worker that takes longer over one seed has hung.
   */
  seedTimeout?: string;
  /**
   * For app and exec: a check that takes longer has hung.
   */
  checkTimeout?: string;
  /**
   * For app: record the scenario with strace, so that addons, workers and child processes are seen.
   */
  native?: boolean;
  /**
   * For app and exec: a program that changes nothing on the disk under test may pass.
   */
  allowNoWrites?: boolean;
  /**
   * For exec: a shell command that prepares the disk.
   */
  setup?: string;
  /**
   * For exec: a shell command that judges a recovered state by its exit code.
   */
  check?: string;
  /**
   * For exec, in place of a check: a shell command that prints the program's data.
   */
  dump?: string;
  /**
   * For exec: a shell command that runs a server, in the foreground, beside the program and each check or dump.
   */
  serve?: string;
  /**
   * For exec: a shell command that exits with 0 once the server is ready.
   */
  ready?: string;
  /**
   * A partial report to continue, or true for the last one left.
   */
  resume?: string | boolean;
  /**
   * The folder for repro files.
   */
  out?: string;
  json?: string;
  junit?: string;
  markdown?: string;
  html?: string;
  /**
   * For rules: break each in turn, and check that it is caught.
   */
  verify?: boolean;
  /**
   * For replay: switch back on the safeguards that the repro file breaks.
   */
  intact?: boolean;
  /**
   * For recover and trace: the partition of a whole-disk image, as Linux numbers it.
   */
  partition?: number;
  /**
   * Where recover writes the recovered disk.
   */
  output?: string;
  /**
   * For recover: list every path.
   */
  tree?: boolean;
  /**
   * For recover: list the transactions in the log.
   */
  journal?: boolean;
  /**
   * Where replay writes the run as a C program.
   */
  c?: string;
  /**
   * Where replay and trace write the crashed disk.
   */
  image?: string;
  /**
   * For replay: the crash point of the disk that image and linux take, with no cached write lost.
   */
  point?: number;
  /**
   * For replay, litmus, crosscheck and exec: use a real kernel.
   */
  linux?: boolean;
  /**
   * For linux: provoke the bugs that Linux is known to have, and fail on them.
   */
  knownBugs?: boolean;
  /**
   * The path of User Mode Linux. By default, linux.uml on the PATH.
   */
  kernel?: string;
  /**
   * For app and exec: try only the plain states, at each sync and mark.
   */
  quick?: boolean;
  /**
   * For app and exec: end at the first finding, with no remedy.
   */
  failFast?: boolean;
  /**
   * For app and exec: how long the search for a remedy may take.
   */
  remedyTime?: string;
  /**
   * For app and exec: globs of files, such as caches, whose unsynced data is always kept.
   */
  ignore?: string | string[];
  /**
   * For app and exec: write the recorded calls to this file.
   */
  saveRecording?: string;
  /**
   * For app and exec: search the calls in this file, and do not run the program.
   */
  recording?: string;
}
