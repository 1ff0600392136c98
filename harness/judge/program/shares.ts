/**
 * Splits a search among shards that never talk to each other. The split depends on the recorded calls alone, and not on what
 * any check reads, so every shard makes the same one, and each state belongs to exactly one of them.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { type Fact, type Family, FIRST, Path } from '../../explore/program/facts.ts';
import type { Shard } from '../../input/values.ts';
import { type Branch, BranchCursor, rootBranch } from './branches.ts';

/** A family with fewer states than this for each shard stays whole, since its states have verdicts to share. */
const LEAST_PARTS_PER_SHARD = 2;

/** Times are left out, since two recordings of a program may differ in them. */
function* sizesAndPages(family: Family): Generator<Fact> {
  const top = new Path();
  for (const { path, type, size } of family.open(FIRST).state()) {
    if (type !== 'file') continue;
    const file = top.below(path);
    yield file.fact('size');
    for (let index = 0; index * PAGE_BYTES < size; index++) yield file.fact('page', index);
  }
}

/** Returns branches that together have the states of this one, and that each have one value for these facts. */
function splitAt(branch: Branch, facts: readonly Fact[]): Branch[] {
  const branchCursor = new BranchCursor(branch);
  branchCursor.hasOwnPrefix = true;
  for (const fact of facts) branchCursor.valueOf(fact);
  return [branchCursor.narrowed(), ...[...branchCursor.children()].flatMap((child) => splitAt(child, facts))];
}

function partsOf(family: Family, least: number): Branch[] {
  const whole = rootBranch(family);
  if (family.isOneState) return [whole];
  const probe = new BranchCursor(whole);
  let parts = [whole];
  for (const fact of sizesAndPages(family)) {
    const { depth } = probe;
    probe.valueOf(fact);
    if (probe.depth > depth) parts = parts.flatMap((part) => splitAt(part, [fact]));
    if (parts.length >= least) return parts;
  }
  return [whole];
}

export class Share {
  /** Lists how many parts each family had. Shards that differ in this have not split the same search. */
  readonly outline: number[] = [];
  /** Maps each count of marks to the number of families that have been dealt out for it. */
  private readonly dealt = new Map<number, number>();

  constructor(private shard: Shard | undefined) {}

  /** The families that come from now on are this shard's own, and stay whole. */
  close(): void {
    this.shard = undefined;
  }

  /** Returns the branches of a family that belong to this shard. */
  of(family: Family): Branch[] {
    const { shard, dealt } = this;
    if (shard === undefined) return [rootBranch(family)];
    const parts = partsOf(family, LEAST_PARTS_PER_SHARD * shard.count);
    const first = dealt.get(family.marks) ?? family.marks;
    dealt.set(family.marks, first + 1);
    this.outline.push(parts.length);
    return parts.filter((_, at) => (first + at) % shard.count === shard.index - 1);
  }
}
