/** A program's calls and a state's files, in words. */

import { isUtf8 } from 'node:buffer';
import { posix } from 'node:path';
import { isZero } from '../../../engine/disk/block.ts';
import { asksToChange, type FallocateFlag } from '../../../engine/fs/calls.ts';
import { grouped } from '../../../reports/plain-text.ts';
import { SMALLEST_BLOCK_BYTES } from '../../../workloads/workload.ts';
import type { Xattrs } from '../../record/program/calls.ts';
import type { Program, Step } from '../../record/program/program.ts';
import { seriesOfStores } from '../../record/program/stores.ts';

export const WHOLE_BYTES = 64;
const EDGE_BYTES = 24;
const MOST_ZERO_RUNS = 3;

const FALLOCATE_WORDS: Record<FallocateFlag, string> = {
  FALLOC_FL_KEEP_SIZE: 'KEEP_SIZE',
  FALLOC_FL_PUNCH_HOLE: 'PUNCH_HOLE',
  FALLOC_FL_ZERO_RANGE: 'ZERO_RANGE',
};

export interface Listing {
  /** By step of the run. A mark has no number, and what is not worth showing is undefined. */
  readonly steps: readonly (
    | {
        readonly number: number | undefined;
        readonly text: string;
        /** Without what came of it. */
        readonly call: string;
        readonly subject: string | undefined;
      }
    | undefined
  )[];
  nameOf(path: string): string;
}

function onlyReads(step: Step): boolean {
  return step.op === 'open' && !asksToChange(step.flags) && !step.flags.includes('O_CREAT');
}

/** A series of stores has no order, so it is one line, which gives the bytes that it spans in each file. */
function describeStores(steps: readonly Step[], opened: ReadonlyMap<number, string>): string {
  const spans = new Map<string, { from: number; until: number; count: number }>();
  for (const { fd, offset, data } of steps.flatMap((step) => (step.op === 'store' && !step.isImplied ? step : []))) {
    const file = opened.get(fd) ?? '';
    const { from = offset, until = 0, count = 0 } = spans.get(file) ?? {};
    spans.set(file, { from: Math.min(from, offset), until: Math.max(until, offset + data.length), count: count + 1 });
  }
  const texts = [...spans].map(
    ([file, { from, until, count }]) => `${file} ${from}+${until - from}${count > 1 ? ` in ${count} places` : ''}`,
  );
  return `store ${texts.join(', ')} (mapped)`;
}

