/** Picks the recovered states that crash again: during their recovery, and in the next mount. */
import type { Random } from '../../engine/sim/random.ts';
import type { Crash } from '../explore/crash-space.ts';
import type { Explorer } from '../explore/explorer.ts';
import { Reservoirs } from '../explore/sampling.ts';
import { dirtyTailIn } from './dirty-tail.ts';
import type { Inspection } from './inspector.ts';

/** One seed in so many crashes again, from one recovered state. */
const RECRASH_ONE_IN = 8;

export class RecrashSample {
  private readonly kept: Reservoirs<Crash>;
  private readonly isWanted: boolean;
  private leaves = 0;

  constructor(
    private readonly share: 'share' | 'all' | 'none',
    private readonly random: Random,
    isAskedFor = false,
  ) {
    this.kept = new Reservoirs(random);
    this.isWanted = share === 'all' || (share === 'share' && (isAskedFor || random.below(RECRASH_ONE_IN) === 0));
  }

  get crashes(): Crash[] {
    return this.kept.items;
  }

  /** For a legal leaf. It favours states that give recovery, or the next mount, work to do. */
  see(explorer: Explorer, inspection: Inspection): void {
    if (!this.isWanted) return;
    const sort = this.share === 'all' ? String(this.leaves++) : '';
    if (canHideCommit(explorer, inspection)) {
      this.kept.offer(sort, 64, () => explorer.stateAt(explorer.until - 1));
      return;
    }
    const { replay, checked } = inspection;
    const tail = dirtyTailIn(explorer, inspection);
    const weight = 1 + 4 * Math.min(1, replay.bindings.size) + 8 * Math.min(1, checked.orphans) + (tail ? 16 : 0);
    this.kept.offer(sort, weight, () => explorer.anyState(this.random, tail ? [tail] : [], tail));
  }
}

/**
 * Whether a whole transaction can lie at the start of the log, unseen for want of the journal superblock's write.
 * The next mount starts there too, so if it used that transaction's number again, a second crash would replay it.
 */
function canHideCommit({ space, until }: Explorer, { replay }: Inspection): boolean {
  return replay.superblock?.start === 0 && space.pendingAt(until - 1).some(({ role }) => role.kind === 'commit');
}
