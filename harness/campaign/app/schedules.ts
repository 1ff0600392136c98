/** Feeds a search its schedules. The pool surveys them ahead, and the search sees them in order. */
import { availableParallelism } from 'node:os';
import { drawTiming } from '../../../workloads/workload.ts';
import type { Survey } from '../../judge/scenario/families.ts';
import type { Search } from '../../judge/scenario/search.ts';
import { type Schedule, systematicSchedules } from '../../record/scenario/schedules.ts';
import type { Campaign } from '../campaign.ts';
import type { PoolOptions } from '../pool.ts';
import { type LoadedProgram, SURVEY } from './jobs.ts';

/** Most scenarios are surveyed before a worker would have warmed up. */
const OWN_THREAD_MILLIS = 1500;

/** V8's flags stay as they are, since any other would slow the start of each check's thread. */
export function surveyPool(jobs = availableParallelism()): PoolOptions {
  return { jobs, ownThreadMillis: jobs === 1 ? Number.POSITIVE_INFINITY : OWN_THREAD_MILLIS, tunesV8: false };
}

/**
 * Without `isSystematic`, only the seed's own timers are tried: an earlier seed made the very same calls.
 * After an interrupt it throws the signal's reason.
 */
export async function searchSchedules(
  campaign: Campaign,
  { packed, program }: LoadedProgram,
  search: Search,
  isSystematic: boolean,
  onSchedule?: () => void,
): Promise<void> {
  const { settings, seed } = search;
  const { signal } = campaign.host;
  let last: { schedule: Schedule; survey: Promise<Survey> } | undefined;
  const surveyOf = (schedule: Schedule): Promise<Survey> => {
    if (last?.schedule !== schedule)
      last = {
        schedule,
        survey: campaign.pool.call(SURVEY, { packed, simulation: settings.simulation, schedule, seed }),
      };
    return last.survey;
  };
  async function* schedules(): AsyncGenerator<Schedule> {
    if (isSystematic) yield* systematicSchedules(program, settings, async (probe) => (await surveyOf(probe)).extent);
    yield { timers: drawTiming(seed) };
  }
  const start = async (schedule: Schedule): Promise<Survey | undefined> =>
    search.wants(schedule) ? surveyOf(schedule) : undefined;
  for await (const [survey, schedule] of campaign.inOrder(schedules(), start, { ahead: 2 })) {
    // A failure may have been found since it was started.
    if (survey === undefined || !search.wants(schedule)) continue;
    await search.consider(schedule, survey, signal);
    onSchedule?.();
    if (search.isOver) return;
  }
  signal?.throwIfAborted();
  await search.finish(signal);
}
