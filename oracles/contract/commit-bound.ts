/**
 * When the commit timer must have made a call durable: one commit interval after its return, plus the time that the disk
 * is busy from then on, plus the pauses of the tasks that have to finish the previous commit and make this one.
 */

/** Crash point n lies after the first n of these. */
interface DiskEvent {
  readonly kind: 'submit' | 'complete' | 'flush' | 'flushed' | 'note';
  readonly atMicros: number;
}

/** Two commits and the longest handle yield about half as often. */
const MOST_PAUSES = 64;

/** By call: the first crash point past that bound, or Infinity if the trace ends first. */
export function duePoints(
  events: readonly DiskEvent[],
  calls: readonly { readonly returnedMicros: number }[],
  commitMicros: number,
  longestPauseMicros: number,
): number[] {
  // By event: how long the disk had had nothing to do by then.
  const idleMicros: number[] = [];
  let requests = 0;
  let idle = 0;
  let lastMicros = 0;
  for (let index = 0; index < events.length; index++) {
    const { kind, atMicros } = events[index];
    if (requests === 0) idle += atMicros - lastMicros;
    if (kind !== 'note') requests += kind === 'submit' || kind === 'flush' ? 1 : -1;
    lastMicros = atMicros;
    idleMicros.push(idle);
  }
  return calls.map(({ returnedMicros }) => {
    const firesMicros = returnedMicros + commitMicros;
    const next = firstWhere(events.length, (index) => events[index].atMicros >= firesMicros);
    if (next === events.length) return Number.POSITIVE_INFINITY;
    // Between two events the disk is either idle or busy throughout.
    const idleThen = Math.max(idleMicros[next - 1] ?? 0, idleMicros[next] - (events[next].atMicros - firesMicros));
    const late = firstWhere(events.length, (index) => idleMicros[index] > idleThen + MOST_PAUSES * longestPauseMicros);
    return late === events.length ? Number.POSITIVE_INFINITY : late + 1;
  });
}

/** For a test that, once true, stays true. `length` if it never is. */
function firstWhere(length: number, holds: (index: number) => boolean): number {
  let low = 0;
  for (let high = length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
