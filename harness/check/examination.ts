/** Checks the crash states of one recording: all of them, or one. */
import { type BlockReader, getLe32 } from '../../engine/disk/block.ts';
import type { Trace } from '../../engine/disk/trace.ts';
import type { DataOptions } from '../../engine/fs/calls.ts';
import { superblockHome, superblockOffset } from '../../engine/fs/geometry.ts';
import { INCOMPAT, type InodeNumber, SUPERBLOCK } from '../../engine/fs/layout.ts';
import { invariant } from '../../engine/sim/errors.ts';
import { Contract } from '../../oracles/contract/contract.ts';
import type { ContractFinding } from '../../oracles/contract/explain.ts';
import type { FindingKind } from '../../oracles/finding.ts';
import type { Tree } from '../../oracles/tree.ts';
import type { Settings } from '../config/settings.ts';
import { type Crash, CrashSpace } from '../explore/crash-space.ts';
import { type Exploration, Explorer } from '../explore/explorer.ts';
import { familyOf, type Inspection, Inspector, optionsBehind, singleState } from '../explore/inspector.ts';
import type { Recording } from './execute.ts';

/** A sound file system: what a recording starts from, as the model sees it. */
export interface Mounted {
  readonly tree: Tree;
  readonly image: BlockReader;
}

export interface Listener {
  /** `found` always answers 'stop', so a leaf need not be searched for a second kind. */
  readonly stopsAtFirst?: boolean;
  /** Whether a finding of this kind is still of interest. */
  wants(kind: FindingKind): boolean;
  /** `crash` is undefined for a finding that needs none. */
  found(kind: FindingKind, crash: Crash | undefined): 'stop' | undefined;
  /** Called for each leaf, while it is the explorer's current one. `isLegal` holds if no wanted finding was in it. */
  leaf?(explorer: Explorer, inspection: Inspection, isLegal: boolean): void;
  /** With data=writeback, for each leaf that can show stale bytes. */
  stale?(state: () => Crash): void;
}

export interface Coverage {
  readonly leaves: number;
  readonly end: Exploration['end'] | 'undecided';
  /** Counted only on demand. */
  readonly covered: () => bigint;
}

export class Examination {
  readonly space: CrashSpace;
  readonly inspector: Inspector;
  /** Undefined if the run got stuck. */
  readonly contract: Contract | undefined;
  /** What was wrong before any crash. */
  readonly runFinding: ContractFinding | undefined;

  constructor(
    readonly recording: Recording,
    mounted: Mounted,
    readonly settings: Settings,
    options: DataOptions = settings.mount,
  ) {
    const { trace, history, hint, stuck } = recording;
    this.space = new CrashSpace(trace, settings.faults);
    this.inspector = new Inspector(trace, settings.rules);
    const { data, delalloc, autoDaAlloc } = options;
    if (stuck === undefined) {
      this.contract = new Contract(
        { ...mounted, history, hint },
        { data, delalloc, autoDaAlloc, torn: settings.faults.torn },
      );
      this.runFinding = this.contract.historyFinding;
    } else {
      this.runFinding = { kind: 'stuck', cause: stuck.slice(0, stuck.indexOf(':')), message: stuck };
    }
  }

  explore(listener: Listener, maxLeaves: number): Coverage {
    const { contract, runFinding } = this;
    if (runFinding !== undefined || contract === undefined) {
      if (runFinding !== undefined && listener.wants(runFinding.kind)) listener.found(runFinding.kind, undefined);
      return { leaves: 0, end: 'stopped', covered: () => 0n };
    }
    const explorer = new Explorer(this.space);
    const wants = (kind: FindingKind): boolean => listener.wants(kind);
    const { leaves, end } = explorer.explore(maxLeaves, () => {
      const inspection = this.inspector.inspect(explorer);
      const { finding, tree } = inspection.checked;
      let stop = false;
      let isLegal = false;
      if (finding !== undefined) {
        stop = wants(finding.kind) && listener.found(finding.kind, explorer.stateAt(explorer.from)) === 'stop';
      } else {
        const { violations, stale } = contract.check(
          tree,
          familyOf(explorer, inspection.replay),
          wants,
          listener.stopsAtFirst,
        );
        for (const { kind, point, picks } of violations) {
          stop ||= listener.found(kind, explorer.stateAt(point, optionsBehind(picks.values()))) === 'stop';
        }
        if (stale !== undefined)
          listener.stale?.(() => explorer.stateAt(stale.point, optionsBehind(stale.picks.values())));
        isLegal = violations.length === 0;
      }
      listener.leaf?.(explorer, inspection, isLegal);
      return stop ? 'stop' : undefined;
    });
    const leftOver = end === 'exhausted' ? this.unmountFinding() : undefined;
    if (leftOver !== undefined && wants(leftOver.kind)) listener.found(leftOver.kind, undefined);
    return {
      leaves,
      end: end === 'exhausted' && contract.undecided ? 'undecided' : end,
      covered: () => explorer.countCovered(),
    };
  }

  /** The kind of finding in one state, recovered from its real bytes with nothing left open. */
  kindOf(crash: Crash): FindingKind | undefined {
    return this.judge(crash, this.inspector.inspect(this.space.imageOf(crash)));
  }

  /** The finding in one state, in words. Without a crash, the finding of the run itself. */
  findingIn(crash: Crash | undefined): ContractFinding | undefined {
    if (crash === undefined || this.runFinding !== undefined) return this.runFinding ?? this.unmountFinding();
    const inspection = this.inspector.inspect(this.space.imageOf(crash));
    const { finding, tree } = inspection.checked;
    if (finding !== undefined) return finding;
    const kind = this.judge(crash, inspection);
    if (kind === undefined) return undefined;
    invariant(kind === 'not-linearizable' || kind === 'stale-data' || kind === 'lost-sync', 'a sound image has damage');
    return this.contract?.explainer()?.explain(kind, { tree, image: inspection.replay, point: crash.point });
  }

  /** Words the stale bytes of a state that data=writeback allows. */
  describeStale(crash: Crash): string | undefined {
    const { replay, checked } = this.inspector.inspect(this.space.imageOf(crash));
    return (
      checked.tree &&
      this.contract?.explainer(true)?.explain('stale-data', { tree: checked.tree, image: replay, point: crash.point })
        .message
    );
  }

  /** Recovery cleans up after a call that forgot its orphan, so no crash state shows this. */
  unmountFinding(): ContractFinding | undefined {
    const orphan = orphanAfterUnmount(this.recording.trace);
    if (orphan === 0) return undefined;
    const message = `inode ${orphan} is still on the orphan list after a clean unmount`;
    return { kind: 'leak', cause: 'orphan after unmount', message };
  }

  private judge({ point }: Crash, { replay, checked }: Inspection): FindingKind | undefined {
    if (checked.finding !== undefined) return checked.finding.kind;
    return this.contract?.check(checked.tree, singleState(replay, point), () => true, true).violations[0]?.kind;
  }
}

/** 0 if there is none, or if the trace ends with the file system still mounted. */
function orphanAfterUnmount({ base, writes }: Trace): InodeNumber {
  const last = writes.at(-1);
  if (last?.block !== superblockHome(base.blockSize)) return 0;
  const field = (offset: number): number => getLe32(last.data.bytes, superblockOffset(base.blockSize) + offset);
  return field(SUPERBLOCK.incompat) & INCOMPAT.needsRecovery ? 0 : field(SUPERBLOCK.lastOrphan);
}
