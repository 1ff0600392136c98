/** Picks the crash states of one seed that e2fsck gets to see. */
import type { BlockReader } from '../../engine/disk/block.ts';
import { Random } from '../../engine/sim/random.ts';
import { trialOf } from '../campaign/seed-jobs.ts';
import type { Examination } from '../check/examination.ts';
import type { Settings } from '../config/settings.ts';
import type { Crash } from '../explore/crash-space.ts';
import { Explorer } from '../explore/explorer.ts';
import type { Inspection } from '../explore/inspector.ts';

export interface Sample {
  /** The sound disk that the run began with. */
  readonly base: BlockReader;
  readonly crashed: BlockReader;
  /** What `powercut run` makes of it. */
  readonly inspection: Inspection;
  readonly duringRecovery: boolean;
}

/** A lying disk has far more leaves than a sample needs. */
const MAX_LEAVES = 1500;

/** Leaves are grouped by the work that they give recovery, or a uniform sample would hardly ever meet the rare kinds. */
function sortOf({ replay, checked }: Inspection): string {
  if (checked.finding !== undefined) return checked.finding.kind;
  if (replay.scan.rejected) return 'rejected';
  if (checked.orphans > 0) return 'orphans';
  if ([...replay.bindings.values()].some(({ tag }) => tag.escaped)) return 'escaped';
  return replay.revokedCopies > 0 ? 'revoked' : 'plain';
}

function oneOfEachSort({ space, inspector }: Examination, random: Random): Crash[] {
  const explorer = new Explorer(space);
  const reservoirs = new Map<string, { seen: number; crash: Crash }>();
  const anyState = (): Crash => explorer.stateAt(random.between(explorer.from, explorer.until - 1), [], random);
  explorer.explore(MAX_LEAVES, () => {
    const sort = sortOf(inspector.inspect(explorer));
    const kept = reservoirs.get(sort);
    if (kept === undefined) reservoirs.set(sort, { seen: 1, crash: anyState() });
    else if (random.below(++kept.seen) === 0) kept.crash = anyState();
    return undefined;
  });
  return [...reservoirs.values()].map(({ crash }) => crash);
}

/** Any crash point and any loss, which owes nothing to what our recovery reads. */
function blindState({ space }: Examination, random: Random): Crash {
  return new Explorer(space).stateAt(random.below(space.points), [], random);
}

export function sampleStates(seed: number, settings: Settings): Sample[] {
  const random = new Random(seed, `crosscheck ${JSON.stringify(settings.simulation)}`);
  const trial = trialOf(settings, undefined, seed);
  const sampleOf = ({ space, inspector }: Examination, crash: Crash, duringRecovery: boolean): Sample => {
    const crashed = space.imageOf(crash);
    return { base: trial.base().image, crashed, inspection: inspector.inspect(crashed), duringRecovery };
  };
  const run = trial.run();
  const crashes = [...oneOfEachSort(run, random), blindState(run, random)];
  const samples = crashes.map((crash) => sampleOf(run, crash, false));
  const sound = crashes.filter((_, index) => samples[index].inspection.checked.finding === undefined);
  if (sound.length === 0) return samples;
  const { recovery } = trial.after(random.pick(sound));
  return [...samples, sampleOf(recovery, blindState(recovery, random), true)];
}
