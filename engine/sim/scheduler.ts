/**
 * A discrete-event scheduler on a virtual clock. Tasks are generators, and run alone between two yields:
 *
 *   yield;          a preemption point: a short seeded delay, now and then a long one
 *   yield 250;      sleep for 250 microseconds
 *   yield queue;    sleep until someone wakes the queue
 *   yield task;     run it to its end, with no delay before or after
 *
 * `yield* task` does the same and gives its result. But the caller is then resumed at each of the task's own yields,
 * and V8 takes it for hot code and compiles it, so it is kept for where the result is needed.
 *
 * With priorities, as in PCT (Burckhardt et al., ASPLOS 2010), each task has a pace that changes at a few seeded
 * points. A fast task then makes a whole call within one step of a slow one, which is what a narrow race needs.
 */
import { Stuck } from './errors.ts';
import { EventQueue } from './event-queue.ts';
import type { Random } from './random.ts';

export interface Task<Result = void> extends Generator<undefined | number | WaitQueue | Task<unknown>, Result, void> {}

const SLICE_MICROS = 12;
/** Longer than a commit, so that a preempted call can sit out a whole one. */
export const PREEMPTION_MICROS = 4000;
/** What a task's priority multiplies its slices by. The slowest slice is still shorter than a preemption. */
const PACES = [1, 1, 16, 256];
/** Far more events than any one call needs, unless the scheduler is told better. */
const EVENTS_WITHOUT_PROGRESS = 20_000_000;

export interface Pacing {
  /** How often a yield is a long one. */
  readonly preemptChance: number;
  /** How often a task gets a new priority at a yield. Without it, all tasks are equally fast. */
  readonly priorityChance?: number | undefined;
}

/** The most that one yield, or one wake-up, can delay a task. */
export function longestPauseMicros({ preemptChance, priorityChance = 0 }: Pacing): number {
  return preemptChance > 0 || priorityChance > 0 ? PREEMPTION_MICROS : SLICE_MICROS;
}

/** Runs a task, with a whole preemption at one of its preemption points. The first is number 1. */
export function preemptedAt<Result>(point: number, task: Task<Result>): Task<Result> {
  return preempting({ pointsLeft: point }, task);
}

function* preempting<Result>(countdown: { pointsLeft: number }, task: Task<Result>): Task<Result> {
  for (;;) {
    const next = task.next();
    if (next.done) return next.value;
    const wait = next.value;
    if (wait === undefined) yield --countdown.pointsLeft === 0 ? PREEMPTION_MICROS : undefined;
    else yield typeof wait === 'number' || wait instanceof WaitQueue ? wait : preempting(countdown, wait);
  }
}

export class WaitQueue {
  private waiters: (() => void)[] = [];

  add(wake: () => void): void {
    this.waiters.push(wake);
  }

  /** Waiters resume in seeded order, and must test their condition again. */
  wakeAll(): void {
    if (this.waiters.length === 0) return;
    const woken = this.waiters;
    this.waiters = [];
    for (const wake of woken) wake();
  }
}

export class Scheduler {
  nowMicros = 0;
  private readonly queue = new EventQueue();
  private eventsSinceProgress = 0;
  private readonly preemptChance: number;
  private readonly priorityChance: number;

  constructor(
    private readonly random: Random,
    { preemptChance, priorityChance = 0 }: Pacing,
    private readonly mostEventsWithoutProgress = EVENTS_WITHOUT_PROGRESS,
  ) {
    this.preemptChance = preemptChance;
    this.priorityChance = priorityChance;
  }

  after(delayMicros: number, action: () => void): void {
    this.queue.push({ atMicros: this.nowMicros + delayMicros, action });
  }

  spawn<Result>(task: Task<Result>, onReturn?: (result: Result) => void): void {
    const priority = { pace: this.priorityChance > 0 ? this.random.pick(PACES) : 1 };
    const wake = (): void => this.after(this.slice(priority), resume);
    /** The subtasks under way, innermost last. */
    const subtasks: Task<unknown>[] = [];
    const resume = (): void => {
      for (;;) {
        const next = (subtasks.length > 0 ? subtasks[subtasks.length - 1] : task).next();
        if (next.done) {
          if (subtasks.pop() !== undefined) continue;
          onReturn?.(next.value as Result);
          return;
        }
        const wait = next.value;
        if (wait instanceof WaitQueue) {
          wait.add(wake);
          return;
        }
        if (typeof wait === 'object') {
          subtasks.push(wait);
          continue;
        }
        const atMicros = this.nowMicros + (wait ?? this.slice(priority));
        if (atMicros >= this.queue.nextMicros) {
          this.queue.push({ atMicros, action: resume });
          return;
        }
        // Nothing else is due first, so the task goes on without a trip through the queue.
        this.advanceTo(atMicros);
      }
    };
    wake();
  }

  /** Runs events until `isDone`. Throws Stuck if that can no longer happen. */
  runUntil(isDone: () => boolean): void {
    while (!isDone()) {
      const event = this.queue.pop();
      if (event === undefined) throw new Stuck('deadlock: every task waits for another');
      this.advanceTo(event.atMicros);
      event.action();
    }
  }

  /** Runs one task to its end, beside whatever else is under way. */
  run<Result>(task: Task<Result>): Result {
    let outcome: { result: Result } | undefined;
    this.spawn(task, (result) => {
      outcome = { result };
    });
    this.runUntil(() => outcome !== undefined);
    return (outcome as { result: Result }).result;
  }

  /** Tells the livelock detector that useful work was finished. */
  noteProgress(): void {
    this.eventsSinceProgress = 0;
  }

  private advanceTo(atMicros: number): void {
    this.nowMicros = atMicros;
    if (++this.eventsSinceProgress > this.mostEventsWithoutProgress)
      throw new Stuck('livelock: tasks run but no call returns');
  }

  private slice(priority: { pace: number }): number {
    if (this.priorityChance > 0 && this.random.chance(this.priorityChance)) priority.pace = this.random.pick(PACES);
    const draw = this.random.fraction();
    if (draw < this.preemptChance) return 1 + Math.floor((draw / this.preemptChance) * PREEMPTION_MICROS);
    return (1 + Math.floor(draw * SLICE_MICROS)) * priority.pace;
  }
}
