/**
 * Judges a family of crash states that share one recovered tree: over a window of crash points, with several
 * possible versions of each data block. Usually one cut explains every version of every block, so the versions add up.
 * Only where none does are combinations searched.
 */
import type { Block, BlockNumber } from '../../engine/disk/block.ts';
import { type File, nodeOf } from '../model/state.ts';
import type { Tree } from '../tree.ts';
import { type BlockPair, BlockRules, type ContractOptions, type Terms } from './block-rules.ts';
import { Linearizations, NEVER, type Point } from './linearizations.ts';
import { everySlot, type Match, Matches } from './matches.ts';

/** What a block can hold at the crash points from `from` up to, but not including, `until`. */
export interface Possibility {
  readonly data: Block;
  readonly from: number;
  readonly until: number;
}

/** The recovered blocks of a family of crash states. */
export interface Family<P extends Possibility = Possibility> {
  readonly from: number;
  readonly until: number;
  /** Oldest first. Blocks vary independently. */
  possibilities(block: BlockNumber): readonly P[];
  /** Where blocks tear: just enough possibilities to show each content of each sector, at each point when it can be there. */
  samples?(block: BlockNumber): readonly Possibility[] | undefined;
}

/** The same family over fewer crash points. */
export function narrowed<P extends Possibility>(family: Family<P>, from: number, until: number): Family<P> {
  return { from, until, possibilities: (block) => family.possibilities(block), samples: family.samples };
}

/** The members of a family that have these blocks so, at this crash point. */
export interface Counterexample<P extends Possibility = Possibility> {
  readonly point: number;
  readonly picks: ReadonlyMap<BlockNumber, P>;
}

export type ContractKind = 'not-linearizable' | 'stale-data' | 'lost-sync';

export class CutSearch {
  readonly linearizations: Linearizations;
  readonly rules: BlockRules;
  /** The explorer seldom returns to a tree that it has left. */
  private latest: Matches | undefined = undefined;

  constructor(
    points: readonly Point[],
    private readonly options: ContractOptions,
    dueAt: readonly number[],
  ) {
    this.linearizations = new Linearizations(points, options, dueAt);
    this.rules = new BlockRules(this.linearizations, options);
  }

  /** The first state of the family that breaks the terms. */
  findAny<P extends Possibility>(tree: Tree, family: Family<P>, terms: Terms): Counterexample<P> | undefined {
    return this.firstDoubt(tree, family, terms, (point) =>
      this.refute(this.liveAt(tree, point, terms), family, point, terms),
    );
  }

  /** The first state of the family that breaks the contract in this way. A state has only one kind. */
  find<P extends Possibility>(
    kind: ContractKind,
    tree: Tree,
    family: Family<P>,
    terms: Terms,
  ): Counterexample<P> | undefined {
    const unsynced = { ...terms, syncs: false };
    let shapedFrom = NEVER;
    for (const { cut } of this.matchesOf(tree).all()) shapedFrom = Math.min(shapedFrom, cut.from);
    if (kind === 'not-linearizable')
      return family.from < shapedFrom ? { point: family.from, picks: new Map() } : undefined;
    const shaped = narrowed(family, Math.max(family.from, shapedFrom), family.until);
    if (kind === 'stale-data') return this.findAny(tree, shaped, unsynced);
    // A lost sync is a state that would have been legal, had nothing been promised.
    return this.firstDoubt(tree, shaped, terms, (point) => {
      const live = this.liveAt(tree, point, terms);
      for (const excuse of this.liveAt(tree, point, unsynced)) {
        const excused = this.restrict(family, excuse, point, unsynced);
        // Most cuts lose nothing by the promises. Trying each against all the others would take quadratic time.
        if (excused === undefined || this.explainsUntil(excuse, excused, point, terms) > point) continue;
        const picks = this.refute(live, excused, point, terms);
        if (picks === undefined) continue;
        for (const { home } of this.slotsOf(excuse)) {
          if (home !== 0 && !picks.has(home)) picks.set(home, excused.possibilities(home).at(-1) as P);
        }
        return picks;
      }
      return undefined;
    });
  }

  /** The cuts that could have left this tree at a crash point, whatever its files hold. */
  liveAt(tree: Tree, point: number, terms: Terms): Match[] {
    return this.matchesOf(tree)
      .all()
      .filter((match) => match.cut.from <= point && point < this.untilOf(match, terms));
  }

  slotsOf(match: Match): BlockPair[] {
    if (match.slots !== undefined) return match.slots;
    const slots: BlockPair[] = [];
    everySlot(match, this.options.blockSize, (slot) => slots.push(slot) > 0);
    match.slots = slots;
    return slots;
  }

  private matchesOf(tree: Tree): Matches {
    if (this.latest?.tree !== tree) this.latest = new Matches(tree, this.linearizations, this.options);
    return this.latest;
  }

