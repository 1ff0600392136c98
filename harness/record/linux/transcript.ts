/** Runs a workload on a kernel, and writes down all that happened, in the form that a repro file keeps. */
import { storedBlocks } from '../../../engine/disk/image.ts';
import type { Result } from '../../../engine/fs/calls.ts';
import type { Transcript, TranscriptEvent, TranscriptResult } from '../../input/schemas/transcript.generated.ts';
import { errnoName } from './abi.ts';
import { resultOf } from './calls.ts';
import { Contents } from './contents.ts';
import { messagesOf } from './file-systems.ts';
import type { Kernel } from './kernel.ts';
import { KernelLost } from './machine.ts';
import { refusedMount } from './mounting.ts';
import type { Ended, LogEntry } from './protocol.ts';
import { type Meaning, type Performance, Script } from './script.ts';

interface Performed {
  readonly script: Script;
  readonly log: LogEntry[];
  /** By tag, less one. */
  readonly ends: Ended[][];
  readonly messages: string[];
}

/** Runs it, and gives the guest's log. */
export async function perform(kernel: Kernel, performance: Performance): Promise<Performed> {
  const script = new Script(performance);
  const { commands, meanings, mounting, latenciesMicros } = script;
  await kernel.load(mounting.fs);
  const log = await kernel.exchange([kernel.inserting(performance.base, { latenciesMicros }), ...commands]);
  const ends = meanings.map((): Ended[] => []);
  for (const entry of log) if (entry.kind === 'end') ends[entry.tag - 1].push(entry);
  const messages = messagesOf(mounting.fs, ends[meanings.findIndex(({ kind }) => kind === 'messages')][0].bytes);
  checkChores(meanings, ends, messages, mounting.options);
  return { script, log, ends, messages };
}

export async function transcribe(kernel: Kernel, performance: Performance): Promise<Transcript> {
  const { script, log, ends, messages } = await perform(kernel, performance);
  const { base } = performance;
  const { fs, options } = script.mounting;
  const contents = new Contents(base.blockSize);
  return {
    formatVersion: 1,
    kernel: kernel.release,
    mountOptions: options,
    errors: messages.filter((message) => fs.errors.test(message)),
    blockCount: base.blockCount,
    base: [...storedBlocks(base)].map(([block, { bytes }]) => ({ block, content: contents.add(bytes)[0] })),
    events: eventsOf(log, script.meanings, ends, contents),
    contents: contents.packed(),
  };
}

function checkChores(meanings: readonly Meaning[], ends: Ended[][], messages: string[], options: string): void {
  for (const [at, meaning] of meanings.entries()) {
    const result = ends[at][0]?.result ?? 0;
    if (result >= 0 || meaning.kind === 'call' || meaning.kind === 'close') continue;
    const why = [errnoName(result), ...messages].join('\n  ');
    if (at === meanings.findIndex(({ kind }) => kind === 'mount')) throw refusedMount(options, why);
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
      const { request, block, fua, bytes } = entry;
      return [{ event: 'write', request, block, contents: contents.add(bytes), ...(fua && { fua }) }];
    }
    if (!('tag' in entry)) return 'request' in entry ? [{ event: entry.kind, request: entry.request }] : [];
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
