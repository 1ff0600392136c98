/** Judges the crash states of one recording: all of them, or one. */

import type { BlockReader } from '../../engine/disk/block.ts';
import type { DataOptions } from '../../engine/fs/calls.ts';
import { invariant } from '../../engine/sim/errors.ts';
import { Contract } from '../../oracles/contract/contract.ts';
import type { ContractFinding } from '../../oracles/contract/explain.ts';
import type { Finding, FindingKind } from '../../oracles/finding.ts';
import { findUncleanState } from '../../oracles/fsck/exactness.ts';
import { type Crash, CrashSpace } from '../explore/crash-space.ts';
import { type Exploration, Explorer } from '../explore/explorer.ts';
import { failsWrites, type Settings } from '../input/settings.ts';
import type { Mounted } from '../record/base-image.ts';
import type { Recording } from '../record/execute.ts';
import { familyOf, type Inspection, Inspector, optionsBehind, singleState } from './inspector.ts';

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

export interface PlainVerdict extends Inspection {
  readonly recovered: BlockReader;
  readonly kind: FindingKind | undefined;
}

export interface Coverage extends Exploration {
  /** Counted only on demand. */
  readonly covered: () => bigint;
}

export function errorInLog([error]: readonly string[]): Finding | undefined {
  return error ? { kind: 'corrupt', cause: "error in the kernel's log", message: `Linux logged: ${error}` } : undefined;
}

export class Judge {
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
    const { trace, history, hint, dueAt, stuck } = recording;
    this.space = new CrashSpace(trace, settings.faults);
    this.inspector = new Inspector(
      trace,
      settings.rules,
      recording.kernel ? 'as e2fsck' : 'exact',
      failsWrites(settings),
    );
    const { data, delalloc, autoDaAlloc, dioreadNolock } = options;
    const { fs, blockSize } = settings.format;
    if (stuck === undefined) {
      this.contract = new Contract(
        { tree: mounted.tree, image: mounted.image, history, hint, dueAt, failedAt: recording.fault && trace.failedAt },
        {
          fs,
          blockSize,
          data,
          delalloc,
          autoDaAlloc,
          dioreadNolock,
          torn: settings.faults.torn,
          isLinux: recording.kernel !== undefined,
        },
        settings.maxConfigurations,
      );
      this.runFinding = errorInLog(recording.kernel?.errors ?? []) ?? this.contract.historyFinding;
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
    return { leaves, end, covered: () => explorer.countCovered() };
  }

  /** Takes one state from its real bytes through the plain recovery and the oracles, with no memo and nothing left open. */
  judgePlainly(crash: Crash): PlainVerdict {
    const { replay, checked, recovered } = this.inspector.inspectPlainly(this.space.imageOf(crash));
    if (checked.finding !== undefined) return { replay, checked, recovered, kind: checked.finding.kind };
    const judgement = this.contract?.check(checked.tree, singleState(recovered, crash.point), () => true, true);
    return { replay, checked, recovered, kind: judgement?.violations[0]?.kind };
  }

  kindOf(crash: Crash): FindingKind | undefined {
    return this.judgePlainly(crash).kind;
  }

  /** The finding in one state, in words. Without a crash, the finding of the run itself. */
  findingIn(crash: Crash | undefined): ContractFinding | undefined {
    if (crash === undefined || this.runFinding !== undefined) return this.runFinding ?? this.unmountFinding();
    const { checked, recovered, kind } = this.judgePlainly(crash);
    if (checked.finding !== undefined || kind === undefined) return checked.finding;
    invariant(kind === 'not-linearizable' || kind === 'stale-data' || kind === 'lost-sync', 'a sound image has damage');
    return this.contract?.explainer()?.explain(kind, { tree: checked.tree, image: recovered, point: crash.point });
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

  /** What an unmount left undone. A crash state cannot show that, since recovery makes up for it. */
  unmountFinding(): ContractFinding | undefined {
    for (const point of this.recording.cleanAt) {
      const image = this.space.imageOf({ point, lost: [] });
      const { replay, checked } = this.inspector.inspect(image);
      const finding = replay.log && findUncleanState(image, replay.log[0], checked.tree);
      if (finding !== undefined) return finding;
    }
    return undefined;
  }
}
