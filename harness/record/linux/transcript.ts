/** Runs a workload on a kernel, and writes down all that happened, in the form that a repro file keeps. */
import { gzipSync } from 'node:zlib';
import { isZero } from '../../../engine/disk/block.ts';
import type { Result } from '../../../engine/fs/calls.ts';
import { InputError, invariant } from '../../../engine/sim/errors.ts';
import type { Transcript, TranscriptEvent, TranscriptResult } from '../../input/schemas/transcript.generated.ts';
import { errnoName } from './abi.ts';
import { resultOf } from './calls.ts';
import type { Kernel } from './kernel.ts';
import { KernelLost } from './machine.ts';
import { fileSystemMessages } from './mounting.ts';
import type { Ended, LogEntry } from './protocol.ts';
import { type Meaning, type Performance, Script } from './script.ts';

export async function transcribe(kernel: Kernel, performance: Performance): Promise<Transcript> {
  const { commands, meanings, mountOptions } = new Script(performance);
  const log = await kernel.exchange(commands);
  const ends = meanings.map((): Ended[] => []);
  for (const entry of log) if (entry.kind === 'end') ends[entry.tag - 1].push(entry);
  const messages = fileSystemMessages(ends[meanings.findIndex(({ kind }) => kind === 'messages')][0].bytes);
  checkChores(meanings, ends, messages, mountOptions);

  const { base } = performance;
  const contents = new Contents(base.blockSize);
  const baseBlocks: Transcript['base'] = [];
  for (let block = 0; block < base.blockCount; block++) {
    const { bytes } = base.read(block);
    if (!isZero(bytes)) baseBlocks.push({ block, content: contents.add(bytes)[0] });
  }
  const events = eventsOf(log, meanings, ends, contents);
  return {
    formatVersion: 1,
    kernel: kernel.release,
    mountOptions,
    errors: messages.filter((message) => /^EXT4-fs error/.test(message)),
    blockCount: base.blockCount,
    base: baseBlocks,
    events,
    contents: contents.packed(),
  };
}

function checkChores(meanings: readonly Meaning[], ends: Ended[][], messages: string[], options: string): void {
  for (const [at, meaning] of meanings.entries()) {
    const result = ends[at][0]?.result ?? 0;
    if (result >= 0 || meaning.kind === 'call' || meaning.kind === 'close') continue;
    const why = [errnoName(result), ...messages].join('\n  ');
    if (at === meanings.findIndex(({ kind }) => kind === 'mount'))
      throw new InputError(`Linux refuses to mount the disk with ${options}: ${why}`);
    throw new KernelLost(`failed in ${meaning.kind === 'chore' ? meaning.syscall : meaning.kind} with ${why}`);
  }
}

/** A call of several steps begins with its first, and returns with its last. */
function eventsOf(
  log: LogEntry[],
  meanings: readonly Meaning[],
  ends: Ended[][],
  contents: Contents,
): TranscriptEvent[] {
  const begun = new Set<number>();
  return log.flatMap((entry): TranscriptEvent[] => {
    if (entry.kind === 'write') {
      const { request, offset, fua, bytes } = entry;
      const block = offset / contents.blockSize;
      invariant(Number.isInteger(block) && bytes.length % contents.blockSize === 0, 'Linux wrote a part of a block');
      return [{ event: 'write', request, block, contents: contents.add(bytes), ...(fua && { fua }) }];
    }
    if (!('tag' in entry)) return [{ event: entry.kind, request: entry.request }];
    const { tag, micros } = entry;
    const meaning = meanings[tag - 1];
    if (meaning.kind !== 'call' && meaning.kind !== 'close' && meaning.kind !== 'unmount') return [];
    const process = meaning.process ?? 0;
    if (entry.kind === 'end') {
      if (entry !== ends[tag - 1].at(-1)) return [];
      const result = resultOf(meaning.kind === 'call' ? meaning.call : { op: 'sync' }, ends[tag - 1]);
      return [{ event: 'return', process, micros, result: storedResult(result) }];
    }
    if (begun.has(tag)) return [];
    begun.add(tag);
    if (meaning.kind === 'call') return [{ event: 'call', process, micros, position: meaning.position }];
    if (meaning.kind === 'close') return [{ event: 'close', process, micros, fd: meaning.fd }];
    return [{ event: meaning.process === undefined ? 'unmount' : 'remount', process, micros }];
  });
}

function storedResult(result: Result): TranscriptResult {
  if (result.kind === 'names') return { ...result, names: [...result.names] };
  return result.kind === 'data' ? { kind: 'data', data: Buffer.from(result.data).toString('base64') } : result;
}

/** Each distinct block once. A log copy and its checkpoint then share one, and so do fsck's results for them. */
class Contents {
  private readonly numbers = new Map<string, number>();
  private readonly blocks: Uint8Array[] = [];

  constructor(readonly blockSize: number) {}

  add(bytes: Uint8Array): number[] {
    return Array.from({ length: bytes.length / this.blockSize }, (_, at) => {
      const block = Buffer.from(bytes.buffer, bytes.byteOffset + at * this.blockSize, this.blockSize);
      const key = block.toString('latin1');
      const number = this.numbers.get(key) ?? this.blocks.push(block) - 1;
      this.numbers.set(key, number);
      return number;
    });
  }

  packed(): string {
    return gzipSync(Buffer.concat(this.blocks), { level: 1 }).toString('base64');
  }
}
