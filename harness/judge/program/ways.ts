/**
 * A way is a series of choices through a family of states. It stands for all the states that begin with those choices, and
 * the first of them is the one that is checked. Each further choice that the check depends on is a fork, whose other options
 * become ways of their own.
 */
import type { Choose, Cost, Cursor, Fact, Family, Value } from '../../explore/program/facts.ts';
import type { State } from '../../explore/program/states.ts';

/** Facts that are asked before any other, until the choice at `depth` has been made. */
export interface Script {
  readonly facts: readonly Fact[];
  readonly depth: number;
}

/** It takes the first option of each choice, but for its last turning and those of its parents. */
export interface Way {
  readonly family: Family;
  readonly parent: Way | undefined;
  /** How many choices come before the turning, and the option that it takes. */
  readonly depth: number;
  readonly option: number;
  readonly losses: number;
  readonly timings: number;
  /** Without one, all its choices come up as the known verdicts are followed. */
  readonly script?: Script | undefined;
}

/** A choice that a way met after its last turning. */
export interface Fork {
  readonly depth: number;
  readonly options: readonly { readonly cost: Cost }[];
}

export function wayInto(family: Family): Way {
  return { family, parent: undefined, depth: -1, option: 0, losses: 0, timings: 0 };
}

/** A cursor that goes a way, and notes the forks that it passes. */
export class Route implements Cursor {
  readonly forks: Fork[] = [];
  /** That of the latest choice. */
  depth = -1;
  readonly cursor: Cursor;

  /** The facts so far, in order. */
  readonly asked: Fact[] = [];
  /** Set if they do not all come from the known verdicts. The branches then have them as their script. */
  isScripted = false;

  constructor(readonly way: Way) {
    const turnings: Way[] = [];
    for (let each = way; each.parent !== undefined; each = each.parent) turnings.push(each);
    const choose: Choose = (options) => {
      if (++this.depth > way.depth) this.forks.push({ depth: this.depth, options });
      return options[turnings.at(-1)?.depth === this.depth ? (turnings.pop() as Way).option : 0];
    };
    this.cursor = way.family.open(choose);
    const { facts = [], depth = -1 } = way.script ?? {};
    for (let at = 0; this.depth < depth && at < facts.length; at++) this.valueOf(facts[at]);
  }

  /** How many ways its forks lead to. */
  get branchCount(): number {
    return this.forks.reduce((sum, { options }) => sum + options.length - 1, 0);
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

  *branches(): Generator<Way> {
    const { way: parent } = this;
    for (const { depth, options } of this.forks) {
      const script = this.scriptTo(depth);
      for (let option = 1; option < options.length; option++)
        yield { family: parent.family, parent, depth, option, ...costAfter(parent, options[option].cost), script };
    }
  }

  /** The way that makes all the choices so far, and so has none of these forks. */
  narrowed(): Way {
    const { way: parent, depth } = this;
    if (this.forks.length === 0) return parent;
    return { ...parent, parent, depth, option: 0, script: this.scriptTo(depth) };
  }

  private scriptTo(depth: number): Script | undefined {
    return this.isScripted ? { facts: this.asked, depth } : this.way.script;
  }
}

export function costAfter({ losses, timings }: Way, cost: Cost): Pick<Way, 'losses' | 'timings'> {
  return { losses: losses + Number(cost === 'loss'), timings: timings + Number(cost === 'timing') };
}

/** Whether a test holds on any of at most so many ways. Only the choices that it comes to are tried. */
export function someWay(
  families: readonly Family[],
  holds: (cursor: Cursor) => boolean,
  most = Number.POSITIVE_INFINITY,
): boolean {
  const ways = families.map(wayInto);
  for (let count = 0; count < most && ways.length > 0; count++) {
    const route = new Route(ways.pop() as Way);
    if (holds(route.cursor)) return true;
    for (const way of route.branches()) ways.push(way);
  }
  return false;
}
