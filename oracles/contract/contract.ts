/**
 * The crash contract: buffered durable linearizability. The history is linearizable, and what a crash leaves equals
 * the model after a prefix of a linearization that holds all that returned syncs promised.
 *
 * The engine's own order of the calls is a hint. It is verified like any other, and can only acquit: before a state
 * is called a violation, every linearization of the history has been tried.
 */
import type { BlockReader } from '../../engine/disk/block.ts';
import type { CallRecord } from '../../engine/fs/calls.ts';
import { describeHistory, describeResult } from '../describe-call.ts';
import type { Finding } from '../finding.ts';
import { linearize, verifyOrder } from '../linearizability/checker.ts';
import { VersionStore } from '../model/content.ts';
import type { Expected } from '../model/effect.ts';
import { PosixModel } from '../model/posix-model.ts';
import { mountedState, type State } from '../model/state.ts';
import type { Tree } from '../tree.ts';
import type { ContractOptions, Terms } from './block-rules.ts';
import { Explainer } from './explain.ts';
import { type ContractKind, type Counterexample, type Family, Judge, type Possibility } from './judge.ts';
import { findNeedlessEnospc } from './space.ts';

export interface Observed {
  /** The file system as it was mounted. */
  readonly tree: Tree;
  readonly image: BlockReader;
  readonly history: readonly CallRecord[];
  /** A guess at the order of the calls' steps, as indexes into `history`. */
  readonly hint: readonly number[];
}

export interface Violation<P extends Possibility> extends Counterexample<P> {
  readonly kind: ContractKind;
}

export interface Judgement<P extends Possibility> {
  /** The first of each wanted kind. */
  readonly violations: readonly Violation<P>[];
  /** With data=writeback: a state that shows bytes which the file never held. */
  readonly stale?: Counterexample<P>;
}

const KINDS: readonly ContractKind[] = ['not-linearizable', 'stale-data', 'lost-sync'];
const LEGAL = { violations: [] };
const NO_STALE_BYTES: Terms = { syncs: true, stale: false };
const MAX_CONFIGURATIONS = 300_000;

export class Contract {
  /** Set if the calls' results are wrong already, before any crash. No crash state can be judged then. */
  readonly historyFinding: Finding | undefined = undefined;
  /** Some verdict needed more linearizations than can be listed. It was neither passed nor failed. */
  undecided = false;
  private readonly model: PosixModel;
  private readonly terms: Terms;
  private judge: Judge | undefined = undefined;
  private hasEveryOrder = false;

  constructor(
    private readonly observed: Observed,
    private readonly options: ContractOptions,
  ) {
    const { tree, image, history, hint } = observed;
    const versions = new VersionStore();
    this.model = new PosixModel(mountedState(tree, image, versions), options, versions);
    this.terms = { syncs: true, stale: options.data === 'writeback' };
    let points = verifyOrder(this.model, history, hint);
    if (points === undefined) {
      const found = linearize(this.model, history, { maxConfigurations: MAX_CONFIGURATIONS });
      if (found.verdict === 'linearizable') points = found.nodes;
      else if (found.verdict === 'unknown') this.undecided = true;
      else this.historyFinding = this.wrongResult(found.blocked, found.state);
    }
    if (points === undefined) return;
    this.judge = new Judge(points, options);
    const refused = findNeedlessEnospc(points, history, tree);
    if (refused !== undefined) {
      const message = `${this.nameOf(refused)} ran out of space, although enough was free.`;
      this.historyFinding = { kind: 'not-linearizable', cause: 'needless ENOSPC', message };
    }
  }

  /** Judges every state of a family that recovered to `tree`. */
  check<P extends Possibility>(tree: Tree, family: Family<P>, isWanted: (kind: ContractKind) => boolean): Judgement<P> {
    if (this.judge === undefined) return LEGAL;
    if (!this.hasEveryOrder) {
      const doubt = this.judge.findAny(tree, family, NO_STALE_BYTES);
      if (doubt === undefined) return LEGAL;
      if (this.terms.stale && this.judge.findAny(tree, family, this.terms) === undefined)
        return { violations: [], stale: doubt };
      if (!this.tryEveryOrder()) return LEGAL;
    }
    const violations: Violation<P>[] = [];
    for (const kind of KINDS) {
      const found = isWanted(kind) ? this.judge.find(kind, tree, family, this.terms) : undefined;
      if (found !== undefined) violations.push({ kind, ...found });
    }
    const stale = this.terms.stale ? this.judge.find('stale-data', tree, family, NO_STALE_BYTES) : undefined;
    return { violations, stale };
  }

  /** With `staleBytes`, it words the stale bytes that data=writeback allows as if they were a violation. */
  explainer(staleBytes = false): Explainer | undefined {
    return this.judge && new Explainer(this.judge, this.observed.history, staleBytes ? NO_STALE_BYTES : this.terms);
  }

  private tryEveryOrder(): boolean {
    if (this.undecided) return false;
    const found = linearize(this.model, this.observed.history, { all: true, maxConfigurations: MAX_CONFIGURATIONS });
    this.undecided = found.verdict !== 'linearizable';
    if (found.verdict === 'linearizable') this.judge = new Judge(found.nodes, this.options);
    this.hasEveryOrder = !this.undecided;
    return this.hasEveryOrder;
  }

  private nameOf(record: CallRecord): string {
    return `Call ${record.index + 1} (${describeHistory(this.observed.history)[record.index]})`;
  }

  private wrongResult(record: CallRecord, state: State): Finding {
    const expected = this.model.predict(state, record)?.result;
    const instead = expected === undefined ? '' : ` The model gives ${describeExpected(expected)}.`;
    const message = `${this.nameOf(record)} returned ${describeResult(record.result)}, which no order of the calls explains.${instead}`;
    return { kind: 'not-linearizable', cause: `wrong result of ${record.call.op}`, message };
  }
}

function describeExpected(expected: Expected): string {
  if (typeof expected === 'string') return expected;
  if ('count' in expected) return describeResult({ kind: 'written', ...expected });
  if ('data' in expected) return `${expected.data.length} bytes with other content`;
  if ('target' in expected) return describeResult({ kind: 'target', ...expected });
  if ('names' in expected) return describeResult({ kind: 'names', ...expected });
  return `${expected.type}, ${expected.size ?? 'any number of'} bytes, ${expected.links} links`;
}
