/** Explores the crash states of a real trace. With no history of calls, recovery and fsck are the only oracles. */

import type { FaultModel } from '../../../engine/disk/durability.ts';
import type { Image } from '../../../engine/disk/image.ts';
import type { Trace } from '../../../engine/disk/trace.ts';
import { readGeometry, superblockHome } from '../../../engine/fs/geometry.ts';
import { Rules } from '../../../engine/journal/rules.ts';
import { InputError, invariant } from '../../../engine/sim/errors.ts';
import type { Finding } from '../../../oracles/finding.ts';
import { type Crash, CrashSpace } from '../../explore/crash-space.ts';
import type { Exploration } from '../../explore/explorer.ts';
import { Explorer } from '../../explore/explorer.ts';
import { journalOf } from '../../record/base-image.ts';
import type { ImportedTrace } from '../../record/block-log.ts';
import { Inspector } from '../inspector.ts';
import { failureBeforeReplay, mayFailBeforeReplay } from './before-replay.ts';
import { refuseTracedFastCommits } from './fast-commits.ts';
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
const STATES_AFTER_A_FINDING = 50_000;
const MOST_SHRINK_STEPS = 200;

export interface Damage {
  readonly crash: Crash;
  readonly finding: Finding;
}

export class TraceSearch {
  readonly space: CrashSpace;
  readonly explorer: Explorer;
  statesChecked = 0;
  /** Undefined while there is more to do. */
  end: Exploration['end'] | undefined = undefined;
  private readonly inspector: Inspector;
  private readonly testsBeforeReplay: boolean;
  /** By kind. */
  private readonly plainest = new Map<string, Damage>();
  private statesLeft = STATES_AFTER_A_FINDING;

  constructor(
    { trace, piecemeal }: ImportedTrace,
    faults: FaultModel,
    private readonly maxStates: number,
  ) {
    refuseUnsupported(trace);
    refuseTracedFastCommits(trace);
    this.space = new CrashSpace(trace, faults, piecemeal);
    this.inspector = new Inspector(trace, Rules.INTACT, 'as e2fsck');
    this.explorer = new Explorer(this.space);
    this.testsBeforeReplay = mayFailBeforeReplay(trace);
  }

  /** Checks up to so many more states. */
  advance(states: number): void {
    const { explorer, plainest } = this;
    const allowed = Math.min(states, this.maxStates - this.statesChecked);
    const { leaves, end } = explorer.explore(allowed, () => {
      const finding = this.findingOn(explorer);
      const rival = finding && plainest.get(finding.kind);
      if (finding !== undefined && (rival === undefined || rankOf(finding) <= rankOf(rival.finding))) {
        const damage = { finding, crash: explorer.stateAt(explorer.from) };
        if (rival === undefined || isPlainer(damage, rival)) plainest.set(finding.kind, damage);
      }
      return plainest.size > 0 && --this.statesLeft === 0 ? 'stop' : undefined;
    });
    this.statesChecked += leaves;
    const isPause = end === 'budget' && leaves === allowed && this.statesChecked < this.maxStates;
    if (!isPause) this.end = end;
  }

  /** One example of each kind that was found. */
  damages(): Damage[] {
    const findingIn = (crash: Crash): Finding | undefined => this.findingOn(this.space.imageOf(crash));
    return KINDS.flatMap((kind) => this.plainest.get(kind) ?? []).map(({ crash }) => shrink(crash, findingIn));
  }

  private findingOn(crashed: Image): Finding | undefined {
    const early = this.testsBeforeReplay ? failureBeforeReplay(crashed) : undefined;
    return early ?? this.inspector.inspect(crashed).checked.finding;
  }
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

function isPlainer(left: Damage, right: Damage): boolean {
  const order =
    rankOf(left.finding) - rankOf(right.finding) ||
    left.crash.lost.length - right.crash.lost.length ||
    left.crash.point - right.crash.point;
  return order < 0;
}

/** Gives back each lost write that the damage can do without. Every step recovers the state's real bytes. */
function shrink(crash: Crash, findingIn: (crash: Crash) => Finding | undefined): Damage {
  const finding = findingIn(crash);
  invariant(finding !== undefined, 'a failing state passes when it is recovered by itself');
  let damage = { crash, finding };
  for (const loss of crash.lost.slice(0, MOST_SHRINK_STEPS)) {
    const smaller = { point: crash.point, lost: damage.crash.lost.filter((other) => other !== loss) };
    const found = findingIn(smaller);
    if (found?.kind === finding.kind && rankOf(found) <= rankOf(finding)) damage = { crash: smaller, finding: found };
  }
  return damage;
}
