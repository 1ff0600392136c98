/** Picks the crash states of one seed that e2fsck gets to see. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import { Random } from '../../../engine/sim/random.ts';
import type { Crash } from '../../explore/crash-space.ts';
import { Explorer } from '../../explore/explorer.ts';
import { blindState, Reservoirs } from '../../explore/sampling.ts';
import type { Settings } from '../../input/settings.ts';
import type { Inspection } from '../inspector.ts';
import { replaysEscaped } from '../inspector.ts';
import type { Judge } from '../judge.ts';
import { trialOf } from '../trial.ts';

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
function sortOf(inspection: Inspection): string {
  const { replay, checked } = inspection;
  if (checked.finding !== undefined) return checked.finding.kind;
  if (replay.scan.rejected) return 'rejected';
  if (checked.orphans > 0) return 'orphans';
  if (replaysEscaped(inspection)) return 'escaped';
  return replay.revokedCopies > 0 ? 'revoked' : 'plain';
}

function oneOfEachSort({ space, inspector }: Judge, random: Random): Crash[] {
  const explorer = new Explorer(space);
  const reservoirs = new Reservoirs<Crash>(random);
  explorer.explore(MAX_LEAVES, () => {
    reservoirs.offer(sortOf(inspector.inspect(explorer)), 1, () => explorer.anyState(random));
    return undefined;
  });
  return reservoirs.items;
}

export function sampleStates(seed: number, settings: Settings): Sample[] {
  const random = new Random(seed, `crosscheck ${JSON.stringify(settings.simulation)}`);
  const trial = trialOf(settings, undefined, seed);
  const sampleOf = ({ space, inspector }: Judge, crash: Crash, duringRecovery: boolean): Sample => {
    const crashed = space.imageOf(crash);
    return { base: trial.base().image, crashed, inspection: inspector.inspect(crashed), duringRecovery };
  };
  const run = trial.run();
  const crashes = [...oneOfEachSort(run, random), blindState(run.space, random)];
  const samples = crashes.map((crash) => sampleOf(run, crash, false));
  const sound = crashes.filter((_, index) => samples[index].inspection.checked.finding === undefined);
  if (sound.length === 0) return samples;
  const { recovery } = trial.after(random.pick(sound));
  return [...samples, sampleOf(recovery, blindState(recovery.space, random), true)];
}
