/** The command line. Each command is declared here, and its code is loaded only when it runs. */

import { Command, CommanderError, Option } from 'commander';
import { InputError } from '../../engine/sim/errors.ts';
import { parseFsList, RULE_SETS } from '../explore/file-systems.ts';
import { COMMAND_KEYS, KERNEL_KEYS, PROGRAM_SEARCH_KEYS } from '../input/values.ts';
import { VERSION } from '../package.ts';
import { EXIT } from './exit-codes.ts';
import { addFlags, REPORT_FLAGS, SIMULATION_FLAGS } from './flags.ts';
import { isAllWritten, noteUnwritten, notice } from './terminal.ts';

/** A command's module. It returns the exit code. */
type Action = { main(command: Command): number | Promise<number> };

const program = new Command('powercut')
  .description('If the power fails at any moment, is what comes back correct?')
  .version(VERSION)
  .addHelpText(
    'after',
    '\nExit codes: 0 pass, 1 a violation, 2 bad usage or input, 3 incomplete, 4 a fault in powercut.',
  )
  .exitOverride();

function declare(usage: string, description: string, load: () => Promise<Action>): Command {
  const command = program.command(usage).description(description);
  return command.action(async () => {
    const { main } = await load();
    process.exitCode = await main(command);
  });
}

addFlags(
  declare(
    'run',
    'run seeded workloads, and check every state that a crash can leave',
    () => import('./commands/run.ts'),
  ),
  [
    'seeds',
    'workload',
    ...SIMULATION_FLAGS,
    'jobs',
    'shard',
    'keepGoing',
    'time',
    'seedTimeout',
    'resume',
    'out',
    ...REPORT_FLAGS,
  ],
  {
    seeds:
      'seeds 1 to N, or A to B (default: 1000; 1 for a workload file; 100 for the scenario of a rule, or a workload with --faults)',
  },
);

addFlags(
  declare(
    'replay <seed|repro...>',
    'see a failure again, from a seed, repro files or a folder of them',
    () => import('./commands/replay.ts'),
  ),
  ['workload', ...SIMULATION_FLAGS, 'out', 'image', 'c', 'point', 'linux', 'kernel', ...REPORT_FLAGS],
).option('--intact', 'switch back on the safeguards that the repro file breaks');

addFlags(
  declare(
    'compare',
    'compare the safety and cost of journal designs, or of option sets of your own',
    () => import('./commands/compare.ts'),
  ),
  [
    'set',
    'seeds',
    'workload',
    'fs',
    'blockSize',
    'disk',
    'torn',
    'cacheBlocks',
    'maxStates',
    'journalStyle',
    'break',
    'ops',
    'procs',
    'jobs',
    'seedTimeout',
    'out',
    'json',
    'markdown',
    'html',
  ],
  {
    seeds: 'seeds 1 to N, or A to B (default: 200, shared out among any --workload)',
    procs: 'processes in a generated workload (default: 2)',
    maxStates: 'check at most this many states of a seed (default: 20000)',
    fs: 'ext3 or ext4: only the built-in designs on it, or for all your sets (default: both, and ext3 for your sets)',
    disk: 'for all your sets: honest (default), lying or write-through',
    journalStyle: 'for all your sets: ext3 (default) or xv6',
    break: 'for all your sets: switch off a safeguard',
  },
).addHelpText('after', '\nExample: powercut compare -o data=journal -o data=journal,journal_checksum,disk=lying');

addFlags(
  declare('rules', 'list the safeguards that --break can switch off', () => import('./commands/rules.ts')),
  ['fs', 'blockSize', 'seeds', 'jobs', 'json'],
  {
    seeds: 'with --verify, the most seeds to try for each (default: 1000)',
  },
).option('--verify', 'break each in turn, and check that generated workloads catch it');

