export interface Event {
  readonly atMicros: number;
  readonly action: () => void;
}

/**
 * Events by time; equal times keep their order of arrival.
 * Only tasks and disk requests wait here, a few dozen at most, so a sorted array beats a heap.
 */
export class EventQueue {
  /** Latest first. */
  private readonly events: Event[] = [];

  get nextMicros(): number {
    return this.events.length === 0 ? Number.POSITIVE_INFINITY : this.events[this.events.length - 1].atMicros;
  }

  push(event: Event): void {
    const { events } = this;
    let index = events.length;
    events.push(event);
    for (; index > 0 && events[index - 1].atMicros <= event.atMicros; index--) events[index] = events[index - 1];
    events[index] = event;
  }

  pop(): Event | undefined {
    return this.events.pop();
  }
}
