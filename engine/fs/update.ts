import type { Handle } from '../journal/handles.ts';
import type { Task } from '../sim/scheduler.ts';
import { type Errno, OK, type Result } from './calls.ts';
import type { Inode } from './inode.ts';
import { evictIfUnused } from './truncate.ts';
import type { Context } from './volume.ts';

/**
 * What a call would do if nothing changed in between. Making a plan has no effect and does not yield.
 * Its tasks come from top-level generator functions, since V8 is very slow to make a generator function as a closure.
 */
export interface Plan {
  /** The inodes to lock. */
  readonly inodes: readonly Inode[];
  /** The name to create, where a symlink can make it differ between two plans of one call. */
  readonly name?: string;
  /** Runs with the locks held, before the handle starts. */
  readonly prepare?: (() => Task<unknown>) | undefined;
  /** Asked with the locks held: the blocks that it will journal besides bitmaps, and what it will allocate. */
  readonly needs: () => { readonly credits: number; readonly blocks?: number; readonly inodes?: number };
  /** Must change the names in memory before its first yield: that is when the call takes effect. */
  readonly apply: (handle: Handle) => Task;
}

/** An errno or a result means that there is nothing to change. */
type Planner = () => Plan | Errno | Result;

/** With 'no space', a commit will free some. */
type Outcome = Result | 'stale' | 'no space';

/** Runs one atomic change: plan, lock, start a handle, plan again, claim space, apply. */
export function* update(context: Context, makePlan: Planner): Task<Result> {
  const { journal } = context.volume;
  for (;;) {
    const guess = makePlan();
    if (typeof guess === 'string') return context.fail(guess);
    if ('kind' in guess) return context.done(guess);
    const locked = inLockOrder(guess.inodes);
    for (let at = 0; at < locked.length; at++) yield locked[at].lock.acquire();
    let outcome: Outcome = 'stale';
    if (isSamePlan(guess, makePlan())) outcome = yield* attempt(context, guess, makePlan);
    for (let at = 0; at < locked.length; at++) locked[at].lock.release();
    if (outcome === 'no space') yield journal.commitAndWait(journal.latest);
    else if (outcome !== 'stale') {
      for (let at = 0; at < locked.length; at++) if (locked[at].links === 0) yield evictIfUnused(context, locked[at]);
      return outcome;
    }
  }
}

function inLockOrder(inodes: readonly Inode[]): readonly Inode[] {
  return inodes.length === 1 ? inodes : [...new Set(inodes)].sort((left, right) => left.serial - right.serial);
}

function* attempt(context: Context, guess: Plan, makePlan: Planner): Task<Outcome> {
  const { allocator } = context.volume;
  if (guess.prepare !== undefined) yield guess.prepare();
  const { credits, blocks = 0, inodes = 0 } = guess.needs();
  const handle = yield* context.start(credits + allocator.credits(blocks));
  const plan = makePlan();
  let outcome: Outcome = OK;
  if (!isSamePlan(guess, plan)) outcome = 'stale';
  else if (!allocator.claim(blocks, inodes)) outcome = allocator.hasDeferred ? 'no space' : context.fail('ENOSPC');
  else {
    context.takeEffect();
    yield plan.apply(handle);
  }
  handle.stop();
  return outcome;
}

function isSamePlan(guess: Plan, plan: Plan | Errno | Result): plan is Plan {
  if (typeof plan === 'string' || 'kind' in plan) return false;
  return (
    plan.name === guess.name &&
    plan.inodes.length === guess.inodes.length &&
    plan.inodes.every((inode, at) => inode === guess.inodes[at])
  );
}
