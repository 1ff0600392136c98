/**
 * The one queue for work that may run only so many at a time: jobs in worker threads, runs on real kernels, and runs of a user's
 * check. Each piece of work gets the number of a free slot, by which its owner finds the kernel or the folder to use.
 */

export interface SlotRequest {
  /** The work needs all slots to be free, and nothing else starts until it has ended. It goes ahead of other waiting work. */
  readonly isAlone?: boolean;
  /** This is asked when a slot is free. Work that is no longer wanted never starts, and its promise never settles. */
  readonly isWanted?: (() => boolean) | undefined;
}

/** `wasOverlapped` says whether any other work has run at the same time as this, up to now. */
type SlotWork<Result> = (slot: number, wasOverlapped: () => boolean) => Promise<Result>;

interface Queued extends SlotRequest {
  readonly start: SlotWork<unknown>;
  reject(error: unknown): void;
}

export class Slots {
  /** How many may run at once. */
  count = 0;
  /** The slot that was freed last is taken first, since whatever belongs to it is warm. */
  private readonly free: number[] = [];
  private readonly queue: Queued[] = [];
  private readonly aloneQueue: Queued[] = [];
  private isTakenAlone = false;
  private started = 0;

  constructor(count: number) {
    while (this.count < count) this.free.unshift(this.count++);
  }

  run<Result>(work: SlotWork<Result>, request: SlotRequest = {}): Promise<Result> {
    return new Promise((resolve, reject) => {
      const start: Queued['start'] = (...given) => work(...given).then(resolve, reject);
      (request.isAlone ? this.aloneQueue : this.queue).push({ ...request, start, reject });
      this.dispatch();
    });
  }

  growTo(count: number): void {
    while (this.count < count) this.free.unshift(this.count++);
    this.dispatch();
  }

  /** Rejects all work that has not started. */
  rejectWaiting(error: unknown): void {
    for (const { reject } of [...this.aloneQueue.splice(0), ...this.queue.splice(0)]) reject(error);
  }

  /** Whether one more slot would let more work start. */
  protected get isFull(): boolean {
    return this.free.length === 0 && this.queue.length > 0;
  }

  protected dispatch(): void {
    while (!this.isTakenAlone) {
      const isAlone = this.aloneQueue.length > 0;
      if (this.free.length < (isAlone ? this.count : 1)) return;
      const next = (isAlone ? this.aloneQueue : this.queue).shift();
      if (next === undefined) return;
      if (next.isWanted?.() === false) continue;
      const isFirst = this.free.length === this.count;
      const [slot, number] = [this.free.pop() as number, ++this.started];
      this.isTakenAlone = isAlone;
      void next
        .start(slot, () => !isFirst || this.started > number)
        .finally(() => {
          this.isTakenAlone = false;
          this.free.push(slot);
          this.dispatch();
        });
    }
  }
}
