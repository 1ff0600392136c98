/** `powercut crosscheck`: seeded workloads, whose crash states the real e2fsck recovers and judges beside us. */
import { resolve } from 'node:path';
import { Block, type BlockReader } from '../../../engine/disk/block.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { E2fsck, findE2fsck, SBIN_FOLDERS, withScratch } from '../../../oracles/e2fsck/e2fsck.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { formatOf, type Simulation, settingsOf } from '../../input/settings.ts';
import { DEFAULT_OUT, parseSeeds, type SeedSpan } from '../../input/values.ts';
import { ALLOWANCES } from '../../judge/e2fsck/allowances.ts';
import { type Campaign, conduct, type Host } from '../campaign.ts';
import { addImage } from '../outputs.ts';
import { addUp, verdictOf } from '../tally.ts';
import type { CrosscheckReport } from './crosscheck.generated.ts';
import { CROSSCHECK_SEED, refuseFailure } from './jobs.ts';
import { configFor, matrixSeeds } from './matrix.ts';

const MOST_FAILURES = 20;

export function crosscheck(config: Config, host: Host = {}): Promise<CrosscheckReport> {
  const seeds = parseSeeds(config.seeds ?? matrixSeeds(formatOf(config).fs));
  const program = findE2fsck();
  if (program === undefined) {
    const places = `on PATH or in ${SBIN_FOLDERS.join(', ')}`;
    throw new InputError(`crosscheck needs e2fsck, and there is none ${places}. Install the package e2fsprogs.`);
  }
  // A worker that is stopped cannot tidy up, so all its files lie in a folder that outlasts the pool.
  return withScratch((scratch) =>
    conduct(host, { jobs: config.jobs }, (campaign) =>
      compareSeeds(campaign, new E2fsck(program, scratch), config, seeds),
    ),
  ).catch(refuseFailure);
}

function* eachSeed({ first, last }: SeedSpan, config: Config): Generator<{ seed: number; simulation: Simulation }> {
  for (let seed = first; seed <= last; seed++)
    yield { seed, simulation: settingsOf(configFor(seed, config)).simulation };
}

function imageOf(blocks: readonly Uint8Array[]): BlockReader {
  return { blockSize: blocks[0].length, blockCount: blocks.length, read: (block) => new Block(blocks[block]) };
}

async function compareSeeds(
  campaign: Campaign,
  e2fsck: E2fsck,
  config: Config,
  seeds: SeedSpan,
): Promise<CrosscheckReport> {
  const e2fsckVersion = await e2fsck.version().catch(async (error: unknown) => {
    // Ctrl-C reaches e2fsck too, and perhaps first.
    await new Promise(setImmediate);
    return campaign.isInterrupted ? 'unknown' : Promise.reject(error);
  });
  const totals = { seeds: 0, states: 0, agreed: 0, damaged: 0, explained: 0, disagreements: 0, duringRecovery: 0 };
  const allowances: Record<string, number> = Object.fromEntries(ALLOWANCES.map((name) => [name, 0]));
  const byOptions = new Map<string, number>();
  const failures: CrosscheckReport['failures'] = [];
  const total = seeds.last - seeds.first + 1;
  const results = campaign.inOrder(eachSeed(seeds, config), (unit) =>
    campaign.pool.call(CROSSCHECK_SEED, { ...unit, e2fsck }),
  );
  campaign.host.onProgress?.({ done: 0, total, noun: 'seeds' });
  for await (const [states, { seed, simulation }] of results) {
    const { maxStates: _, recrash: __, ...shown } = simulation;
    addUp(totals, { seeds: 1, states: states.length });
    byOptions.set(shown.options, (byOptions.get(shown.options) ?? 0) + states.length);
    for (const [index, state] of states.entries()) {
      const { outcome, message, blocks } = state;
      totals[outcome === 'disagreement' ? 'disagreements' : outcome === 'explained' ? outcome : 'agreed']++;
      if (outcome === 'damaged') totals.damaged++;
      if (state.duringRecovery) totals.duringRecovery++;
      for (const name of state.allowances) allowances[name]++;
      if (outcome !== 'disagreement' || failures.length >= MOST_FAILURES) continue;
      const wanted = resolve(config.out ?? DEFAULT_OUT, `crosscheck-seed-${seed}-${index + 1}.img`);
      failures.push({
        seed,
        config: shown,
        message,
        image: campaign.keep(wanted, (path) => addImage(path, imageOf(blocks))),
      });
    }
    campaign.host.onProgress?.({ done: totals.seeds, total, noun: 'seeds' });
  }
  return {
    formatVersion: 1,
    verdict: verdictOf(totals.disagreements, totals.seeds === total),
    e2fsckVersion,
    totals,
    byOptions: Object.fromEntries([...byOptions].sort(([left], [right]) => (left < right ? -1 : 1))),
    allowances,
    failures,
    timing: { seconds: campaign.seconds },
  };
}
