/** Decides how many runs of a check go side by side. */
import { availableParallelism, cpus } from 'node:os';
import { Slots } from '../../slots.ts';

/** A check that starts a server spends much of its time waiting. So while cores are idle, up to this many run on each. */
const MOST_PER_CORE = 3;
const WATCH_MILLIS = 250;
const BUSY_SHARE = 0.92;

function busyMillis(): number {
  return cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys + times.irq, 0);
}

export class CheckSlots extends Slots {
  /** There are at least as many slots as cores. */
  readonly fillsCores: boolean;
  /** There will never be more slots than this. */
  readonly most: number;
  /** This timer runs for as long as work waits for a slot. */
  private watch: NodeJS.Timeout | undefined = undefined;

  /** Without `jobs`, there is one slot for each core, and if the work `canIdle`, more as they are needed. */
  constructor(jobs: number | undefined, canIdle: boolean) {
    super(jobs ?? availableParallelism());
    // With only some of a machine's cores, the idle ones may be out of reach.
    const mayGrow = jobs === undefined && canIdle && this.count === cpus().length;
    this.most = mayGrow ? MOST_PER_CORE * this.count : this.count;
    this.fillsCores = this.count >= availableParallelism();
  }

  protected override dispatch(): void {
    super.dispatch();
    if (this.count < this.most && this.isFull) this.watch ??= this.growIfIdle();
    else {
      clearTimeout(this.watch);
      this.watch = undefined;
    }
  }

  private growIfIdle(): NodeJS.Timeout {
    const [busy, startMillis] = [busyMillis(), performance.now()];
    const look = (): void => {
      const isIdle = busyMillis() - busy < BUSY_SHARE * availableParallelism() * (performance.now() - startMillis);
      this.watch = undefined;
      this.growTo(this.count + Number(isIdle));
    };
    return setTimeout(look, WATCH_MILLIS).unref();
  }
}
