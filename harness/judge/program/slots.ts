/** Lets so many checks run at once, or one all alone. */
import { availableParallelism, cpus } from 'node:os';

interface Waiting {
  readonly isWanted: () => boolean;
  start(slot: number, hadCompany: () => boolean): Promise<unknown>;
}

/** A check that starts a server spends much of its time waiting. So while cores are idle, up to this many run on each. */
const MOST_PER_CORE = 3;
const WATCH_MILLIS = 250;
const BUSY_SHARE = 0.92;

function busyMillis(): number {
  return cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys + times.irq, 0);
}

export class Slots {
  /** How many may run at once. */
  count: number;
  readonly fillsCores: boolean;
  readonly most: number;
  private readonly free: number[];
  private readonly waiting: Waiting[] = [];
  private readonly waitingAlone: Waiting[] = [];
  private isTakenAlone = false;
  private started = 0;
  /** Runs for as long as work waits for a slot. */
  private watch: NodeJS.Timeout | undefined = undefined;

  /** Without `jobs`, there is one for each core, and if the work `canIdle`, more as they are needed. */
  constructor(jobs: number | undefined, canIdle = false) {
    const count = jobs ?? availableParallelism();
    // With only some of a machine's cores, the idle ones may be out of reach.
    const mayGrow = jobs === undefined && canIdle && count === cpus().length;
    [this.count, this.most] = [count, mayGrow ? MOST_PER_CORE * count : count];
    this.fillsCores = count >= availableParallelism();
    this.free = Array.from({ length: count }, (_, at) => count - 1 - at);
  }

  /** One that is to be alone goes first. One that is no longer wanted when its turn comes never ends. */
  run<Result>(
    isAlone: boolean,
    isWanted: () => boolean,
    work: (slot: number, hadCompany: () => boolean) => Promise<Result>,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      (isAlone ? this.waitingAlone : this.waiting).push({
        isWanted,
        start: (...given) => work(...given).then(resolve, reject),
      });
      this.dispatch();
    });
  }

  private dispatch(): void {
    this.fill();
    const wantsMore = this.count < this.most && this.free.length === 0 && this.waiting.length > 0;
    if (!wantsMore) {
      clearTimeout(this.watch);
      this.watch = undefined;
    } else this.watch ??= this.growIfIdle();
  }

  private growIfIdle(): NodeJS.Timeout {
    const [busy, started] = [busyMillis(), performance.now()];
    const look = (): void => {
      const available = availableParallelism() * (performance.now() - started);
      if (busyMillis() - busy < BUSY_SHARE * available) this.free.push(this.count++);
      this.watch = undefined;
      this.dispatch();
    };
    return setTimeout(look, WATCH_MILLIS).unref();
  }

  private fill(): void {
    while (!this.isTakenAlone) {
      const isAlone = this.waitingAlone.length > 0;
      if (this.free.length < (isAlone ? this.count : 1)) return;
      const next = (isAlone ? this.waitingAlone : this.waiting).shift();
      if (next === undefined) return;
      if (!next.isWanted()) continue;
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
