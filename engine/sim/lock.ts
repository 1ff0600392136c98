import { invariant } from './errors.ts';
import { type Task, WaitQueue } from './scheduler.ts';

/** A sleeping mutex. It is not fair: the seed picks among the waiters. */
export class Lock {
  held = false;
  private readonly released = new WaitQueue();

  *acquire(): Task {
    yield;
    while (this.held) yield this.released;
    this.held = true;
  }

  tryAcquire(): boolean {
    if (this.held) return false;
    this.held = true;
    return true;
  }

  release(): void {
    invariant(this.held, 'released a lock that nobody holds');
    this.held = false;
    this.released.wakeAll();
  }
}
