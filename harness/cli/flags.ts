/** The flags that commands share. Each has the name of a config key, so a config file can hold any of them. */

import { type Command, Option } from 'commander';
import { parseFs } from '../explore/file-systems.ts';
import type { Config } from '../input/schemas/config.generated.ts';
import { oneOf } from '../input/spelling.ts';
import {
  countIn,
  DEFAULT_SAMPLES,
  MAX_CACHE_BLOCKS,
  parseBlockSize,
  parseDisk,
  parseFaults,
  parseJournalStyle,
  parseRule,
} from '../input/values.ts';

const FLAGS = {
  fs: () => new Option('--fs <type>', 'ext3 (default) or ext4').argParser(parseFs),
  blockSize: () =>
    new Option('--block-size <bytes>', '1024 or 4096 (default: 1024 for ext3, 4096 for ext4)').argParser(
      parseBlockSize,
    ),
  options: () =>
    new Option(
      '-o, --options <list>',
      'as for mount: data=ordered|journal|writeback, barrier=0|1, journal_checksum[=v1|v3], journal_async_commit, commit=SECONDS, delalloc|nodelalloc, noauto_da_alloc, dioread_lock|dioread_nolock',
    ).argParser((text, earlier?: string) => (earlier === undefined ? text : `${earlier},${text}`)),
  set: () =>
    new Option(
      '-o, --set <list>',
      'an option set of your own; repeat it for each. Mount options, and fs=TYPE, block-size=N, disk=KIND, break=RULE, journal-style=STYLE, cache-blocks=N, torn',
    ).argParser((text, earlier: string[] = []) => [...earlier, text]),
  disk: () => new Option('--disk <kind>', 'honest (default), lying or write-through').argParser(parseDisk),
  torn: () => new Option('--torn', 'sectors of one block persist independently'),
  cacheBlocks: () =>
    new Option(
      '--cache-blocks <n>',
      "bound the disk's cache (default: unbounded, or 16 where flushes do not work)",
    ).argParser(countIn('--cache-blocks', 0, MAX_CACHE_BLOCKS)),
  maxStates: () =>
    new Option(
      '--max-states <n>',
      'stop after checking this many states, as incomplete (default: 1000000 a seed)',
    ).argParser(countIn('--max-states', 1, 1e12)),
  samples: () =>
    new Option(
      '--samples <n>',
      `where the kernel recovers: mixtures of kept and lost writes to try for each flush (default: ${DEFAULT_SAMPLES})`,
    ).argParser(countIn('--samples', 1, 1e6)),
  journalStyle: () => new Option('--journal-style <style>', 'ext3 (default) or xv6').argParser(parseJournalStyle),
  break: () =>
    new Option('--break <rule>', 'switch off a safeguard; "powercut rules" lists them').argParser(
      (text, earlier: string[] = []) => [...earlier, ...text.split(',').map(parseRule)],
    ),
  faults: () =>
    new Option('--faults <list>', "eio: the disk fails one of the journal's writes, once or from then on").argParser(
      (text, earlier: string[] = []) => parseFaults([...earlier, text]),
    ),
  recrash: () =>
    new Option(
      '--recrash <which>',
      'crash again in recovery and after the next mount: share (default), all or none',
    ).argParser(oneOf('--recrash value', ['share', 'all', 'none'])),
  ops: () =>
    new Option('--ops <n>', 'calls in a generated workload (default: 30)').argParser(countIn('--ops', 1, 5000)),
  procs: () =>
    new Option('--procs <n>', 'processes in a generated workload (default: 2 to 4)').argParser(
      countIn('--procs', 1, 64),
    ),
  seeds: () => new Option('--seeds <n|a..b>', 'seeds 1 to N, or A to B'),
  workload: () =>
    new Option('--workload <name|path...>', 'named workloads, files or folders, in place of generated ones'),
  jobs: () => new Option('--jobs <n>', 'worker threads (default: all cores)').argParser(countIn('--jobs', 1, 1024)),
  shard: () => new Option('--shard <i/n>', 'run the Ith of N parts, for "powercut merge"'),
  keepGoing: () => new Option('--keep-going', 'do not stop at the first failing seed'),
  time: () => new Option('--time <duration>', 'stop after this long: 90s, 10m, 2h'),
  seedTimeout: () =>
    new Option('--seed-timeout <duration>', 'a worker that is silent for this long has hung (default: 5m)'),
  checkTimeout: () => new Option('--check-timeout <duration>', 'a check that takes longer has hung (default: 10s)'),
  quick: () => new Option('--quick', 'try only the plainest losses, at each sync and mark'),
  failFast: () => new Option('--fail-fast', 'end at the first finding, with no remedy'),
  remedyTime: () =>
    new Option('--remedy-time <duration>', 'look for a remedy this long (default: as long as the search took, or 30s)'),
  ignore: () => new Option('--ignore <glob...>', 'leave these files, such as caches, out of the mixtures of lost data'),
  saveRecording: () => new Option('--save-recording <file>', 'also write the recorded calls, for --recording'),
  recording: () => new Option('--recording <file>', 'search saved calls and do not run the program, as shards should'),
  native: () => new Option('--native', 'record with strace, so that addons, workers and child processes are seen'),
  allowNoWrites: () =>
    new Option('--allow-no-writes', 'let a program pass that changes nothing on the disk under test'),
  setup: () => new Option('--setup <command>', 'prepares the folder; what it leaves is synced'),
  check: () => new Option('--check <command>', 'judges each recovered state; a non-zero exit is a finding'),
  dump: () =>
    new Option('--dump <command>', 'in place of a check: prints the program\'s data, such as "sqlite3 db .dump"'),
  serve: () =>
    new Option('--serve <command>', 'runs a server in the foreground, beside the program and each check or dump'),
  ready: () => new Option('--ready <command>', 'is repeated until it exits with 0, to say that the server answers'),
  resume: () => new Option('--resume [report]', 'continue a partial report (default: the last one left in --out)'),
  out: () => new Option('--out <dir>', 'the folder for repro files (default: powercut-out)'),
  json: () => new Option('--json <file>', 'write the report as JSON; - for standard output'),
  junit: () => new Option('--junit <file>', 'write JUnit XML'),
  markdown: () => new Option('--markdown <file>', 'write Markdown'),
  html: () => new Option('--html <file>', 'write a self-contained page'),
  image: () => new Option('--image <file>', 'write the crashed disk, for mount, debugfs or e2fsck'),
  c: () => new Option('--c <file>', 'write a stand-alone C program that makes the calls and shows the loss'),
  point: () =>
    new Option(
      '--point <n>',
      'with --image or --linux, take the disk at this crash point, with no write lost',
    ).argParser(countIn('--point', 0, 1e9)),
  linux: () => new Option('--linux', 'have a real kernel mount the crashed disk, and show its tree beside ours'),
  knownBugs: () => new Option('--known-bugs', 'provoke the bugs that Linux is known to have, and fail on them'),
  kernel: () => new Option('--kernel <path>', 'User Mode Linux (default: linux.uml on the PATH)'),
  partition: () =>
    new Option('--partition <n>', 'the partition of a whole-disk image (default: its only ext partition)').argParser(
      countIn('--partition', 1, 65535),
    ),
} satisfies Partial<Record<keyof Config, () => Option>>;

export type FlagName = keyof typeof FLAGS;

/** Those that decide a seed's result. */
export const SIMULATION_FLAGS: readonly FlagName[] = [
  'fs',
  'blockSize',
  'options',
  'disk',
  'torn',
  'cacheBlocks',
  'maxStates',
  'journalStyle',
  'break',
  'faults',
  'recrash',
  'ops',
  'procs',
];

export const REPORT_FLAGS: readonly FlagName[] = ['json', 'junit', 'markdown', 'html'];

/** Adds these flags, and --config. `help` rewords a flag for this command, or replaces it. */
export function addFlags(
  command: Command,
  names: readonly FlagName[],
  help: Partial<Record<FlagName, string | (() => Option)>> = {},
): Command {
  for (const name of names) {
    const own = help[name];
    const option = typeof own === 'function' ? own() : FLAGS[name]();
    if (typeof own === 'string') option.description = own;
    command.addOption(option);
  }
  return command.option('--config <file>', 'read options from a JSON file; flags override it');
}