addFlags(
  declare(
    'crosscheck',
    'let e2fsck recover sampled crash states too, and compare',
    () => import('./commands/crosscheck.ts'),
  ),
  [
    'seeds',
    'fs',
    'blockSize',
    'options',
    'disk',
    'torn',
    'cacheBlocks',
    'journalStyle',
    'break',
    'ops',
    'procs',
    'jobs',
    'out',
    'json',
  ],
  {
    seeds:
      'seeds 1 to N, or A to B (default: 140, or 105 for ext4); without -o, --disk or --break, each has another configuration',
    jobs: 'e2fsck processes at a time (default: all cores)',
    out: 'the folder for the images of disagreements (default: powercut-out)',
  },
);

addFlags(
  declare(
    'merge <report...>',
    'join the JSON reports of the shards of a run, app or exec',
    () => import('./commands/merge.ts'),
  ),
  REPORT_FLAGS,
);

addFlags(
  declare(
    'recover <image>',
    "replay a real ext3 or ext4 image's journal and check the result",
    () => import('./commands/recover.ts'),
  )
    .option('--output <file>', 'write the recovered image')
    .option('--tree', 'list every path')
    .option('--journal', 'list the transactions in the log'),
  ['partition', 'json'],
);

addFlags(
  declare(
    'trace <base-image> <log>',
    "check the crash states of a real kernel's dm-log-writes log",
    () => import('./commands/trace.ts'),
  ),
  ['partition', 'disk', 'torn', 'cacheBlocks', 'maxStates', 'image', 'json'],
  {
    maxStates: 'stop after checking this many states (default: 1000000)',
    image: "write the first finding's crashed disk, for debugfs or e2fsck",
  },
);

addFlags(
  declare(
    'linux',
    'run seeded workloads on a real kernel, and check every state that a crash can leave',
    () => import('./commands/linux.ts'),
  ),
  [
    'seeds',
    'workload',
    'fs',
    'blockSize',
    'options',
    'disk',
    'torn',
    'cacheBlocks',
    'maxStates',
    'samples',
    'ops',
    'procs',
    'kernel',
    'knownBugs',
    'jobs',
    'shard',
    'keepGoing',
    'time',
    'seedTimeout',
    'resume',
    'out',
    ...REPORT_FLAGS,
  ],
  {
    seeds: 'seeds 1 to N, or A to B (default: 100; 1 for a workload file)',
    fs: 'ext3 (default), ext4, xfs, btrfs or f2fs',
    jobs: 'kernels at a time (default: all cores, up to 8)',
    seedTimeout: 'a run on the kernel that takes longer has hung (default: 1m)',
  },
).addHelpText('after', '\nIt needs User Mode Linux, and no root: sudo apt-get install user-mode-linux');

addFlags(
  declare(
    'litmus',
    'measure which persistence properties hold in each data mode',
    () => import('./commands/litmus.ts'),
  ),
  ['fs', 'blockSize', 'maxStates', 'linux', 'kernel', 'json'],
  {
    fs: 'ext3 (default) or ext4, or with --linux also xfs, btrfs or f2fs',
    linux: 'measure a real kernel, and not the simulator',
  },
);

addFlags(
  declare(
    'models',
    'run generated programs on a real kernel, and check that the models of exec and app have every state that it leaves',
    () => import('./commands/models.ts'),
  ),
  ['seeds', 'fs', 'options', 'samples', 'kernel', 'jobs'],
  {
    seeds: 'programs 1 to N, or A to B (default: 100)',
    fs: () => new Option('--fs <list>', 'of ext3, ext4, xfs and btrfs (default: all but ext3)').argParser(parseFsList),
    jobs: 'kernels at a time (default: all cores, up to 8)',
  },
);

const PROGRAM_FLAGS = ['allowNoWrites', ...PROGRAM_SEARCH_KEYS, 'jobs', 'out', ...REPORT_FLAGS] as const;

