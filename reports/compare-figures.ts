/** A comparison's tables and notes, as plain text. Every form of it draws on these, and so holds the same figures. */
import type { Cell, Comparison } from './compare-result.generated.ts';
import { grouped, plural } from './plain-text.ts';
import type { FindingKind } from './report.generated.ts';
import { describeConfig } from './wording.ts';

/** Gravest first. */
export const KIND_MEANINGS: Record<FindingKind, string> = {
  corrupt: 'fsck finds damage',
  'recovery-failed': 'Linux would refuse to load the journal',
  'stale-data': 'a file shows bytes that are not its own',
  'lost-sync': 'a change is gone although its sync returned',
  'not-linearizable': 'no prefix of the calls gives this tree',
  leak: 'space is allocated but unreachable',
  stuck: 'a deadlock, or the log overflowed',
  'unstable-recovery': 'a crash during recovery changes its result',
  'check-failed': "the workload's own check fails",
};

export const KINDS = Object.keys(KIND_MEANINGS) as FindingKind[];

export const CONDITIONS = {
  barriers: 'Barriers on an honest disk',
  overtake: 'The commit block can overtake the log',
  lying: 'A lying disk, which ignores flushes',
};

export interface Column {
  readonly name: string;
  readonly text: (cell: Cell) => string;
}

export interface CostColumn extends Column {
  readonly title: string;
  /** Undefined where there is nothing to average. */
  readonly value: (cell: Cell) => number | undefined;
}

export interface Group {
  /** Undefined for sets of the user's own. */
  readonly title: string | undefined;
  readonly cells: readonly Cell[];
}

export function groupsOf(cells: readonly Cell[]): Group[] {
  return [...new Set(cells.map(({ condition }) => condition))].map((condition) => ({
    title: condition && CONDITIONS[condition],
    cells: cells.filter((cell) => cell.condition === condition),
  }));
}

export const isExt4 = ({ config }: Cell): boolean => config.fs === 'ext4';

export const blockSizeOf = ({ config }: Cell): number => config.blockSize ?? 1024;

/** The name without the data mode. Real ext4 goes by its own name, though its journal's design is v3. */
export function designOf(cell: Cell): string {
  if (cell.design === undefined) return cell.id;
  return isExt4(cell) ? 'ext4' : cell.design;
}

/** Within its group. */
export function nameOf(cell: Cell): string {
  return cell.data === undefined ? cell.id : `${designOf(cell)} ${cell.data}`;
}

/** Generated workloads depend on the file system and the block size, and built-in ones can. */
export function ranSameCalls(one: Cell, other: Cell): boolean {
  const { workloads } = one.config;
  if (workloads.length === 0) return isExt4(one) === isExt4(other) && blockSizeOf(one) === blockSizeOf(other);
  return workloads.every(({ digest }, index) => digest === other.config.workloads[index].digest);
}

export function fullNameOf(cell: Cell): string {
  return cell.condition === undefined ? cell.id : `${nameOf(cell)}, ${cell.condition}`;
}

export const isSampled = (cell: Cell): boolean => cell.exhaustiveSeeds < cell.seeds;

export function seedsShowing({ kinds }: Cell, kind: FindingKind): number {
  return kinds.find((entry) => entry.kind === kind)?.seeds ?? 0;
}

function kindsShown(cells: readonly Cell[]): FindingKind[] {
  return KINDS.filter((kind) => cells.some((cell) => seedsShowing(cell, kind) > 0));
}

export function safetyColumns(cells: readonly Cell[]): Column[] {
  const count = (name: string, of: (cell: Cell) => number): Column => ({
    name,
    text: (cell) => (of(cell) === 0 ? '-' : grouped(of(cell))),
  });
  const failing = (cell: Cell): string =>
    cell.verdict === 'pass' ? 'safe' : `${isSampled(cell) ? '*' : ''}${grouped(cell.failingSeeds)}`;
  return [
    { name: 'failing seeds', text: failing },
    ...kindsShown(cells).map((kind) => count(kind, (cell) => seedsShowing(cell, kind))),
    count('garbage replay', (cell) => cell.garbageSeeds),
    count('half applied', (cell) => cell.halfAppliedSeeds),
    count('torn, rejected', (cell) => cell.rejectedTransactions),
  ];
}

function costColumn(name: string, title: string, digits: number, ratio: (cell: Cell) => [number, number]): CostColumn {
  const value = (cell: Cell): number | undefined => {
    const [sum, count] = ratio(cell);
    return count === 0 ? undefined : sum / count;
  };
  return { name, title, value, text: (cell) => value(cell)?.toFixed(digits) ?? '-' };
}

export const COSTS = {
  blocks: costColumn('blocks written', 'Blocks written', 1, (cell) => [cell.cost.blocksWritten, cell.costSeeds]),
  flushes: costColumn('flushes', 'Flushes', 1, (cell) => [cell.cost.flushes, cell.costSeeds]),
  time: costColumn('time (ms)', 'Simulated time, ms', 1, (cell) => [cell.cost.simulatedMicros / 1000, cell.costSeeds]),
  fsync: costColumn('fsync (ms)', 'Latency of an fsync, ms', 2, ({ cost }) => [cost.fsyncMicros / 1000, cost.fsyncs]),
  calls: costColumn('calls per transaction', 'Calls per transaction', 2, ({ cost }) => [
    cost.callsInTransactions,
    cost.transactions,
  ]),
  absorbed: costColumn('writes absorbed', 'Writes absorbed', 1, (cell) => [cell.cost.writesAbsorbed, cell.costSeeds]),
};

