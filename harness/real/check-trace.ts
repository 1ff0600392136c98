/** Explores the crash states of a real trace. With no history of calls, recovery and fsck are the only oracles. */
import { type BlockReader, SECTOR_BYTES, sameBytes } from '../../engine/disk/block.ts';
import { type FaultModel, UNFLUSHED_CACHE_BLOCKS } from '../../engine/disk/durability.ts';
import type { Image } from '../../engine/disk/image.ts';
import { describeRole, type Trace } from '../../engine/disk/trace.ts';
import { readGeometry, superblockHome } from '../../engine/fs/geometry.ts';
import { Rules } from '../../engine/journal/rules.ts';
import { InputError, invariant } from '../../engine/sim/errors.ts';
import type { Finding } from '../../oracles/finding.ts';
import type { TraceFailure, TraceReport } from '../../reports/trace.generated.ts';
import type { Config } from '../config/config.generated.ts';
import { DEFAULT_MAX_STATES } from '../config/settings.ts';
import { type Crash, CrashSpace } from '../explore/crash-space.ts';
import { Explorer } from '../explore/explorer.ts';
import { Inspector, journalOf } from '../explore/inspector.ts';
import { failureBeforeReplay, mayFailBeforeReplay } from './before-replay.ts';
import { BlockRoles } from './block-roles.ts';
import { refuseTracedFastCommits } from './fast-commits.ts';
import { entryAt, type ImportedTrace, type Mark } from './import-trace.ts';
import { refuseUnsupportedJournal } from './recover-image.ts';

/** The order of the report. */
const KINDS = ['corrupt', 'leak', 'recovery-failed'] as const;

/**
 * Causes, from the best example to the worst: a wrong name in a tree that can still be walked, a broken directory,
 * anything not listed, and what e2fsck mends from a backup or in passing.
 */
const RANKS: Record<string, number> = {
  'dangling entry': 0,
  'link count': 0,
  'directory structure': 1,
  'directory index': 1,
  superblock: 3,
  'group descriptor': 3,
  'group count': 3,
  'orphan list': 3,
};
const OTHER_RANK = 2;

/** Once the verdict is settled, so many more states are searched for other kinds and for plainer examples. */
export const STATES_AFTER_A_FINDING = 50_000;
const MOST_SHRINK_STEPS = 200;

interface Witness {
  readonly crash: Crash;
  readonly finding: Finding;
}

export interface CheckedTrace {
  readonly report: Omit<TraceReport, 'timing'>;
  /** The disk of the first failure, before recovery. */
  readonly crashed: BlockReader | undefined;
}

/** `onState` is called before each state is checked, also while a finding is cut down. */
export function checkTrace(imported: ImportedTrace, config: Config, onState?: () => void): CheckedTrace {
  const { trace, marks, entries, discards, outside, cutShort, piecemeal } = imported;
  const { disk = 'honest', torn = false, maxStates = DEFAULT_MAX_STATES } = config;
  const flushesWork = trace.flushCount > 0 && disk !== 'lying';
  const bound = config.cacheBlocks ?? (flushesWork ? undefined : UNFLUSHED_CACHE_BLOCKS);
  const faults: FaultModel = { disk, torn, cacheBlocks: bound ?? Number.POSITIVE_INFINITY };
  refuseUnsupported(trace);
  refuseTracedFastCommits(trace);
  const space = new CrashSpace(trace, faults, piecemeal);
  const inspector = new Inspector(trace, Rules.INTACT, 'as e2fsck');
  const explorer = new Explorer(space);
  const testsBeforeReplay = mayFailBeforeReplay(trace);
  const findingOn = (crashed: Image): Finding | undefined => {
    onState?.();
    return (testsBeforeReplay ? failureBeforeReplay(crashed) : undefined) ?? inspector.inspect(crashed).checked.finding;
  };

  const best = new Map<string, Witness>();
  let statesLeft = STATES_AFTER_A_FINDING;
  const { leaves, end } = explorer.explore(maxStates, () => {
    const finding = findingOn(explorer);
    const rival = finding && best.get(finding.kind);
    if (finding !== undefined && (rival === undefined || rankOf(finding) <= rankOf(rival.finding))) {
      const witness = { finding, crash: explorer.stateAt(explorer.from) };
      if (rival === undefined || isPlainer(witness, rival)) best.set(finding.kind, witness);
    }
    return best.size > 0 && --statesLeft === 0 ? 'stop' : undefined;
  });

  const findingIn = (crash: Crash): Finding | undefined => findingOn(space.imageOf(crash));
  const witnesses = KINDS.flatMap((kind) => best.get(kind) ?? []).map(({ crash }) => shrink(crash, findingIn));
  const roles = witnesses.length > 0 ? new BlockRoles(space) : undefined;
  const exhaustive = end === 'exhausted' && !cutShort;
  return {
    report: {
      formatVersion: 1,
      verdict: witnesses.length > 0 ? 'fail' : exhaustive ? 'pass' : 'incomplete',
      config: { disk, torn, ...(bound === undefined ? {} : { cacheBlocks: bound }), maxStates },
      log: {
        entries,
        blockWrites: trace.writes.length,
        flushes: trace.flushCount,
        discards,
        marks: marks.length,
        ...(outside > 0 && { outsidePartition: outside }),
        ...(cutShort && { cutShort }),
      },
      exhaustive,
      totals: {
        seeds: 1,
        failingSeeds: witnesses.length > 0 ? 1 : 0,
        exhaustiveSeeds: exhaustive ? 1 : 0,
        syscalls: 0,
        crashPoints: space.points,
        statesChecked: leaves,
        statesCovered: String(explorer.countCovered()),
      },
      failures: witnesses.map((witness) => failureOf(witness, space, marks, roles as BlockRoles)),
    },
    crashed: witnesses[0] && space.imageOf(witnesses[0].crash),
  };
}