const PROGRAM_HELP = {
  fs: () => {
    const choices = [
      'a list of: ext3 or ext4, for each of the five modes (default: ext4 for those with delalloc, and otherwise ext3)',
      ...RULE_SETS.map(({ fs, summary }) => `${fs}, ${summary}`),
    ];
    return new Option('--fs <list>', choices.join('; or ')).argParser(parseFsList);
  },
  faults: 'also run it again for each call that can fail: enospc, short-write, eio, fsync, a list of those, or all',
  blockSize: '1024 or 4096 (default)',
  recrash: () =>
    new Option(
      '--recrash',
      'also cut the power during the check or dump, as it recovers from a power cut or a kill -9',
    ),
  jobs: 'checks, or runs with a fault, at a time (default: as many as keep all cores busy)',
  time: 'stop after this long, as incomplete unless it has failed: 90s, 10m, 2h',
  shard: 'search the Ith of N parts, for "powercut merge"',
  options: 'try only these mount options, such as data=ordered,delalloc (default: five modes of ext3 and ext4)',
  seeds: 'seeds 1 to N, or A to B (default: 1, or 8 if asynchronous calls overlap)',
  maxStates:
    'give a mode up as incomplete after this many states of one seed (default: 100000, and fewer mixtures of lost blocks)',
};

addFlags(
  declare('exec', 'crash-test any Linux program', () => import('./commands/exec.ts'))
    .argument('<program...>', 'the program and its arguments')
    .usage('[--setup COMMAND] [--check COMMAND | --dump COMMAND] [options] -- PROGRAM [ARGUMENT...]'),
  [...COMMAND_KEYS, ...KERNEL_KEYS, ...PROGRAM_FLAGS],
  {
    ...PROGRAM_HELP,
    linux: 'run it on a real kernel, with no strace: on ext4, or as --fs says, on ext3, xfs, btrfs or f2fs',
    seeds: 'record it once for each of seeds 1 to N, or A to B (default: 1, or 6 with --linux)',
  },
).addHelpText(
  'after',
  `
The program and each command start in a scratch folder, which is the disk under test. Commands run under sh -c. Each
gets a private folder, $POWERCUT_TMP, and a free port, $POWERCUT_PORT; a server shares both with its clients. Each line
that the program prints is a mark: a promise that its work so far will last. It needs strace.

A crash state fails
  with neither flag   if a file that the setup left is destroyed
  with --dump         if it prints what it does not print uncrashed at the last mark, a later one, or the end
  with --check        if it exits with non-zero. The marks so far are in the file that $POWERCUT_MARKS names.

Examples:
  powercut exec --setup 'seq 3000 >f' -- gzip f
  powercut exec --setup "sqlite3 db 'create table t(v)'" --dump 'sqlite3 db .dump' -- sqlite3 db 'insert into t values (1)'`,
);

addFlags(
  declare('app <scenario>', 'crash-test a Node.js program', () => import('./commands/app.ts')),
  ['native', ...PROGRAM_FLAGS],
  PROGRAM_HELP,
).addHelpText(
  'after',
  `
A scenario is a module that uses node:fs, or any package, on paths under dir:
  export async function setup({ dir }) {}         // optional; synced before the run
  export async function run({ dir, mark }) {}     // mark('saved') records a promise
  export async function check({ dir, marks }) {}  // runs after each crash; a throw is a finding
  export async function dump({ dir }) {}          // in place of check: returns the data, to be compared
With neither, a state fails if a file that setup left is destroyed.`,
);

function exitCodeFor(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.pass : EXIT.badInput;
  if (error instanceof InputError) {
    notice(error.message);
    return EXIT.badInput;
  }
  notice(`a fault in powercut itself. Please report it.\n${error instanceof Error ? error.stack : String(error)}`);
  return EXIT.fault;
}

// A reader that has seen enough, such as head, is no error.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') noteUnwritten(new InputError(`Cannot write to standard output: ${error.message}`));
});
// Progress and notices are no part of the result.
process.stderr.on('error', () => {});
process.on('uncaughtException', (error) => process.exit(exitCodeFor(error)));
// Only now has every write to standard output succeeded or failed.
process.on('exit', (code) => {
  if (!isAllWritten() && code !== EXIT.fault) process.exitCode = EXIT.badInput;
});

program.parseAsync().catch(async (error: unknown) => {
  process.exitCode = exitCodeFor(error);
  const [name, ...words] = process.argv.slice(2);
  if (process.exitCode !== EXIT.pass && (name === 'exec' || name === 'app'))
    (await import('./old-reports.ts')).withdrawNamedIn(words);
});
