/** Shrinks failures in the pool, and shows how far it has come. */
import { plural } from '../../reports/plain-text.ts';
import type { Campaign } from './campaign.ts';
import type { Job } from './job.ts';
import { WorkerLost } from './workers.ts';

/** The job's gauge is the number of calls that it has left. */
export async function* shrinkAll<Failure, Input, Shrunk>(
  campaign: Campaign,
  job: Job<Input, Shrunk>,
  failures: readonly Failure[],
  inputOf: (failure: Failure) => Input,
): AsyncGenerator<[Shrunk | WorkerLost, Failure]> {
  const { host, pool } = campaign;
  if (failures.length === 0 || campaign.isInterrupted) return;
  host.onNotice?.(`shrinking ${plural(failures.length, 'failure')}`);
  let done = 0;
  const showProgress = (calls = 0): void => {
    const detail = calls > 0 && `the next is down to ${plural(calls, 'call')}`;
    host.onProgress?.({ done, total: failures.length, noun: 'failures shrunk', detail });
  };
  const start = (failure: Failure): Promise<Shrunk | WorkerLost> =>
    pool
      .call(job, inputOf(failure), (calls) => failure === failures[done] && showProgress(calls))
      .catch((error: unknown) => (error instanceof WorkerLost ? error : Promise.reject(error)));
  showProgress();
  for await (const outcome of campaign.inOrder(failures.values(), start, { ahead: failures.length })) {
    done++;
    showProgress();
    yield outcome;
  }
}
