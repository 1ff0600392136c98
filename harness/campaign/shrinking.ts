/** Shrinks failures side by side, and shows how far it has come. */
import { plural } from '../../reports/plain-text.ts';
import type { Campaign } from './campaign.ts';
import { WorkerLost } from './workers.ts';

/** `shrink` tells of the number of calls that it has left. */
export async function* shrinkAll<Failure, Shrunk>(
  campaign: Campaign,
  failures: readonly Failure[],
  shrink: (failure: Failure, onCalls: (calls: number) => void) => Promise<Shrunk>,
): AsyncGenerator<[Shrunk | WorkerLost, Failure]> {
  const { host } = campaign;
  if (failures.length === 0 || campaign.isInterrupted) return;
  host.onNotice?.(`shrinking ${plural(failures.length, 'failure')}`);
  let done = 0;
  const showProgress = (calls = 0): void => {
    const detail = calls > 0 && `the next is down to ${plural(calls, 'call')}`;
    host.onProgress?.({ done, total: failures.length, noun: 'failures shrunk', detail });
  };
  const start = (failure: Failure): Promise<Shrunk | WorkerLost> =>
    shrink(failure, (calls) => failure === failures[done] && showProgress(calls)).catch((error: unknown) =>
      error instanceof WorkerLost ? error : Promise.reject(error),
    );
  showProgress();
  for await (const outcome of campaign.inOrder(failures.values(), start, { ahead: failures.length })) {
    done++;
    showProgress();
    yield outcome;
  }
}
