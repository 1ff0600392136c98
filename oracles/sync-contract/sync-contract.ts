/**
 * The contract for XFS, btrfs and f2fs. They promise no prefix of the calls, so each thing is judged by itself:
 *
 *   a name             is as it was at some moment since its directory was last synced
 *   a file or folder   is there if it has had a name at every moment since it was last synced
 *   a size             lies between the least and the most that it has been since the file was last synced
 *   a byte             is as it was at some moment since it was last synced. Past the end, it was zero.
 *   a mode or owner    is as it was at some moment since the last sync that was not an fdatasync
 *
 * Besides, all names are those of one moment: always on XFS, whose log keeps them in order, and on the other two while
 * only their commits have stored anything, which is until an fsync.
 *
 * `moments.ts` says which moments those are, and `tree-rules.ts` holds a tree to them.
 */
import type { BlockReader } from '../../engine/disk/block.ts';
import type { CallRecord } from '../../engine/fs/calls.ts';
import type { ContractFinding } from '../contract/explain.ts';
import { LikelyOrders } from '../contract/likely-orders.ts';
import type { Point } from '../contract/linearizations.ts';
import { Provenance } from '../contract/listing.ts';
import { Orders } from '../contract/orders.ts';
import { VersionStore } from '../model/content.ts';
import type { ModelOptions } from '../model/effect.ts';
import { LinuxModel } from '../model/linux/linux-model.ts';
import { mountedState } from '../model/state.ts';
import type { Tree } from '../tree.ts';
import { Moments } from './moments.ts';
import { type Objection, TreeRules } from './tree-rules.ts';

export interface Shown {
  readonly tree: Tree;
  readonly image: BlockReader;
}

export class SyncContract {
  /** Set if the calls' results are wrong already, before any crash. */
  readonly historyFinding: ContractFinding | undefined;
  /** Some verdict needed more linearizations than can be listed. It was neither passed nor failed. */
  undecided: boolean;
  private readonly model: LinuxModel;
  readonly orders: Orders<Moments>;
  /** Of one linearization. */
  private readonly likeliest: Moments | undefined;
  private readonly likely: LikelyOrders<Moments> | undefined;
  /** The crash points at which a call has just begun or returned. Between two of them, the same trees are legal. */
  private readonly turns: number[];

  constructor(
    mounted: Shown,
    private readonly history: readonly CallRecord[],
    private readonly options: ModelOptions,
    maxConfigurations?: number,
  ) {
    const versions = new VersionStore(options.blockSize);
    this.model = new LinuxModel(mountedState(mounted.tree, mounted.image, versions), options, versions, history);
    const momentsOf = (points: readonly Point[]): Moments => new Moments(points);
    this.orders = new Orders(this.model, history, { hint: [], isLinux: true, maxConfigurations }, momentsOf);
    const { first, wrongResult } = this.orders;
    this.historyFinding = wrongResult;
    this.undecided = first === undefined && wrongResult === undefined;
    this.likeliest = first && momentsOf(first);
    this.likely = this.likeliest && new LikelyOrders(this.model, history, momentsOf, this.likeliest);
    this.turns = history
      .flatMap(({ invokedAt, returnedAt }) => [invokedAt + 1, returnedAt])
      .sort((left, right) => left - right);
  }

  /** The first crash point, from `from` up to `until`, at which this tree breaks the contract. */
  check(shown: Shown, from: number, until: number): { point: number; finding: ContractFinding } | undefined {
    const { likeliest, orders } = this;
    if (likeliest === undefined) return undefined;
    for (const point of new Set([from, ...this.turns.filter((turn) => from < turn && turn < until)])) {
      if (this.objectionTo(shown, likeliest, point) === undefined) continue;
      const all = orders.everyOrderAt(point);
      const finding = all && this.findingIn(shown, all, point);
      if (finding !== undefined && !this.model.hasGuessed) return { point, finding };
      const doubt = (moments: Moments): number | undefined => this.objectionTo(shown, moments, point) && point;
      if (finding !== undefined || (all === undefined && !this.likely?.acquit(doubt, point))) this.undecided = true;
    }
    return undefined;
  }

  /** Whether a tree would be legal at a crash point if some syncs had promised nothing. */
  isLegalWithout(shown: Shown, point: number, isBroken: (sync: CallRecord) => boolean): boolean {
    const all = this.orders.everyOrderAt(point);
    return all !== undefined && this.objectionTo(shown, all, point, (sync) => !isBroken(sync)) === undefined;
  }

  private objectionTo(
    shown: Shown,
    moments: Moments,
    point: number,
    binds?: (sync: CallRecord) => boolean,
  ): Objection | undefined {
    const view = moments.at(point, binds);
    const hasOneOrder = this.options.kernelOnly === 'xfs' || !moments.hasFsyncAt(point);
    return new TreeRules(shown, view).objection(hasOneOrder);
  }

  private findingIn(shown: Shown, moments: Moments, point: number): ContractFinding | undefined {
    const promised = this.objectionTo(shown, moments, point);
    if (promised === undefined) return undefined;
    const always = this.objectionTo(shown, moments, point, () => false);
    const { about, describe, sync, place } = always ?? promised;
    const words = describe(new Provenance(this.history));
    if (always !== undefined) {
      return about === 'data'
        ? { kind: 'stale-data', cause: 'wrong bytes', message: `${words}.` }
        : {
            kind: 'not-linearizable',
            cause: about === 'order' ? 'names out of order' : 'tree that never was',
            message: `${words}.`,
          };
    }
    const cause = about === 'data' ? 'synced data lost' : 'synced change undone';
    return {
      kind: 'lost-sync',
      call: sync,
      place,
      cause,
      message: `${sync ? `${this.orders.nameOf(sync)} had returned` : 'An earlier sync had returned'}, but ${words}.`,
    };
  }
}
