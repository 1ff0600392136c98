/** Puts a comparison into a few sentences. Each claim is made only where the figures bear it out. */
import {
  blockSizeOf,
  COSTS,
  type CostColumn,
  designOf,
  isExt4,
  KINDS,
  ranSameCalls,
  seedsShowing,
} from './compare-figures.ts';
import type { Cell } from './compare-result.generated.ts';
import { grouped, plural } from './plain-text.ts';
import type { FindingKind } from './report.generated.ts';

const KIND_PHRASES: Record<FindingKind, string> = {
  corrupt: 'corrupts the file system',
  'recovery-failed': 'leaves a journal that Linux refuses',
  'stale-data': 'shows stale data',
  'lost-sync': 'loses synced changes',
  'not-linearizable': 'recovers a tree that never existed',
  leak: 'leaks space',
  stuck: 'gets stuck',
  'unstable-recovery': 'recovers differently after a second crash',
  'check-failed': "fails the workload's check",
};

const OPENINGS = {
  barriers: 'With barriers on an honest disk',
  overtake: 'When the commit block can overtake the log',
  lying: 'On a lying disk',
};

/** Of a row's failing seeds. A rarer symptom is left to the table. */
const COMMON_SHARE = 0.25;

function joined(items: readonly string[]): string {
  return items.length < 2 ? items.join('') : `${items.slice(0, -1).join(', ')} and ${items.at(-1)}`;
}

/** Such as "180 to 200 seeds". */
function seedsIn(cells: readonly Cell[], count: (cell: Cell) => number): string {
  const [low, high] = [Math.min(...cells.map(count)), Math.max(...cells.map(count))];
  return `${low === high ? '' : `${grouped(low)} to `}${plural(high, 'seed')}`;
}

/** Cells by design, with a name that gives the data mode unless both are there. */
function byDesign(cells: readonly Cell[]): { name: string; own: Cell[] }[] {
  return [...new Set(cells.map(designOf))].map((name) => {
    const own = cells.filter((cell) => designOf(cell) === name);
    return { name: own.length === 1 && own[0].data ? `${name} with data=${own[0].data}` : name, own };
  });
}

/** The two most telling things that go wrong. */
function symptoms(cells: readonly Cell[]): string {
  const ofKind = (kind: FindingKind): [string, (cell: Cell) => number] => [
    KIND_PHRASES[kind],
    (cell) => seedsShowing(cell, kind),
  ];
  const candidates: [string, (cell: Cell) => number][] = [
    ['replays garbage', (cell) => cell.garbageSeeds],
    ['applies half a transaction', (cell) => cell.halfAppliedSeeds],
    ...[...new Set<FindingKind>(['corrupt', 'lost-sync', ...KINDS])].map(ofKind),
  ];
  const seen = candidates.filter(([, count]) => cells.some((cell) => count(cell) > 0));
  const common = seen.filter(([, count]) => cells.every((cell) => count(cell) >= COMMON_SHARE * cell.failingSeeds));
  return joined(
    (common.length > 0 ? common : seen).slice(0, 2).map(([phrase, count]) => `${phrase} (${seedsIn(cells, count)})`),
  );
}

function whoIsSafe(cells: readonly Cell[], noun: string): string {
  const safe = cells.filter(({ verdict }) => verdict === 'pass');
  const isDecided = cells.every(({ verdict }) => verdict !== 'incomplete');
  if (safe.length === cells.length) return `every ${noun} is safe`;
  if (safe.length === 0) return `no ${noun} is ${isDecided ? 'safe' : 'shown to be safe'}`;
  const names = byDesign(safe).map(({ name }) => name);
  return `only ${joined(names)} ${names.length === 1 ? 'is' : 'are'} ${isDecided ? 'safe' : 'shown to be safe'}`;
}

function failures(cells: readonly Cell[]): string[] {
  const undecided = byDesign(cells.filter(({ verdict }) => verdict === 'incomplete')).map(({ name }) => name);
  return [
    ...byDesign(cells.filter(({ verdict }) => verdict === 'fail')).map(({ name, own }) => `${name} ${symptoms(own)}.`),
    ...(undecided.length > 0 ? [`${joined(undecided)} showed no failure, but not every state was covered.`] : []),
  ];
}

function refusals(cells: readonly Cell[]): string[] {
  const names = byDesign(cells.filter(({ linux }) => linux?.status === 'refused')).map(({ name }) => name);
  return names.length > 0 ? [`Linux refuses to mount ${joined(names)}.`] : [];
}

/** Where v1 made an asynchronous commit safe, says what it takes to have that, and what a default ext4 gives instead. */
function outOfReachOnExt4(cells: readonly Cell[]): string[] {
  const isAsyncV1 = ({ config }: Cell): boolean => config.options.includes('journal_checksum=v1,journal_async_commit');
  return cells.flatMap((cell) => {
    const { linux, verdict, condition, data } = cell;
    if (verdict !== 'pass' || !isAsyncV1(cell) || linux?.status !== 'mounts') return [];
    const twins = cells.filter((other) => data !== undefined && other.data === data);
    const normal = twins.find((other) => other.condition === 'barriers' && other.design === 'v1');
    const onExt4 = twins.find((other) => other.condition === condition && isExt4(other));
    const isFast = normal !== undefined && (COSTS.time.value(cell) ?? Infinity) < (COSTS.time.value(normal) ?? 0);
    const name = data === undefined ? cell.id : `v1 with async commit and data=${data}`;
    const outcome =
      onExt4?.verdict === 'fail'
        ? `, which fails in ${grouped(onExt4.failingSeeds)} of ${plural(onExt4.seeds, 'seed')}`
        : '';
    return [
      `${name} is safe${isFast ? ' and fast' : ''}, but cannot be had on a default ext4: there the same mount options give v3${outcome}.`,
      `It takes a file system without metadata_csum: "${linux.mke2fs}", then "${linux.mount}".`,
    ];
  });
}

