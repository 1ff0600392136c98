/** The timers that a scenario's code leaves behind, those that do not keep a process alive included. */
import { createHook } from 'node:async_hooks';
import { advanceClock } from '../../../../workloads/bridge/clock.ts';

// Taken now, in case the program fakes them.
const { setTimeout, clearTimeout } = globalThis;

/** Node's timers have had these fields since version 11. */
interface Timer extends NodeJS.Timeout {
  readonly _destroyed: boolean;
  readonly _idleTimeout: number;
  readonly _repeat: number | null;
  readonly _timerArgs?: unknown[];
}

/** Timers that are due within this are really waited for, since a program may look at a clock that cannot be moved. */
const REAL_WAIT_MILLIS = 1000;
/** An interval has shown what it does by then. */
const MOST_REPEATS = 3;
const MOST_TIMERS = 200;
const BUSY = /^(FSReq|ProcessWrap|Immediate)/;

export class Timers {
  /** When each is due, by a clock that also counts the time that was skipped. */
  private readonly due = new Map<Timer, { millis: number; fired: number }>();
  private skippedMillis = 0;
  private isOwn = false;

  constructor() {
    const init = (_: number, type: string, __: number, timer: object): void => {
      if (type !== 'Timeout' || this.isOwn) return;
      if (this.due.size % 1024 === 1023) this.pending();
      this.due.set(timer as Timer, { millis: this.now + (timer as Timer)._idleTimeout, fired: 0 });
    };
    createHook({ init }).enable();
  }

  clear(): void {
    for (const timer of this.due.keys()) clearTimeout(timer);
    this.due.clear();
  }

  /** Lets those fire that are due within the limit. `settle` waits for the calls that are under way. */
  async finish(limitMillis: number, settle: () => Promise<void>): Promise<void> {
    const [waitsUntil, limit] = [this.now + Math.min(limitMillis, REAL_WAIT_MILLIS), this.now + limitMillis];
    for (let count = 0; count < MOST_TIMERS; count++) {
      await this.quiet(waitsUntil, settle);
      const next = this.pending().find(([, { fired }]) => fired < MOST_REPEATS);
      if (next === undefined || next[1].millis > limit) return;
      const [timer, { millis }] = next;
      if (millis <= waitsUntil) await this.sleep(Math.min(timer._idleTimeout, millis - this.now) + 1);
      else this.fire(timer);
      next[1].fired++;
      next[1].millis = this.now + (timer._repeat ?? 1);
    }
  }

  /** Fires the others at once, and then those that they set, to see what they would do. */
  async hurry(settle: () => Promise<void>): Promise<void> {
    for (let round = 0; round < MOST_REPEATS; round++) {
      for (const [timer] of this.pending().slice(0, MOST_TIMERS)) this.fire(timer);
      await this.quiet(this.now + REAL_WAIT_MILLIS, settle);
    }
  }

  private get now(): number {
    return performance.now() + this.skippedMillis;
  }

  /** The earliest first. */
  private pending(): [Timer, { millis: number; fired: number }][] {
    for (const timer of this.due.keys()) if (timer._destroyed) this.due.delete(timer);
    return [...this.due].sort(([, left], [, right]) => left.millis - right.millis);
  }

  private async quiet(until: number, settle: () => Promise<void>): Promise<void> {
    await settle();
    while (this.now < until && process.getActiveResourcesInfo().some((kind) => BUSY.test(kind))) {
      await this.sleep(1);
      await settle();
    }
  }

  private sleep(millis: number): Promise<void> {
    return new Promise((resolve) => {
      this.isOwn = true;
      setTimeout(resolve, Math.max(1, millis));
      this.isOwn = false;
    });
  }

  private fire(timer: Timer): void {
    const { _onTimeout: callback, _timerArgs: args = [], _repeat: repeat, _destroyed: wasCleared } = timer;
    const skipped = Math.max(0, (this.due.get(timer)?.millis ?? 0) - this.now);
    this.skippedMillis += skipped;
    advanceClock((Date.now() + skipped + 1) / 1000);
    if (!repeat) clearTimeout(timer);
    try {
      if (!wasCleared) callback.apply(timer, args);
    } catch {
      // A watchdog that nobody stopped is no failure of a run that has returned.
    }
  }
}
