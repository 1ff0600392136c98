/** Phrases that the text, Markdown, JUnit and HTML forms of a report share. They are plain text, not yet escaped. */
import { resolve } from 'node:path';
import { powercutCommand } from './command.ts';
import { grouped, magnitude, plural, printable, shellWord, table } from './plain-text.ts';
import type { Explanation, Failure, HardPaths, Report, ReportConfig, SeedRange } from './report.generated.ts';

const MOST_RANGES = 4;

/** The block size is named where it is not the usual one. */
export function describeFormat(
  { fs = 'ext3', blockSize = 1024 }: { fs?: string; blockSize?: number },
  usual = fs === 'ext3' ? 1024 : 4096,
): string {
  return blockSize === usual ? fs : `${fs} with ${blockSize / 1024} KiB blocks`;
}

/** Such as: data=ordered, lying disk, rule "revoke" broken */
export function describeConfig(
  config: Pick<
    ReportConfig,
    'kernel' | 'fs' | 'blockSize' | 'options' | 'disk' | 'torn' | 'cacheBlocks' | 'journalStyle' | 'break' | 'faults'
  >,
): string {
  return [
    config.kernel !== undefined && `Linux ${config.kernel}`,
    config.fs !== undefined && describeFormat(config),
    config.options,
    config.disk !== 'honest' && `${config.disk} disk`,
    config.torn && 'torn writes',
    config.cacheBlocks !== undefined && `cache of ${plural(config.cacheBlocks, 'block')}`,
    config.journalStyle === 'xv6' && 'xv6 journal',
    config.faults !== undefined && 'failed writes',
    ...config.break.map((rule) => `rule "${rule}" broken`),
  ]
    .filter(Boolean)
    .join(', ');
}

export function describeSeed({ workload, seed }: { workload?: string; seed: number }): string {
  return workload === undefined ? `seed ${seed}` : `${workload} seed ${seed}`;
}

export function describeRanges(ranges: readonly SeedRange[]): string {
  const shown = ranges.slice(0, MOST_RANGES).map(({ workload, first, last }) => {
    const seeds = first === last ? `seed ${first}` : `seeds ${first}..${last}`;
    return workload === undefined ? seeds : `${workload} ${seeds}`;
  });
  return (
    shown.join(', ') + (ranges.length > MOST_RANGES ? ` and ${plural(ranges.length - MOST_RANGES, 'more range')}` : '')
  );
}

/** The path is absolute, so that the command works from any folder. */
export function replayCommand({ repro }: Pick<Failure, 'repro'>): string {
  return `${powercutCommand()} replay ${shellWord(resolve(repro))}`;
}

/** A shard with no seeds has nothing to fail, and the others still cover the run. But it must not read as a pass. */
export function isEmpty({ verdict, totals }: Report): boolean {
  return verdict === 'pass' && totals.seeds === 0;
}

export function verdictLabel(report: Report): string {
  return isEmpty(report) ? 'EMPTY' : report.verdict.toUpperCase();
}

/** What follows the verdict on its line. */
export function headline(report: Report): string {
  const { verdict, totals, config, shard, remaining, incomplete, faults } = report;
  const seeds =
    config.workloads.length > 1
      ? `${plural(totals.seeds, 'run')} of ${plural(config.workloads.length, 'workload')}`
      : plural(totals.seeds, 'seed');
  const what = {
    pass: isEmpty(report)
      ? 'nothing was tested: there are more shards than seeds, and this one has none'
      : totals.sampledSeeds
        ? `${seeds}, on a sample of the crash states`
        : `${seeds}, every crash state covered`,
    fail: `${grouped(totals.failingSeeds)} of ${seeds} failed`,
    incomplete: `no violation in ${seeds}, but ${remaining.length > 0 && incomplete.length + faults.length === 0 ? 'more remain' : 'not all were covered'}`,
  }[verdict];
  const met = report.knownBugs?.length ? `; ${grouped(report.knownBugs.length)} met a known bug of Linux` : '';
  return `${what}${met}  (${describeConfig(config)}${shard === undefined ? '' : `, shard ${shard.index}/${shard.count}`})`;
}

