/**
 * A kernel's transcript as a Recording. Every unknown lies on the side that acquits. A call begins in it before it
 * really does, and returns after. The disk's events are exact, since they are logged by the disk itself.
 */
import type { Block, BlockReader } from '../../../engine/disk/block.ts';
import { blankImage, LayeredImage } from '../../../engine/disk/image.ts';
import { Trace } from '../../../engine/disk/trace.ts';
import { type Call, type Format, OK, type Result } from '../../../engine/fs/calls.ts';
import type { Action } from '../../../workloads/workload.ts';
import type { Transcript, TranscriptEvent, TranscriptResult } from '../../input/schemas/transcript.generated.ts';
import type { Recording, TimedCall } from '../execute.ts';
import { asSimulated } from './calls.ts';
import { demand, unpack } from './contents.ts';
import { DiskEvents } from './disk-events.ts';

type EventOf<Name extends string> = TranscriptEvent extends infer Each
  ? Each extends { event: infer Names }
    ? Name extends Names
      ? Each
      : never
    : never
  : never;

export function recordingOf(
  transcript: Transcript,
  processes: readonly (readonly Action[])[],
  format: Format,
): Recording {
  const reader = new Reader(transcript, processes, format);
  for (const event of transcript.events) reader.read(event);
  const { trace, history, cleanAt, calling, micros } = reader;
  demand(calling.size === 0 && history.at(-1)?.unmounts, 'it ends before the unmount');
  return {
    trace,
    history,
    hint: [],
    cleanAt,
    dueAt: [],
    counters: [],
    diskStalls: 0,
    elapsedMicros: micros - history[0].invokedMicros,
    handles: history.length,
    unwrittenPages: 0,
    stuck: undefined,
    kernel: { release: transcript.kernel, errors: transcript.errors },
  };
}

class Reader {
  readonly trace: Trace;
  readonly history: TimedCall[] = [];
  readonly cleanAt: number[] = [];
  /** By process. */
  readonly calling = new Map<number, TimedCall>();
  /** The disk's events have no time of their own. */
  micros = 0;
  private readonly contents: Block[];
  private readonly disk: DiskEvents;

  constructor(
    transcript: Transcript,
    private readonly processes: readonly (readonly Action[])[],
    private readonly format: Format,
  ) {
    this.contents = unpack(transcript.contents, format.blockSize);
    const base = new LayeredImage(blankImage(format.blockSize, transcript.blockCount));
    for (const { block, content } of transcript.base) base.write(block, this.contentAt(base, block, content));
    this.trace = new Trace(base);
    this.disk = new DiskEvents(this.trace);
  }

  read(event: TranscriptEvent): void {
    const { trace, disk } = this;
    if ('micros' in event) this.micros = event.micros;
    switch (event.event) {
      case 'write': {
        const blocks = event.contents.map((content, at) => this.contentAt(trace.base, event.block + at, content));
        disk.write(this.micros, event, blocks);
        break;
      }
      case 'flush':
        disk.flush(this.micros, event.request);
        break;
      case 'done':
        disk.done(this.micros, event.request);
        break;
      case 'return':
        this.finish(event);
        break;
      case 'call': {
        const action = this.processes[event.process]?.[event.position];
        demand(typeof action === 'object' && action.op !== 'preempt', 'it has a call that the workload lacks');
        this.begin(event.process, asSimulated(action, this.format), false, false);
        break;
      }
      case 'close':
        this.begin(event.process, { op: 'close', fd: event.fd }, true, false);
        break;
      case 'remount':
      case 'unmount':
        this.begin(event.process, { op: 'sync' }, event.event === 'unmount', true);
        break;
    }
  }

  private begin(process: number, call: Call, implicit: boolean, unmounts: boolean): void {
    demand(!this.calling.has(process), `process ${process} makes two calls at once`);
    const second = Math.floor(this.micros / 1e6);
    const record: TimedCall = {
      index: this.history.length,
      process,
      call,
      result: OK,
      invokedAt: this.trace.point,
      returnedAt: Number.POSITIVE_INFINITY,
      invokedMicros: this.micros,
      returnedMicros: Number.POSITIVE_INFINITY,
      seconds: { low: second, high: second },
      implicit,
      unmounts,
    };
    this.history.push(record);
    this.calling.set(process, record);
  }

  private finish({ process, result, micros }: EventOf<'return'>): void {
    const record = this.calling.get(process);
    demand(record, `process ${process} returns from no call`);
    this.calling.delete(process);
    record.result = resultFrom(result);
    record.returnedMicros = micros;
    record.seconds.high = Math.floor(micros / 1e6);
    record.returnedAt = this.trace.note(micros, record.index);
    if (record.unmounts) this.cleanAt.push(record.returnedAt);
  }

  private contentAt({ blockCount }: BlockReader, block: number, content: number): Block {
    demand(block < blockCount, `block ${block} lies beyond the end of the disk`);
    demand(content < this.contents.length, `it has no content ${content}`);
    return this.contents[content];
  }
}

function resultFrom(stored: TranscriptResult): Result {
  // An errno that the model lacks matches nothing.
  return stored.kind === 'data' ? { kind: 'data', data: Buffer.from(stored.data, 'base64') } : (stored as Result);
}
