/** Goes over the seeds, keeps several e2fsck processes busy, and counts. */
import { resolve } from 'node:path';
import type { E2fsck } from '../../oracles/e2fsck/e2fsck.ts';
import type { Config } from '../config/config.generated.ts';
import { settingsOf } from '../config/settings.ts';
import type { SeedSpan } from '../config/values.ts';
import { writeImage } from '../io/output.ts';
import { ALLOWANCES, type Comparison, compareState } from './compare.ts';
import type { CrosscheckReport } from './crosscheck.generated.ts';
import { configFor } from './matrix.ts';
import { sampleStates } from './sample.ts';

export interface CrosscheckOptions {
  readonly config: Config;
  readonly seeds: SeedSpan;
  readonly jobs: number;
  /** The folder for the images of disagreements. */
  readonly out: string;
  readonly onSeedDone?: () => void;
}

const MOST_FAILURES = 20;

export async function crosscheck(
  e2fsck: E2fsck,
  options: CrosscheckOptions,
): Promise<Omit<CrosscheckReport, 'timing'>> {
  const { config, seeds, jobs, out } = options;
  const e2fsckVersion = await e2fsck.version();
  const totals = { seeds: 0, states: 0, agreed: 0, damaged: 0, explained: 0, disagreements: 0, duringRecovery: 0 };
  const allowances: Record<string, number> = Object.fromEntries(ALLOWANCES.map((name) => [name, 0]));
  const byOptions = new Map<string, number>();
  // The lowest seeds, whichever finish first.
  const kept: { seed: number; index: number; config: Config; comparison: Comparison }[] = [];

  const checkSeed = async (seed: number): Promise<void> => {
    const settings = settingsOf(configFor(seed, config));
    const { maxStates: _, recrash: __, ...simulation } = settings.simulation;
    for (const [index, sample] of sampleStates(seed, settings).entries()) {
      const comparison = await compareState(e2fsck, sample, settings.rules);
      const { outcome } = comparison;
      totals.states++;
      totals[outcome === 'disagreement' ? 'disagreements' : outcome === 'explained' ? outcome : 'agreed']++;
      if (outcome === 'damaged') totals.damaged++;
      if (sample.duringRecovery) totals.duringRecovery++;
      for (const name of comparison.allowances) allowances[name]++;
      byOptions.set(simulation.options, (byOptions.get(simulation.options) ?? 0) + 1);
      if (outcome !== 'disagreement') continue;
      kept.push({ seed, index, config: simulation, comparison });
      kept.sort((left, right) => left.seed - right.seed || left.index - right.index).splice(MOST_FAILURES);
    }
    totals.seeds++;
    options.onSeedDone?.();
  };

  let next = seeds.first;
  const lane = async (): Promise<void> => {
    try {
      while (next <= seeds.last) await checkSeed(next++);
    } finally {
      next = Number.POSITIVE_INFINITY;
    }
  };
  // After an error the other lanes still finish their seed, and so remove their files.
  for (const end of await Promise.allSettled(Array.from({ length: jobs }, lane))) {
    if (end.status === 'rejected') throw end.reason;
  }

  const failures = kept.map(({ seed, index, config: failing, comparison }) => {
    const image = resolve(out, `crosscheck-seed-${seed}-${index + 1}.img`);
    writeImage(image, comparison.image);
    return { seed, config: failing, message: comparison.message, image };
  });
  return {
    formatVersion: 1,
    verdict: totals.disagreements === 0 ? 'pass' : 'fail',
    e2fsckVersion,
    totals,
    byOptions: Object.fromEntries([...byOptions].sort(([left], [right]) => (left < right ? -1 : 1))),
    allowances,
    failures,
  };
}
