/** The job of `crosscheck`: the sampled crash states of one seed, recovered by both sides. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { E2fsck, E2fsckFailure } from '../../../oracles/e2fsck/e2fsck.ts';
import { type Simulation, settingsOf } from '../../input/settings.ts';
import { type Agreement, compareState } from '../../judge/e2fsck/agreement.ts';
import { sampleStates } from '../../judge/e2fsck/sample.ts';
import type { Job } from '../job.ts';

interface SeedInput {
  readonly seed: number;
  readonly simulation: Simulation;
  readonly e2fsck: Pick<E2fsck, 'program' | 'scratch'>;
}

export interface ComparedState extends Omit<Agreement, 'image'> {
  readonly duringRecovery: boolean;
  /** The crashed disk's blocks, for a disagreement. */
  readonly blocks: readonly Uint8Array[];
}

function blocksOf(image: BlockReader): Uint8Array[] {
  return Array.from({ length: image.blockCount }, (_, block) => image.read(block).bytes);
}

/** That e2fsck cannot be run is a matter for the user. */
export function refuseFailure(error: unknown): never {
  throw error instanceof E2fsckFailure ? new InputError(error.message) : error;
}

export const CROSSCHECK_SEED: Job<SeedInput, ComparedState[]> = {
  name: 'crosscheck seed',
  async run({ seed, simulation, e2fsck: { program, scratch } }) {
    const settings = settingsOf(simulation);
    const e2fsck = new E2fsck(program, scratch);
    const states: ComparedState[] = [];
    for (const sample of sampleStates(seed, settings)) {
      const { image, ...agreement } = await compareState(e2fsck, sample, settings.rules).catch(refuseFailure);
      const blocks = agreement.outcome === 'disagreement' ? blocksOf(image) : [];
      states.push({ ...agreement, duringRecovery: sample.duringRecovery, blocks });
    }
    return states;
  },
};