/** Endings in parentheses: (plural) or (singular|plural). */
const HARD_PATH_NAMES: Record<keyof HardPaths, string> = {
  logWraps: 'log wrap(s)',
  revokedReplays: 'replay(s) stopped by a revoke',
  escapes: 'escape(s)',
  orphanCleanups: 'orphan cleanup(s)',
  overlappingCalls: 'overlapping call(s)',
  callsDuringCommit: 'call(s) during a commit',
  snapshotCopies: 'snapshot cop(y|ies)',
  logSpaceWaits: 'wait(s) for log space',
  spanningCalls: 'call(s) spanning transactions',
  enospc: 'ENOSPC',
  multiDescriptorTransactions: 'transaction(s) with several descriptors',
  tripleIndirect: 'triple indirect block(s)',
  indirectTruncates: 'truncate(s) under an indirect block',
  multiBlockDirectories: 'director(y|ies) of several blocks',
  secondGroup: 'allocation(s) beyond the first group',
  crossingRenames: 'crossing rename(s)',
  remounts: 'remount(s)',
  timedCommits: 'timed commit(s)',
  diskStalls: 'disk stall(s)',
  attributeChanges: 'attribute change(s)',
  extentSplits: 'split(s) of an extent node',
  extentMerges: 'extent merge(s)',
  deeperExtentTrees: 'extent tree(s) that gained a level',
  twoLevelExtentTrees: 'that gained a second',
  shallowerExtentTrees: 'that lost one',
  extentConversions: 'conversion(s) of unwritten extents',
  fallocates: 'fallocate call(s)',
  journalAborts: 'aborted journal(s)',
};

/** The paths that a file system does not have. */
const FOREIGN_PATHS: Record<string, RegExp> = { ext3: /extent|fallocate/i, ext4: /indirect/i };
/** Where the kernel recovers, nothing counts what it does. */
const PATHS_OF_RECOVERY = /revoked|orphan/;

/** The rest happen inside a real kernel, where nothing counts them. */
const SEEN_FROM_OUTSIDE = ['revokedReplays', 'orphanCleanups', 'overlappingCalls', 'enospc', 'remounts'];

/** The name and the count of each hard path that a report has. */
export function hardPathCounts({
  hardPaths,
  config: { fs = 'ext3', kernel },
}: Report): [name: string, count: string][] {
  return Object.entries(HARD_PATH_NAMES).flatMap(([key, name]) => {
    const count = hardPaths[key as keyof HardPaths];
    if (count === undefined || (FOREIGN_PATHS[fs] ?? PATHS_OF_RECOVERY).test(key)) return [];
    if (kernel !== undefined && !SEEN_FROM_OUTSIDE.includes(key)) return [];
    return [[name.replace(/\((?:(\w+)\|)?(\w+)\)/, count === 1 ? '$1' : '$2'), grouped(count)]];
  });
}

