/** A limit on time, as a signal. Whatever answers an interrupt then answers that limit too. */

/** The reason of a signal whose time has run out. */
export class TimeUp extends Error {}

/** The signal that `work` gets is aborted with the given one, or after so long. */
export async function withinTime<Result>(
  millis: number | undefined,
  signal: AbortSignal | undefined,
  work: (signal: AbortSignal | undefined) => Promise<Result>,
): Promise<Result> {
  if (millis === undefined || signal?.aborted) return work(signal);
  const controller = new AbortController();
  const pass = (): void => controller.abort(signal?.reason);
  const timer = setTimeout(() => controller.abort(new TimeUp()), Math.min(millis, 2 ** 31 - 1));
  signal?.addEventListener('abort', pass);
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', pass);
  }
}