  private untilOf(match: Match, terms: Terms): number {
    if (!terms.syncs) return NEVER;
    if (match.until === undefined) {
      const { cut, files, ids } = match;
      match.until = this.linearizations.cutDeadline(cut).until;
      for (let ordinal = 0; this.options.delalloc && ordinal < files.length; ordinal++) {
        const id = ids[ordinal];
        const { until } = this.linearizations.sizeDeadline(id, nodeOf<File>(cut.point.state, id), files[ordinal].size);
        match.until = Math.min(match.until, until);
      }
    }
    return match.until;
  }

  /** Skips the stretches that one cut explains whole, and has `examine` look at each crash point that is left. */
  private firstDoubt<P extends Possibility>(
    tree: Tree,
    family: Family<P>,
    terms: Terms,
    examine: (point: number) => Map<BlockNumber, P> | undefined,
  ): Counterexample<P> | undefined {
    const matches = this.matchesOf(tree);
    for (let point = family.from; point < family.until; ) {
      let reach = point;
      for (let index = matches.cuts.length - 1; index >= 0 && reach < family.until; index--) {
        const match = matches.cuts[index].from > point ? undefined : matches.at(index);
        if (match === undefined || this.untilOf(match, terms) <= reach) continue;
        reach = Math.max(reach, this.explainsUntil(match, family, point, terms));
      }
      if (reach > point) {
        point = reach;
        continue;
      }
      const picks = examine(point);
      if (picks !== undefined) return { point, picks };
      point++;
    }
    return undefined;
  }

  /** How long, from `point` on, one cut explains every possibility of every block. */
  private explainsUntil(match: Match, family: Family, point: number, terms: Terms): number {
    let limit = Math.min(family.until, this.untilOf(match, terms));
    const isExplained = everySlot(match, this.options.blockSize, (slot) => {
      if (slot.home === 0) limit = Math.min(limit, this.rules.legalUntil(slot, undefined, point, terms));
      else {
        // A mixture is legal if each of its sectors is.
        for (const { data, from, until } of family.samples?.(slot.home) ?? family.possibilities(slot.home)) {
          const at = Math.max(point, from);
          if (at >= Math.min(until, limit)) continue;
          const end = this.rules.legalUntil(slot, data, at, terms);
          if (end < until) limit = Math.min(limit, end);
        }
      }
      return limit > point;
    });
    return isExplained ? limit : point;
  }

  /** Picks versions so that each of the cuts has a block that it cannot explain. */
  private refute<P extends Possibility>(
    matches: readonly Match[],
    family: Family<P>,
    point: number,
    terms: Terms,
  ): Map<BlockNumber, P> | undefined {
    const objections: { home: BlockNumber; pick: P }[][] = [];
    for (const match of matches) {
      const against: { home: BlockNumber; pick: P }[] = [];
      const isCertain = this.slotsOf(match).some((slot) => {
        if (slot.home === 0) return this.rules.legalUntil(slot, undefined, point, terms) <= point;
        const alive = aliveAt(family, slot.home, point);
        const illegal = alive.filter(({ data }) => this.rules.legalUntil(slot, data, point, terms) <= point);
        for (const pick of illegal) against.push({ home: slot.home, pick });
        return illegal.length === alive.length;
      });
      if (isCertain) continue;
      if (against.length === 0) return undefined;
      objections.push(against);
    }
    objections.sort((left, right) => left.length - right.length);
    const picks = new Map<BlockNumber, P>();
    const search = (): boolean => {
      const standing = objections.find(
        (against) => !against.some(({ home, pick }) => picks.get(home)?.data === pick.data),
      );
      if (standing === undefined) return true;
      for (const { home, pick } of standing) {
        if (picks.has(home)) continue;
        picks.set(home, pick);
        if (search()) return true;
        picks.delete(home);
      }
      return false;
    };
    return search() ? picks : undefined;
  }

  /** The part of a family, at one crash point, that a cut explains. Undefined if there is none. */
  private restrict<P extends Possibility>(
    family: Family<P>,
    match: Match,
    point: number,
    terms: Terms,
  ): Family<P> | undefined {
    const allowed = new Map<BlockNumber, P[]>();
    for (const slot of this.slotsOf(match)) {
      const isLegal = (data: Block | undefined): boolean => this.rules.legalUntil(slot, data, point, terms) > point;
      const legal = slot.home === 0 ? [] : aliveAt(family, slot.home, point).filter(({ data }) => isLegal(data));
      if (slot.home === 0 ? !isLegal(undefined) : legal.length === 0) return undefined;
      allowed.set(slot.home, legal);
    }
    return {
      from: point,
      until: point + 1,
      possibilities: (block) => allowed.get(block) ?? family.possibilities(block),
    };
  }
}

export function aliveAt<P extends Possibility>(family: Family<P>, block: BlockNumber, point: number): P[] {
  return family.possibilities(block).filter(({ from, until }) => from <= point && point < until);
}