/** The totals, a sentence each. */
export function summary(report: Report): string[] {
  if (isEmpty(report)) return [];
  const { totals, remaining, staleExample, config, verdict } = report;
  const { medianStatesCovered, statesFromBytes } = totals;
  const median =
    medianStatesCovered && totals.seeds > 1 ? ` (a median seed has about ${magnitude(medianStatesCovered)})` : '';
  const lines = [
    `${plural(totals.syscalls, 'call')}, ${plural(totals.crashPoints, 'crash point')}, ${magnitude(totals.statesCovered)} crash state${totals.statesCovered === '1' ? '' : 's'}${median} covered by ${grouped(totals.statesChecked)} recovered and checked.`,
  ];
  if (totals.statesWithFsck !== undefined)
    lines.push(
      `The kernel mounted each of those, and the file system's own fsck also checked ${grouped(totals.statesWithFsck)}.`,
    );
  if (totals.sampledSeeds) {
    lines.push(
      `${plural(totals.sampledSeeds, 'seed')} had too many states to mount. At each flush, powercut tried the state that lost every cached write, the one that lost none, and up to ${plural(config.samples ?? 0, 'mixture')} (see --samples).`,
    );
  }
  if (config.kernel !== undefined) lines.push("Each run is one of the kernel's many schedules.");
  if (statesFromBytes)
    lines.push(`${plural(statesFromBytes, 'state')} also went from real bytes through the plain recovery.`);
  if (totals.recrashedSeeds > 0) {
    const share = Math.round((100 * totals.recrashedSeeds) / totals.seeds);
    lines.push(
      `${plural(totals.recrashedSeeds, 'seed')} (${share}%) also crashed during recovery and after the next mount, from ${plural(totals.recrashedStates, 'state')}.`,
    );
  }
  if (config.faults !== undefined)
    lines.push(
      `Each seed picks one of its journal's writes to fail. The journal aborted in ${plural(report.hardPaths.journalAborts ?? 0, 'seed')}.`,
    );
  if (totals.unsupportedCalls > 0)
    lines.push(
      config.kernel === undefined
        ? `${plural(totals.unsupportedCalls, 'call')} that this ${config.fs ?? 'ext3'} lacks returned EOPNOTSUPP.`
        : `${plural(totals.unsupportedCalls, 'call')} returned EOPNOTSUPP, or were skipped because the simulator lacks them.`,
    );
  if (staleExample !== undefined) {
    lines.push(
      `${plural(totals.staleStates, 'checked state')} can show stale bytes, a known cost of data=writeback. In ${describeSeed(staleExample)}: ${staleExample.message}`,
    );
  }
  if (config.avoidedBugs?.length)
    lines.push(`Steered around known bugs of Linux: ${config.avoidedBugs.join(', ')}. --known-bugs provokes them.`);
  for (const bug of new Set(report.knownBugs?.map((note) => note.bug))) {
    const notes = report.knownBugs?.filter((note) => note.bug === bug) ?? [];
    lines.push(
      `${plural(notes.length, 'seed')} met the known bug ${bug} of Linux, which fails a run only with --known-bugs. In ${describeSeed(notes[0])}: ${notes[0].message}`,
    );
  }
  if (remaining.length > 0) {
    const hint = verdict === 'fail' && !config.keepGoing ? ' --keep-going runs past a failure.' : '';
    lines.push(`Not run: ${describeRanges(remaining)}.${hint}`);
  }
  return lines;
}

/** A failure's program, as aligned lines that are safe to print. */
export function programLines({ shrunkFrom, setup, calls }: Explanation): string[] {
  const count = setup.length + calls.filter(({ text }) => !/ \((unmount|automatic)[^()]*\)$/.test(text)).length;
  const title =
    shrunkFrom !== undefined && shrunkFrom > count
      ? `Shrunk from ${plural(shrunkFrom, 'call')} to ${count}:`
      : `${plural(count, 'call')}:`;
  const rows = [
    ...setup.map((text) => ['', 'setup', printable(text)]),
    ...calls.map(({ number, process, text, error }) => [
      String(number),
      `p${process}`,
      printable(error === undefined ? text : `${text} = ${error}`),
    ]),
  ];
  return [title, ...table(rows, [0]).map((line) => `  ${line}`)];
}

export function membersOf(
  { kind, cause, knownBug }: Report['groups'][number],
  failures: readonly Failure[],
): Failure[] {
  return failures.filter(
    (failure) => failure.kind === kind && failure.cause === cause && failure.knownBug === knownBug,
  );
}

export function describeCause({ cause, knownBug }: Pick<Failure, 'cause' | 'knownBug'>): string {
  return knownBug === undefined ? cause : `${cause} (known bug ${knownBug})`;
}

/** The finding, and whose fault it is if that is known. */
export function messageOf({ message, knownBug }: Failure): string {
  return knownBug === undefined ? message : `${message} This is the known bug ${knownBug} of Linux.`;
}

/** The failures to show in full: the first explained one of each group, or where none is explained, its first. */
export function representatives({ groups, failures }: Report): Failure[] {
  return groups.flatMap((group) => {
    const members = membersOf(group, failures);
    return members.find(({ explanation }) => explanation !== undefined) ?? members.slice(0, 1);
  });
}
