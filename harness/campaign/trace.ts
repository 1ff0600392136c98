/** `powercut trace`: a kernel's block log, judged by recovery and fsck. */

import type { BlockReader } from '../../engine/disk/block.ts';
import { UNFLUSHED_CACHE_BLOCKS } from '../../engine/disk/durability.ts';
import type { TraceReport } from '../../reports/trace.generated.ts';
import { BlockRoles } from '../explain/real-disks/block-roles.ts';
import { traceFailureOf } from '../explain/real-disks/trace-failure.ts';
import type { Config } from '../input/schemas/config.generated.ts';
import { DEFAULT_MAX_STATES } from '../input/settings.ts';
import { TraceSearch } from '../judge/real-disks/trace-search.ts';
import type { ImportedTrace } from '../record/block-log.ts';
import { type Campaign, conduct, type Host, nextBatchSize } from './campaign.ts';
import type { Job } from './job.ts';
import { emptyTotals, verdictOf } from './tally.ts';

export interface CheckedTrace {
  readonly report: TraceReport;
  /** The disk of the first failure, before recovery. */
  readonly crashed: BlockReader | undefined;
}

export function checkTrace(imported: ImportedTrace, config: Config, host: Host = {}): Promise<CheckedTrace> {
  const { trace, marks, entries, discards, outside, cutShort } = imported;
  const { disk = 'honest', torn = false, maxStates = DEFAULT_MAX_STATES } = config;
  const flushesWork = trace.flushCount > 0 && disk !== 'lying';
  const bound = config.cacheBlocks ?? (flushesWork ? undefined : UNFLUSHED_CACHE_BLOCKS);
  // It is one depth-first walk, over files that this thread holds open.
  return conduct(host, { jobs: 1, ownThreadMillis: Number.POSITIVE_INFINITY }, async (campaign) => {
    const search = new TraceSearch(imported, { disk, torn, cacheBlocks: bound ?? Number.POSITIVE_INFINITY }, maxStates);
    await walk(campaign, search);
    const { space, explorer, statesChecked, end } = search;
    const damages = search.damages();
    const roles = damages.length > 0 ? new BlockRoles(space) : undefined;
    const exhaustive = end === 'exhausted' && !cutShort;
    const report: TraceReport = {
      formatVersion: 1,
      verdict: verdictOf(damages.length, exhaustive),
      config: { disk, torn, ...(bound === undefined ? {} : { cacheBlocks: bound }), maxStates },
      log: {
        entries,
        blockWrites: trace.writes.length,
        flushes: trace.flushCount,
        discards,
        marks: marks.length,
        ...(outside > 0 && { outsidePartition: outside }),
        ...(cutShort && { cutShort }),
      },
      exhaustive,
      ...(end === undefined && { interrupted: true }),
      totals: {
        ...emptyTotals(),
        seeds: 1,
        failingSeeds: Math.min(1, damages.length),
        exhaustiveSeeds: exhaustive ? 1 : 0,
        crashPoints: space.points,
        statesChecked,
        statesCovered: String(explorer.countCovered()),
      },
      failures: damages.map((damage) => traceFailureOf(damage, space, marks, roles as BlockRoles)),
      timing: { seconds: campaign.seconds },
    };
    return { report, crashed: damages[0] && space.imageOf(damages[0].crash) };
  });
}

/** In batches, between which an interrupt and the progress display get their turn. */
async function walk(campaign: Campaign, search: TraceSearch): Promise<void> {
  const advance: Job<number, void> = { name: 'advance trace', run: (states) => search.advance(states) };
  function* batches(): Generator<number> {
    for (let size = 1; search.end === undefined; ) {
      const started = performance.now();
      yield size;
      size = nextBatchSize(size, size, performance.now() - started);
    }
  }
  for await (const _ of campaign.inOrder(batches(), (size) => campaign.pool.call(advance, size)))
    campaign.host.onProgress?.({ done: search.statesChecked, noun: 'states' });
}
