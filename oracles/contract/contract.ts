/**
 * The crash contract: buffered durable linearizability. The history is linearizable, and what a crash leaves equals
 * the model after a prefix of a linearization that holds all that returned syncs promised.
 *
 * The engine's own order of the calls is a hint. It is verified like any other, and can only acquit: before a state
 * is called a violation, every linearization of the history has been tried.
 */
import type { BlockReader } from '../../engine/disk/block.ts';
import type { CallRecord } from '../../engine/fs/calls.ts';
import { VersionStore } from '../model/content.ts';
import { LinuxModel } from '../model/linux/linux-model.ts';
import { ReferenceModel } from '../model/reference-model.ts';
import { mountedState } from '../model/state.ts';
import type { Tree } from '../tree.ts';
import type { ContractOptions, Terms } from './block-rules.ts';
import {
  type ContractKind,
  type Counterexample,
  CutSearch,
  type Family,
  narrowed,
  type Possibility,
} from './cut-search.ts';
import { type ContractFinding, Explainer } from './explain.ts';
import { LikelyOrders } from './likely-orders.ts';
import { NEVER, type Point } from './linearizations.ts';
import { Orders } from './orders.ts';
import { findNeedlessEnospc } from './space.ts';
import { findWrongError, WriteErrorModel } from './write-errors.ts';

export interface Observed {
  /** The file system as it was mounted. */
  readonly tree: Tree;
  readonly image: BlockReader;
  readonly history: readonly CallRecord[];
  /** A guess at the order of the calls' steps, as indexes into `history`. */
  readonly hint: readonly number[];
  /** By call: the crash point from which the commit timer must have made it durable, if there is one. */
  readonly dueAt?: readonly number[];
  /** The crash point at which the disk first failed a write, if it did. */
  readonly failedAt?: number | undefined;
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

export class Contract {
  /** Set if the calls' results are wrong already, before any crash. No crash state can be judged then. */
  readonly historyFinding: ContractFinding | undefined = undefined;
  /** Some verdict needed more linearizations than can be listed. It was neither passed nor failed. */
  undecided = false;
  private readonly model: ReferenceModel;
  private readonly terms: Terms;
  readonly orders: Orders<CutSearch>;
  /** Knows one linearization. */
  private readonly hinted: CutSearch | undefined = undefined;
  private readonly likely: LikelyOrders<CutSearch> | undefined = undefined;

  constructor(
    private readonly observed: Observed,
    options: ContractOptions,
    maxConfigurations?: number,
  ) {
    const { tree, image, history, hint, dueAt: timed = [], failedAt } = observed;
    // The commit timer has nobody to report an error to.
    const dueAt = failedAt === undefined ? timed : timed.map((due) => (due < failedAt ? due : NEVER));
    const versions = new VersionStore(options.blockSize);
    const initial = mountedState(tree, image, versions);
    this.model = options.isLinux
      ? new LinuxModel(initial, options, versions, history)
      : failedAt === undefined
        ? new ReferenceModel(initial, options, versions)
        : new WriteErrorModel(initial, options, versions, history, failedAt);
    this.terms = { syncs: true, stale: options.data === 'writeback' };
    const { isLinux } = options;
    const searchOf = (points: readonly Point[]): CutSearch => new CutSearch(points, options, dueAt);
    this.orders = new Orders(this.model, history, { hint, isLinux, maxConfigurations }, searchOf);
    const { first: points, wrongResult } = this.orders;
    this.historyFinding = wrongResult;
    this.undecided = points === undefined && wrongResult === undefined;
    if (points === undefined) return;
    this.hinted = searchOf(points);
    if (isLinux) this.likely = new LikelyOrders(this.model, history, searchOf, this.hinted);
    // Linux can refuse space that another call has only set aside, and another order of its calls may use more.
    const refused = options.isLinux ? undefined : findNeedlessEnospc(points, observed, options);
    if (refused !== undefined) {
      const message = `${this.orders.nameOf(refused)} ran out of space, although enough was free.`;
      this.historyFinding = { kind: 'not-linearizable', cause: 'needless ENOSPC', message };
    }
    const wrong = failedAt === undefined ? undefined : findWrongError(history, failedAt);
    if (wrong !== undefined) {
      const message = `${this.orders.nameOf(wrong.record)} ${wrong.problem}.`;
      this.historyFinding = { kind: 'not-linearizable', cause: wrong.cause, message };
    }
  }

  /** Judges every state of a family that recovered to `tree`. With `firstOnly`, one violation is enough. */
  check<P extends Possibility>(
    tree: Tree,
    family: Family<P>,
    isWanted: (kind: ContractKind) => boolean,
    firstOnly = false,
  ): Judgement<P> {
    const { hinted, terms, orders } = this;
    let doubt = hinted?.findAny(tree, family, NO_STALE_BYTES);
    if (hinted === undefined || doubt === undefined) return LEGAL;
    const stale = terms.stale ? hinted.find('stale-data', tree, family, NO_STALE_BYTES) : undefined;
    if (terms.stale) doubt = hinted.findAny(tree, family, terms);
    const violations: Violation<P>[] = [];
    const kinds = KINDS.filter(isWanted);
    for (
      let from = doubt?.point ?? family.until;
      from < family.until && violations.length < kinds.length;
      from = orders.horizonOf(from)
    ) {
      const search = orders.everyOrderAt(from);
      const part = narrowed(family, from, Math.min(family.until, orders.horizonOf(from)));
      const firstDoubt = (other: CutSearch, point: number): number | undefined =>
        other.findAny(tree, narrowed(part, point, part.until), terms)?.point;
      if (search === undefined && !this.likely?.acquit(firstDoubt, from)) this.undecided = true;
      for (const kind of kinds) {
        const found = violations.some((other) => other.kind === kind)
          ? undefined
          : search?.find(kind, tree, part, terms);
        if (found !== undefined && this.model.hasGuessed) {
          this.undecided = true;
          return { violations, stale };
        }
        if (found !== undefined) violations.push({ kind, ...found });
        if (found !== undefined && firstOnly) return { violations, stale };
      }
    }
    return { violations, stale };
  }

  /** With `staleBytes`, it words the stale bytes that data=writeback allows as if they were a violation. */
  explainer(staleBytes = false): Explainer | undefined {
    const { hinted } = this;
    if (hinted === undefined) return undefined;
    if (staleBytes) return new Explainer(() => hinted, this.observed.history, NO_STALE_BYTES);
    return new Explainer((point) => this.orders.everyOrderAt(point) ?? hinted, this.observed.history, this.terms);
  }
}