/** A checksum that ends garbage replay is credited with that, and with no more. Only ext3 has rows without one. */
function checksumCredit(cells: readonly Cell[]): string[] {
  const plain = cells.filter(({ design }) => design === 'ext3');
  const summed = cells.filter((cell) => cell.design !== 'ext3' && !isExt4(cell));
  const holds =
    plain.some(({ garbageSeeds }) => garbageSeeds > 0) &&
    summed.every(({ garbageSeeds, verdict }) => garbageSeeds === 0 && verdict === 'fail');
  return holds ? ['So on ext3 a checksum stops garbage replay, but does not make such a disk safe.'] : [];
}

/** Usually too rare to be among a row's symptoms, but it is the very thing that a checksum is for. */
function garbagePastChecksum(cells: readonly Cell[]): string[] {
  return byDesign(cells.filter(({ design, garbageSeeds }) => design !== 'ext3' && garbageSeeds > 0)).map(
    ({ name, own }) => `Garbage gets past the checksum of ${name} (${seedsIn(own, (cell) => cell.garbageSeeds)}).`,
  );
}

/** Such as "writes 12% fewer blocks and takes 3% more time". Undefined if the two did not finish the same calls. */
function costAgainst(cell: Cell, base: Cell, measures: readonly ('blocks' | 'time' | 'fsync')[]): string | undefined {
  if (cell.costSeeds < cell.seeds || base.costSeeds < base.seeds || !ranSameCalls(cell, base)) return undefined;
  const change = (column: CostColumn, less: string, more: string, same: string): string | undefined => {
    const [own, other] = [column.value(cell), column.value(base)];
    if (own === undefined || !other) return undefined;
    const percent = Math.round((100 * Math.abs(own - other)) / other);
    return percent === 0 ? same : (own < other ? less : more).replace('%', `${grouped(percent)}%`);
  };
  const phrases = {
    blocks:
      blockSizeOf(cell) === blockSizeOf(base)
        ? change(COSTS.blocks, 'writes % fewer blocks', 'writes % more blocks', 'writes about as many blocks')
        : undefined,
    time: change(COSTS.time, 'takes % less time', 'takes % more time', 'takes about as long'),
    fsync: change(COSTS.fsync, 'waits % less in fsync', 'waits % more in fsync', 'waits about as long in fsync'),
  };
  return joined(measures.flatMap((measure) => phrases[measure] ?? [])) || undefined;
}

function matrixCosts(cells: readonly Cell[]): string[] {
  const sentence = (
    opening: string,
    id: string,
    baseId: string,
    measures: Parameters<typeof costAgainst>[2],
  ): string[] => {
    const [cell, base] = [id, baseId].map((wanted) => cells.find((other) => other.id === wanted));
    const phrase = cell && base && costAgainst(cell, base, measures);
    return phrase === undefined ? [] : [`${opening} ${phrase}.`];
  };
  return [
    ...sentence('Against the xv6 style, ext3 with data=journal', 'barriers-ext3-journal', 'barriers-xv6-journal', [
      'blocks',
      'time',
    ]),
    ...sentence('Against ext3, v1 with async commit and data=journal', 'overtake-v1-journal', 'barriers-ext3-journal', [
      'time',
      'fsync',
    ]),
    ...sentence('Against data=journal, ext3 with data=ordered', 'barriers-ext3-ordered', 'barriers-ext3-journal', [
      'blocks',
    ]),
    ...sentence('Against data=journal, ext4 with data=ordered', 'barriers-ext4-ordered', 'barriers-ext4-journal', [
      'blocks',
    ]),
  ];
}

function concludeOwn(cells: readonly Cell[]): string[][] {
  const finished = cells.filter(({ costSeeds, seeds }) => costSeeds === seeds);
  const costs = finished.flatMap((cell) => {
    const base = finished.find((other) => ranSameCalls(cell, other)) ?? cell;
    const phrase = base === cell ? undefined : costAgainst(cell, base, ['blocks', 'time', 'fsync']);
    return phrase === undefined ? [] : `Against ${base.id}, ${cell.id} ${phrase}.`;
  });
  return [
    [`On ${plural(cells[0].seeds, 'seed')}, ${whoIsSafe(cells, 'set')}.`, ...failures(cells), ...refusals(cells)],
    costs,
  ];
}

function concludeMatrix(cells: readonly Cell[]): string[][] {
  const paragraphs = Object.entries(OPENINGS).map(([condition, opening]) => {
    const own = cells.filter((cell) => cell.condition === condition);
    const scope = condition === 'barriers' ? ` on ${plural(cells[0].seeds, 'seed')}` : '';
    return [
      `${opening}, ${whoIsSafe(own, 'design')}${scope}.`,
      ...failures(own),
      ...(condition === 'lying' ? checksumCredit(own) : []),
      ...garbagePastChecksum(own),
      ...refusals(own),
    ];
  });
  return [...paragraphs, matrixCosts(cells)];
}

export function conclude(cells: readonly Cell[]): string[] {
  const paragraphs = cells[0].design === undefined ? concludeOwn(cells) : concludeMatrix(cells);
  return [...paragraphs, outOfReachOnExt4(cells)]
    .filter((sentences) => sentences.length > 0)
    .map((sentences) => sentences.join(' '));
}
