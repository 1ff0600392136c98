/** The disk that a scenario's code talks to. It grows to fit, and keeps the calls that can matter after a crash. */
import {
  type Call,
  type CallOf,
  type Format,
  MAX_EXT3_FILE_BYTES,
  type Result,
  type Stat,
} from '../../../engine/fs/calls.ts';
import type { DiskShape } from '../../../engine/fs/disk-plan.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { freshDisk } from '../base-image.ts';
import { Machine } from './machine.ts';

/** Calls have the same results in every mode, so one file system serves for all. */
export const LIVE_FORMAT: Format = { fs: 'ext3', blockSize: 4096 };
const SMALLEST: DiskShape = { freeBlocks: 1024, freeInodes: 64, logBlocks: 1024 };
const GROWTH = 4;
const MOST_BLOCKS = 2 ** 30 / LIVE_FORMAT.blockSize;
const MOST_INODES = 2 ** 18;
const READS = new Set<Call['op']>(['stat', 'lstat', 'fstat', 'readlink', 'readdir', 'pread']);

/** The calls that make a directory and those above it. */
export function callsToMake(dir: string): Call[] {
  const names = dir.split('/');
  return names.slice(1).map((_, at) => ({ op: 'mkdir', path: names.slice(0, at + 2).join('/') }));
}

export class LiveDisk {
  /** The calls that succeeded, without reads. Every write is a pwrite. */
  readonly log: { readonly call: Call; readonly atSeconds: number }[] = [];
  shape = SMALLEST;
  private machine: Machine;
  /** Kept here, so that the log needs no reads to give the same result again. */
  private readonly positions = new Map<number, { offset: number; appends: boolean }>();

  constructor(public nowSeconds: number) {
    this.machine = new Machine(freshDisk(this.shape, LIVE_FORMAT).image, nowSeconds);
  }

  /** Where a read or a write would begin. */
  offsetOf(call: Call & { readonly fd: number }): number {
    const position = this.positions.get(call.fd);
    if (position?.appends && 'data' in call) return this.stat(call.fd)?.size ?? 0;
    return 'offset' in call ? call.offset : (position?.offset ?? 0);
  }

  stat(target: string | number, follow = false): Stat | undefined {
    const result = this.machine.call(
      typeof target === 'number' ? { op: 'fstat', fd: target } : { op: follow ? 'stat' : 'lstat', path: target },
    );
    return result.kind === 'stat' ? result.stat : undefined;
  }

  call(call: Call): Result {
    if (call.op === 'read' || call.op === 'write' || call.op === 'pwrite') return this.transfer(call);
    const result = this.perform(call);
    if (call.op === 'open' && result.kind === 'ok')
      this.positions.set(call.fd, { offset: 0, appends: call.flags.includes('O_APPEND') });
    if (call.op === 'close') this.positions.delete(call.fd);
    return result;
  }

  private transfer(call: CallOf<'read' | 'write' | 'pwrite'>): Result {
    const { fd } = call;
    const position = this.positions.get(fd) ?? { offset: 0, appends: false };
    if (call.op === 'read') {
      const result = this.perform({ op: 'pread', fd, offset: position.offset, length: call.length });
      if (result.kind === 'data') position.offset += result.data.length;
      return result;
    }
    const offset = this.offsetOf(call);
    const data = offset < MAX_EXT3_FILE_BYTES ? call.data.subarray(0, MAX_EXT3_FILE_BYTES - offset) : call.data;
    const result = this.perform({ op: 'pwrite', fd, offset, data });
    if (result.kind === 'written' && result.count > 0 && call.op === 'write') position.offset = offset + result.count;
    return result;
  }

  private perform(call: Call): Result {
    for (;;) {
      this.machine.nowSeconds = this.nowSeconds;
      const result = this.machine.call(call);
      const isShort = result.kind === 'written' && call.op === 'pwrite' && result.count < call.data.length;
      if (isShort || (result.kind === 'error' && result.errno === 'ENOSPC')) this.grow(call);
      else {
        if (result.kind !== 'error' && !READS.has(call.op)) this.log.push({ call, atSeconds: this.nowSeconds });
        return result;
      }
    }
  }

  /** Starts over on a larger disk. Inodes go lowest first, so they keep their numbers. */
  private grow({ op }: Call): void {
    const { freeBlocks, freeInodes } = this.shape;
    // A new name may have lacked either.
    const inodes = op === 'pwrite' ? freeInodes : freeInodes * GROWTH;
    const wanted = op === 'pwrite' ? freeBlocks * GROWTH : freeBlocks + 2 * inodes;
    const blocks = Math.min(MOST_BLOCKS, wanted);
    if ((op === 'pwrite' && blocks === freeBlocks) || inodes > MOST_INODES)
      throw new InputError(`The scenario needs more than the simulated disk's limit of 1 GiB or ${MOST_INODES} files.`);
    this.shape = { ...this.shape, freeBlocks: blocks, freeInodes: inodes };
    this.machine = new Machine(freshDisk(this.shape, LIVE_FORMAT).image, this.nowSeconds);
    for (const { call, atSeconds } of this.log) {
      this.machine.nowSeconds = atSeconds;
      this.machine.call(call);
    }
  }
}
