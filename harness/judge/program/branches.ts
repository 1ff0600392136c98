/**
 * The choices of a family form a search tree. A branch is a series of choices from its root. It stands for all the
 * states that begin with those choices, and the first of them is the one that is checked. Each further choice that the
 * check depends on is a choice point, whose other options become the branch's children.
 */
import type { Choose, Cost, Cursor, Fact, Family, Value } from '../../explore/program/facts.ts';
import type { State } from '../../explore/program/states.ts';

/** These facts are asked before any other, until the choice at `depth` has been made. */
export interface FactPrefix {
  readonly facts: readonly Fact[];
  readonly depth: number;
}

/** A branch takes the first option of each choice, except for its own decision and those of its ancestors. */
export interface Branch {
  readonly family: Family;
  readonly parent: Branch | undefined;
  /** The branch's own decision comes after `depth` choices, and takes this `option`. */
  readonly depth: number;
  readonly option: number;
  readonly losses: number;
  readonly timings: number;
  /** Without a prefix, all the branch's choices come up as the known verdicts are followed. */
  readonly prefix?: FactPrefix | undefined;
}

/** A choice point is a choice that a branch met after its own decision. */
export interface ChoicePoint {
  readonly depth: number;
  readonly options: readonly { readonly cost: Cost }[];
}

export function rootBranch(family: Family): Branch {
  return { family, parent: undefined, depth: -1, option: 0, losses: 0, timings: 0 };
}

/** This cursor makes the choices of one branch, and notes the choice points that it passes. */
export class BranchCursor implements Cursor {
  readonly choicePoints: ChoicePoint[] = [];
  /** This is the depth of the latest choice. */
  depth = -1;
  readonly cursor: Cursor;

  /** Lists the facts that were asked so far, in order. */
  readonly asked: Fact[] = [];
  /** Some of those facts did not come from the known verdicts, so the children need them as their prefix. */
  hasOwnPrefix = false;

  constructor(readonly branch: Branch) {
    const decisions: Branch[] = [];
    for (let each = branch; each.parent !== undefined; each = each.parent) decisions.push(each);
    const choose: Choose = (options) => {
      if (++this.depth > branch.depth) this.choicePoints.push({ depth: this.depth, options });
      return options[decisions.at(-1)?.depth === this.depth ? (decisions.pop() as Branch).option : 0];
    };
    this.cursor = branch.family.open(choose);
    const { facts = [], depth = -1 } = branch.prefix ?? {};
    for (let at = 0; this.depth < depth && at < facts.length; at++) this.valueOf(facts[at]);
  }

  /** Counts the branches that its choice points lead to. */
  get childCount(): number {
    return this.choicePoints.reduce((sum, { options }) => sum + options.length - 1, 0);
  }

  valueOf(fact: Fact): Value {
    this.asked.push(fact);
    return this.cursor.valueOf(fact);
  }

  state(): State {
    return this.cursor.state();
  }

  locate(): ReturnType<Cursor['locate']> {
    return this.cursor.locate();
  }

  *children(): Generator<Branch> {
    const { branch: parent } = this;
    for (const { depth, options } of this.choicePoints) {
      const prefix = this.prefixTo(depth);
      for (let option = 1; option < options.length; option++)
        yield { family: parent.family, parent, depth, option, ...costAfter(parent, options[option].cost), prefix };
    }
  }

  /** Returns the branch that makes all the choices so far, and so has none of these choice points. */
  narrowed(): Branch {
    const { branch: parent, depth } = this;
    if (this.choicePoints.length === 0) return parent;
    return { ...parent, parent, depth, option: 0, prefix: this.prefixTo(depth) };
  }

  private prefixTo(depth: number): FactPrefix | undefined {
    return this.hasOwnPrefix ? { facts: this.asked, depth } : this.branch.prefix;
  }
}

export function costAfter({ losses, timings }: Branch, cost: Cost): Pick<Branch, 'losses' | 'timings'> {
  return { losses: losses + Number(cost === 'loss'), timings: timings + Number(cost === 'timing') };
}

/** Says whether a test holds on any branch, of at most `most`. Only the choices that the test comes to are tried. */
export function someBranch(
  families: readonly Family[],
  holds: (cursor: Cursor) => boolean,
  most = Number.POSITIVE_INFINITY,
): boolean {
  const branches = families.map(rootBranch);
  for (let count = 0; count < most && branches.length > 0; count++) {
    const branchCursor = new BranchCursor(branches.pop() as Branch);
    if (holds(branchCursor.cursor)) return true;
    for (const branch of branchCursor.children()) branches.push(branch);
  }
  return false;
}