/** A feature that the kernel turns on while it is traced would otherwise look like damage. */
function refuseUnsupported({ base, writes }: Trace): void {
  const location = journalOf(base);
  const journalHome = 'problem' in location ? undefined : location.log?.[0];
  if (journalHome !== undefined) refuseUnsupportedJournal('The base image', base.read(journalHome));
  for (const { block, data } of writes) {
    if (block === journalHome) refuseUnsupportedJournal('The log', data);
    if (block !== superblockHome(base.blockSize)) continue;
    const geometry = readGeometry({ blockSize: base.blockSize, blockCount: base.blockCount, read: () => data });
    if ('problem' in geometry && geometry.unsupported) throw new InputError(`The log: ${geometry.problem}.`);
  }
}

function rankOf({ cause }: Finding): number {
  return RANKS[cause] ?? OTHER_RANK;
}

function isPlainer(left: Witness, right: Witness): boolean {
  const order =
    rankOf(left.finding) - rankOf(right.finding) ||
    left.crash.lost.length - right.crash.lost.length ||
    left.crash.point - right.crash.point;
  return order < 0;
}

/** Gives back each lost write that the damage can do without. Every step recovers the state's real bytes. */
function shrink(crash: Crash, findingIn: (crash: Crash) => Finding | undefined): Witness {
  const finding = findingIn(crash);
  invariant(finding !== undefined, 'a failing state passes when it is recovered by itself');
  let witness = { crash, finding };
  for (const loss of crash.lost.slice(0, MOST_SHRINK_STEPS)) {
    const smaller = { point: crash.point, lost: witness.crash.lost.filter((other) => other !== loss) };
    const found = findingIn(smaller);
    if (found?.kind === finding.kind && rankOf(found) <= rankOf(finding)) witness = { crash: smaller, finding: found };
  }
  return witness;
}

function failureOf(
  { crash, finding }: Witness,
  space: CrashSpace,
  marks: readonly Mark[],
  roles: BlockRoles,
): TraceFailure {
  const { trace } = space;
  const entry = entryAt(trace, crash.point);
  const mark = marks.findLast((each) => each.entry <= (entry ?? -1)) ?? marks.at(0);
  return {
    kind: finding.kind as TraceFailure['kind'],
    cause: finding.cause,
    message: finding.message,
    entry: entry ?? null,
    mark: mark?.text ?? null,
    markEntry: mark?.entry ?? null,
    lost: crash.lost
      .flatMap((loss) => changedPart(space, loss))
      .map(({ write: id, sectors }) => {
        const write = trace.writes[id];
        const role = describeRole(roles.roleOf(write));
        return {
          entry: entryAt(trace, write.submittedAt) as number,
          block: write.block,
          role,
          ...(sectors && { sectors }),
        };
      }),
  };
}

/** A write of part of a block carries the rest along, and so seems to lose sectors that it never wrote. */
function changedPart(space: CrashSpace, loss: Crash['lost'][number]): Crash['lost'] {
  const { block, data, submittedAt } = space.trace.writes[loss.write];
  const timeline = space.timelines.get(block);
  if (loss.sectors === undefined || timeline === undefined) return [loss];
  const before = timeline.dataOf(timeline.newestAt(submittedAt - 1)).bytes;
  const sectors = loss.sectors.filter(
    (at) => !sameBytes(before, data.bytes, at * SECTOR_BYTES, (at + 1) * SECTOR_BYTES),
  );
  return sectors.length === 0 ? [] : [{ write: loss.write, sectors }];
}