/** Descriptors are named by the path that opened them. One that only reads shows only where it is synced. */
export function listSteps({ dir, setup, run, fault }: Program): Listing {
  const name = (path: string): string =>
    `${posix.normalize(path)}/`.startsWith(`${dir}/`)
      ? posix.relative(dir, path) || '.'
      : `(outside) ${posix.basename(path).replace(/^\d+-/, '')}`;
  const struck = fault && run[fault.step];
  const readOnly = new Set<number>();
  const opened = new Map<number, string>();
  const all = [...setup, ...run];
  /** By the last step of each series of stores in the run, its first. */
  const series = new Map(seriesOfStores(run).map(({ first, last }) => [setup.length + last, setup.length + first]));
  const describe = (step: Step, at: number): string => {
    if (step.op === 'open') opened.set(step.fd, name(step.path));
    const { path, fd } = step as { path?: string; fd?: number };
    const subject = path === undefined ? (opened.get(fd ?? -1) ?? '') : name(path);
    switch (step.op) {
      case 'mark':
        return `mark ${JSON.stringify(step.name)}`;
      case 'failed':
        return `${step.name} ${subject}`.trimEnd();
      case 'open':
        return `open ${subject} ${step.flags.filter((flag) => flag !== 'O_WRONLY').join('|')}`.trimEnd();
      case 'pwrite':
        return `write ${subject} ${step.offset}+${step === struck ? fault?.length : step.data.length}`;
      case 'store':
        return describeStores(all.slice(series.get(at) ?? at, at + 1), opened);
      case 'msync':
        return `msync ${subject} ${step.offset}+${step.length}`;
      case 'fallocate':
        return `fallocate ${subject} ${step.offset}+${step.length} ${(step.flags ?? []).map((flag) => FALLOCATE_WORDS[flag]).join('|')}`.trimEnd();
      case 'xattr':
      case 'fxattr':
        return `${step.value === undefined ? 'removexattr' : 'setxattr'} ${subject} ${step.name}`;
      case 'ftruncate':
        return `ftruncate ${subject} ${step.size}`;
      case 'link':
      case 'exchange':
      case 'rename':
        return `${step.op} ${name(step.from)} ${name(step.to)}`;
      case 'symlink':
        return `symlink ${subject} -> ${step.target}`;
      case 'setattr':
      case 'fsetattr':
        return `${'mode' in step.set ? 'chmod' : 'mtime' in step.set ? 'utimes' : 'chown'} ${subject}`;
      default:
        return `${step.op} ${subject}`.trimEnd();
    }
  };
  const resultOf = (step: Step): string => {
    if (step.op === 'failed') return step.errno === '' ? ' did nothing' : ` failed: ${step.errno}`;
    if (step !== struck || step.op !== 'pwrite') return '';
    return fault?.kind === 'fsync' ? ` failed: ${fault.errno ?? 'EIO'}` : ` wrote only ${step.data.length}`;
  };
  let count = 0;
  const steps = all.map((step, at) => {
    const call = describe(step, at);
    if (step.op === 'open' && onlyReads(step)) readOnly.add(step.fd);
    const isHidden =
      step.op === 'pause' ||
      (step.op === 'store' && !series.has(at)) ||
      'isImplied' in step ||
      onlyReads(step) ||
      (step.op === 'close' && readOnly.delete(step.fd));
    return isHidden || at < setup.length
      ? undefined
      : {
          number: step.op === 'mark' ? undefined : ++count,
          text: call + resultOf(step),
          call,
          subject: 'fd' in step ? opened.get(step.fd ?? -1) : undefined,
        };
  });
  return { steps: steps.slice(setup.length), nameOf: name };
}

function quote(bytes: Buffer): string {
  if (isUtf8(bytes) || bytes.every((byte) => byte >= 0x20)) return JSON.stringify(bytes.toString());
  return `0x${bytes.toString('hex')}`;
}

/** To follow a file's content. It is empty for a file that has no extended attributes. */
export function describeXattrs(xattrs: Xattrs | undefined): string {
  const texts = Object.entries(xattrs ?? {}).map(
    ([name, value]) => `${name}=${describeContent(Buffer.from(value, 'base64'))}`,
  );
  return texts.length === 0 ? '' : `[${texts.join(', ')}]`;
}

/** Bytes that need not lie in one buffer. */
type Content = Pick<Buffer, 'length'> & { subarray(from: number, until: number): Buffer };

/** Both ends of the content, and where whole blocks are zeros, as those that were never written are. */
export function describeContent(content: Content): string {
  const { length } = content;
  if (length === 0) return 'empty';
  const zeros: { from: number; until: number }[] = [];
  for (let from = 0; from < length && zeros.length <= MOST_ZERO_RUNS; from += SMALLEST_BLOCK_BYTES) {
    const until = Math.min(length, from + SMALLEST_BLOCK_BYTES);
    if (!isZero(content.subarray(from, until))) continue;
    const last = zeros.at(-1);
    if (last?.until === from) last.until = until;
    else zeros.push({ from, until });
  }
  if (zeros[0]?.from === 0 && zeros[0].until === length) return 'all zeros';
  if (length <= WHOLE_BYTES) return quote(content.subarray(0, length));
  const ends = [content.subarray(0, EDGE_BYTES), content.subarray(length - EDGE_BYTES, length)];
  const text = ends.map((end) => (isZero(end) ? 'zeros' : quote(end))).join(' ... ');
  const startOf = (from: number): number => {
    const before = content.subarray(Math.max(0, from - SMALLEST_BLOCK_BYTES), from);
    return from - before.length + before.findLastIndex((byte) => byte !== 0) + 1;
  };
  const runs = zeros
    .slice(0, MOST_ZERO_RUNS)
    .map(({ from, until }) => `${grouped(startOf(from))}-${grouped(until - 1)}`);
  return runs.length === 0 ? text : `${text}; zeros at ${runs.join(', ')}${zeros.length > runs.length ? ', ...' : ''}`;
}
