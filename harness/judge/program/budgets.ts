/** Says how many states a search may check at each level, and how long it goes on after a failure. */
import { grouped, plural } from '../../../reports/plain-text.ts';
import type { Level, LevelKind } from './levels.ts';

/** Counts the checked states and the tried branches. Many branches can end at one state's verdict. */
export interface Counts {
  readonly states: number;
  readonly branches: number;
}

interface BudgetRule {
  /** This many states may be checked. */
  readonly states: number;
  /** There can be very many such states. So an expensive check gets only a share of them, and each family adds some. */
  readonly isScaled: boolean;
  /** However few states --max-states allows, the branches are bounded as if it allowed this many. */
  readonly leastForBranches: number;
  /** The next level gets a budget of its own. Otherwise it goes on with what is left of this one. */
  readonly isRenewed: boolean;
}

const BUDGET_RULES: Record<Exclude<LevelKind, 'combined'>, BudgetRule> = {
  plain: { states: 100_000, isScaled: false, leastForBranches: 100_000, isRenewed: true },
  noLoss: { states: 100_000, isScaled: false, leastForBranches: 100_000, isRenewed: true },
  // States with one loss grow only with the square of a program's length.
  oneLoss: { states: 100_000, isScaled: true, leastForBranches: 20_000, isRenewed: true },
  mixtures: { states: 20_000, isScaled: true, leastForBranches: 20_000, isRenewed: false },
};
const COMBINED = { states: 500, branchesPerState: 10 };
const EXPENSIVE_SHARE = 1 / 10;
const STATES_PER_FAMILY = 16;
const BRANCHES_PER_STATE = 100;

/** A search may spend this much on other kinds of failure after its first failure, and again after the next. */
export const AFTER_FAILURE = { runs: 20, branches: 5000, kinds: 4 };
/**
 * This is the budget for finding a second failure after one among the plain states. Those are tried last first, so
 * their failure can hide an earlier one that is worse.
 */
export const UNTIL_NEXT_FAILURE = { runs: 1000, expensiveRuns: 100, branches: 100_000 };

export class Budgets {
  /** The search has been given this many families. */
  families = 0;
  /** The present budget is measured from these counts. */
  private base: Counts = { states: 0, branches: 0 };

  /** `maxStates` is the user's own limit, which replaces every default. */
  constructor(private readonly maxStates: number | undefined) {}

  /** Returns the counts that a search, which has `spent` so much, may reach within this level. */
  limitFor({ kind }: Level, spent: Counts, isExpensive: boolean): Counts {
    const { maxStates, base } = this;
    const share = isExpensive ? EXPENSIVE_SHARE : 1;
    if (kind === 'combined') {
      const more = maxStates ?? share * COMBINED.states;
      return { states: maxStates ?? spent.states + more, branches: spent.branches + COMBINED.branchesPerState * more };
    }
    const { states: full, isScaled, leastForBranches } = BUDGET_RULES[kind];
    const states = maxStates ?? base.states + (isScaled ? share * full + STATES_PER_FAMILY * this.families : full);
    return { states, branches: base.branches + BRANCHES_PER_STATE * Math.max(states, leastForBranches) };
  }

  noteCompleted({ kind }: Level, spent: Counts): void {
    if (kind !== 'combined' && BUDGET_RULES[kind].isRenewed) this.base = spent;
  }
}

/** Says why a search is incomplete, given that its budget ran out within this level. */
export function describeShortfall({ kind, rank }: Level, limit: Counts, spent: Counts): string {
  if (kind === 'plain' || kind === 'noLoss')
    return `it needs more than the ${plural(limit.states, 'checked state')} that --max-states allows`;
  const covered = kind === 'oneLoss' ? 'no lost block' : `up to ${plural(rank - 1, 'lost block')}`;
  return `every state with ${covered} passed, but after ${grouped(spent.states)} states there are more. --max-states lifts this limit`;
}