export function headlineOf({ cells: [{ config, seeds, design }], cells }: Comparison): string {
  const what = design === undefined ? plural(cells.length, 'option set') : 'Journal designs';
  const { workloads } = config;
  const runs =
    workloads.length === 0
      ? `${plural(seeds, 'seed')} (${config.seeds}) of ${plural(config.ops, 'call')}${config.procs === undefined ? '' : ` by ${plural(config.procs, 'process', 'processes')}`}`
      : `${plural(seeds, 'seed')} (${config.seeds} of ${workloads.length === 1 ? workloads[0].name : `each of ${workloads.length} workloads`})`;
  return `${what} compared on the same ${runs}`;
}

/** What the rows stand for. */
export function rowLegend(cells: readonly Cell[]): string[] {
  const [{ design, config }] = cells;
  if (design === undefined) return cells.map((cell) => `${cell.id}: ${describeConfig(cell.config)}`);
  const shared = describeConfig({ ...config, fs: undefined, options: '' });
  const [ext3, ext4] = [cells.find((cell) => !isExt4(cell)), cells.find(isExt4)];
  const blocks = (cell: Cell): string => `${blockSizeOf(cell) / 1024} KiB blocks`;
  return [
    ext3 &&
      `ext3 has no journal checksum, v1 has one for each transaction, and v3 one for each block. xv6 is the baseline: one transaction at a time, and blocks go home at once. All four are on the ext3 layout, with ${blocks(ext3)}.`,
    ext4 &&
      `ext4 is what mke2fs -t ext4 makes, with ${blocks(ext4)}: extents, metadata checksums and journal checksum v3. With data=ordered it delays allocation.`,
    'data=ordered logs metadata only, and data=journal logs file data too.',
    `The commit block overtakes by journal_async_commit${ext3 ? ', or in ext3 by --break commit-order' : ''}.`,
    shared && `In every row: ${shared}.`,
  ].flatMap((line) => line || []);
}

export const SAFETY_TITLE = 'Safety: the seeds that fail, and how. A seed counts under every kind that it shows.';

export function columnLegend(cells: readonly Cell[]): [string, string][] {
  return [
    ...kindsShown(cells).map((kind): [string, string] => [kind, KIND_MEANINGS[kind]]),
    ['garbage replay', 'recovery replayed a block that its transaction never wrote'],
    ['half applied', "recovery applied some of a transaction's blocks and skipped others"],
    ['torn, rejected', 'torn transactions (not seeds) that a checksum kept from being replayed'],
  ];
}

/** Rounded outwards, so that it claims no more than was measured. */
export function describeShare({ failingShare: { low, high } }: Cell): string {
  const tenths = (share: number): number => Math.round(share * 1e4) / 10;
  return `${Math.floor(tenths(low)) / 10}% to ${Math.ceil(tenths(high)) / 10}%`;
}

export function coverageNotes(cells: readonly Cell[]): string[] {
  const sampled = cells.filter(isSampled);
  const safe = cells.find(({ verdict }) => verdict === 'pass');
  const meaning = safe
    ? ` "safe" means that none of them fails, which puts the failing share of all possible seeds at ${describeShare(safe)} (95% interval).`
    : '';
  if (sampled.length === 0) return [`Every row is exhaustive: all crash states of its seeds were covered.${meaning}`];
  const budget = grouped(cells[0].config.maxStates);
  return [
    ...(sampled.length < cells.length
      ? [`Rows without * are exhaustive: all crash states of their seeds were covered.${meaning}`]
      : []),
    `* Sampled, so the counts are lower bounds. Some seeds passed --max-states ${budget}, had too many orders of calls to judge, or failed before any crash:`,
    ...sampled.map(
      (cell) =>
        `* ${fullNameOf(cell)}: ${grouped(cell.exhaustiveSeeds)} of ${plural(cell.seeds, 'seed')} covered; ${describeShare(cell)} of all seeds fail (95% interval)`,
    ),
  ];
}

export const COST_TITLE = 'Cost: means for a seed, from mount to unmount, in simulated time.';

export function costNotes({ cells, costTiming }: Comparison): string[] {
  const unlessSet = cells.some(({ config }) => config.options.includes('commit=')) ? ' unless a set gives its own' : '';
  return [
    `All rows have one timing: calls back to back, and a commit interval of ${costTiming.commitMicros / 1e6} s${unlessSet}. An absorbed write is a change that shared another's disk write.`,
    ...(cells.every((cell) => ranSameCalls(cell, cells[0]))
      ? []
      : ['A seed makes other calls on another file system or block size, so compare costs only within one.']),
    ...(cells.every((cell) => blockSizeOf(cell) === blockSizeOf(cells[0]))
      ? []
      : ['Each row counts blocks of its own size.']),
    ...cells
      .filter(({ costSeeds, seeds }) => costSeeds < seeds)
      .map(
        (cell) =>
          `${fullNameOf(cell)}: only ${plural(cell.costSeeds, 'seed')} ran to the end, so its costs are not comparable.`,
      ),
  ];
}
