export interface Event {
  readonly atMicros: number;
  readonly action: () => void;
}

/** So many events move from one array to the other at once. */
const BATCH = 256;

/**
 * Events by time; equal times keep their order of arrival.
 * Only tasks and disk requests wait here, mostly a few dozen, so a sorted array beats a heap. The writeback of a large file
 * adds thousands at once, each later than nearly all the others, and those wait in a second array.
 */
export class EventQueue {
  /** Latest first. It is empty only if `later` is too. */
  private soon: Event[] = [];
  /** Earliest first. None is due before any of `soon`. */
  private readonly later: Event[] = [];

  get nextMicros(): number {
    return this.soon.length === 0 ? Number.POSITIVE_INFINITY : this.soon[this.soon.length - 1].atMicros;
  }

  push(event: Event): void {
    const { soon, later } = this;
    if (later.length > 0 && later[0].atMicros <= event.atMicros) {
      insertFromBack(later, event);
      return;
    }
    let index = soon.length;
    soon.push(event);
    for (; index > 0 && soon[index - 1].atMicros <= event.atMicros; index--) soon[index] = soon[index - 1];
    soon[index] = event;
    if (soon.length > 2 * BATCH) later.unshift(...soon.splice(0, BATCH).reverse());
  }

  pop(): Event | undefined {
    const event = this.soon.pop();
    if (this.soon.length === 0 && this.later.length > 0) this.soon = this.later.splice(0, BATCH).reverse();
    return event;
  }
}

/** In a function of its own, so that `push` needs no closure. */
function insertFromBack(events: Event[], event: Event): void {
  events.splice(events.findLastIndex(({ atMicros }) => atMicros <= event.atMicros) + 1, 0, event);
}
