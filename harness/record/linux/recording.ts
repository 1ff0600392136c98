/**
 * A kernel's transcript as a Recording. Every unknown lies on the side that acquits. A call begins in it before it
 * really does, and returns after. The disk's events are exact, since they are logged by the disk itself.
 */
import { gunzipSync } from 'node:zlib';
import { Block, type BlockReader } from '../../../engine/disk/block.ts';
import { blankImage, LayeredImage } from '../../../engine/disk/image.ts';
import { Trace } from '../../../engine/disk/trace.ts';
import { type Call, type Format, OK, type Result } from '../../../engine/fs/calls.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Action } from '../../../workloads/workload.ts';
import type { Transcript, TranscriptEvent, TranscriptResult } from '../../input/schemas/transcript.generated.ts';
import { UNNAMED } from '../block-log.ts';
import type { Recording, TimedCall } from '../execute.ts';
import { asSimulated } from './calls.ts';

const MAX_CONTENT_BYTES = 2 ** 30;

type EventOf<Name extends string> = TranscriptEvent extends infer Each
  ? Each extends { event: infer Names }
    ? Name extends Names
      ? Each
      : never
    : never
  : never;

/** A transcript may come from a file, so nothing in it is taken on trust. */
function demand(condition: unknown, what: string): asserts condition {
  if (!condition) throw new InputError(`its transcript is damaged: ${what}.`);
}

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
  /** By request: how to complete it. */
  private readonly pending = new Map<number, () => void>();

  constructor(
    transcript: Transcript,
    private readonly processes: readonly (readonly Action[])[],
    private readonly format: Format,
  ) {
    this.contents = unpack(transcript.contents, format.blockSize);
    const base = new LayeredImage(blankImage(format.blockSize, transcript.blockCount));
    for (const { block, content } of transcript.base) base.write(block, this.contentAt(base, block, content));
    this.trace = new Trace(base);
  }

  read(event: TranscriptEvent): void {
    const { trace, pending } = this;
    if ('micros' in event) this.micros = event.micros;
    switch (event.event) {
      case 'write':
        this.write(event);
        break;
      case 'flush': {
        const flush = trace.startFlush(this.micros);
        pending.set(event.request, () => trace.endFlush(this.micros, flush));
        break;
      }
      case 'done': {
        const complete = pending.get(event.request);
        demand(complete, `request ${event.request} is done, but not under way`);
        pending.delete(event.request);
        complete();
        break;
      }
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

  private write({ request, block, contents, fua = false }: EventOf<'write'>): void {
    const { trace } = this;
    const writes = contents.map((content, at) =>
      trace.submit(this.micros, block + at, this.contentAt(trace.base, block + at, content), UNNAMED, fua),
    );
    this.pending.set(request, () => {
      for (const write of writes) trace.complete(this.micros, write);
    });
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

function unpack(packed: string, blockSize: number): Block[] {
  let bytes: Buffer | undefined;
  try {
    bytes = gunzipSync(Buffer.from(packed, 'base64'), { maxOutputLength: MAX_CONTENT_BYTES });
  } catch {
    bytes = undefined;
  }
  demand(bytes !== undefined && bytes.length % blockSize === 0, 'its contents are not whole blocks in gzip and base64');
  const aligned = new Uint8Array(bytes);
  const blockAt = (_: unknown, at: number): Block => new Block(aligned.subarray(at * blockSize, (at + 1) * blockSize));
  return Array.from({ length: aligned.length / blockSize }, blockAt);
}

function resultFrom(stored: TranscriptResult): Result {
  // An errno that the model lacks matches nothing.
  return stored.kind === 'data' ? { kind: 'data', data: Buffer.from(stored.data, 'base64') } : (stored as Result);
}
