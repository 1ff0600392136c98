/** Enters the requests that the guest's disk has logged in a Trace. */
import type { Block, BlockNumber } from '../../../engine/disk/block.ts';
import type { Trace } from '../../../engine/disk/trace.ts';
import { UNNAMED } from '../block-log.ts';
import { demand } from './contents.ts';

interface WriteRequest {
  readonly request: number;
  /** The first of them. */
  readonly block: BlockNumber;
  readonly fua?: boolean;
}

export class DiskEvents {
  /** By request: how to complete it. */
  private readonly pending = new Map<number, (micros: number) => void>();

  constructor(private readonly trace: Trace) {}

  write(micros: number, { request, block, fua = false }: WriteRequest, blocks: readonly Block[]): void {
    const writes = blocks.map((data, at) => this.trace.submit(micros, block + at, data, UNNAMED, fua));
    this.pending.set(request, (later) => {
      for (const write of writes) this.trace.complete(later, write);
    });
  }

  flush(micros: number, request: number): void {
    const flush = this.trace.startFlush(micros);
    this.pending.set(request, (later) => this.trace.endFlush(later, flush));
  }

  done(micros: number, request: number): void {
    const complete = this.pending.get(request);
    demand(complete, `request ${request} is done, but not under way`);
    this.pending.delete(request);
    complete(micros);
  }
}
