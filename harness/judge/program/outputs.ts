/**
 * Keeps and compares what dumps have printed. A search meets thousands of outputs, so each is kept once, and deflated.
 */
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { structuredPatch } from 'diff';
import { InputError } from '../../../engine/sim/errors.ts';
import { plural } from '../../../reports/plain-text.ts';
import { digest } from '../../digest.ts';

const DIFF = { lines: 8, columns: 90, context: 20, edits: 2000 };

/** Equal bytes give one and the same object. */
export class Output {
  readonly isBlank: boolean;
  private readonly packed: Buffer;

  constructor(bytes: Uint8Array) {
    this.isBlank = bytes.every((byte) => byte <= 0x20);
    // The bytes are copied, since zlib's result can be a small part of a large buffer.
    this.packed = Buffer.from(deflateRawSync(bytes, { level: 1 }));
  }

  /** The lines are in Latin-1, so that no two different bytes compare as equal. */
  get lines(): string[] {
    return inflateRawSync(this.packed)
      .toString('latin1')
      .split(/(?<=\n)/)
      .filter(Boolean);
  }
}

export class Outputs {
  private readonly byDigest = new Map<string, Output>();

  of(bytes: Uint8Array): Output {
    const key = digest(bytes);
    const output = this.byDigest.get(key) ?? new Output(bytes);
    this.byDigest.set(key, output);
    return output;
  }
}

/** Holds the lines that any of some outputs has, and those that all of them have. */
export class LineSets {
  private readonly any = new Set<string>();
  private readonly common: string[];

  constructor(outputs: readonly Output[]) {
    let common: string[] | undefined;
    for (const output of outputs) {
      const own = new Set(output.lines);
      for (const line of own) this.any.add(line);
      common = common?.filter((line) => own.has(line)) ?? [...own];
    }
    this.common = common ?? [];
  }

  /** A last line that is only the start of a known one is not new. */
  hasNewLine({ lines }: Output): boolean {
    const isCutShort = (line: string): boolean =>
      !line.endsWith('\n') && [...this.any].some((each) => each.startsWith(line));
    return lines.some((line) => !this.any.has(line) && !isCutShort(line));
  }

  lacksCommonLine({ lines }: Output): boolean {
    const own = new Set(lines);
    return this.common.some((line) => !own.has(line));
  }
}

/** Counts the lines that are in only one of the two outputs. */
export function distanceBetween(one: readonly string[], other: readonly string[]): number {
  const counts = new Map<string, number>();
  for (const line of one) counts.set(line, (counts.get(line) ?? 0) + 1);
  for (const line of other) counts.set(line, (counts.get(line) ?? 0) - 1);
  return [...counts.values()].reduce((sum, count) => sum + Math.abs(count), 0);
}

function commonStart(one: ArrayLike<string>, other: ArrayLike<string>): number {
  let at = 0;
  while (at < one.length && one[at] === other[at]) at++;
  return at;
}

/**
 * Returns the lines that were removed and added, in groups. Outputs that differ widely give one group, from their first
 * difference on.
 */
function hunksOf(before: readonly string[], after: readonly string[]): Record<'-' | '+', string[]>[] {
  const options = { context: 0, maxEditLength: DIFF.edits };
  const patch = structuredPatch('', '', before.join(''), after.join(''), '', '', options);
  const from = commonStart(before, after);
  if (patch === undefined) return [{ '-': before.slice(from), '+': after.slice(from) }];
  const signed = (lines: readonly string[], sign: string): string[] =>
    lines.flatMap((line) => (line[0] === sign ? line.slice(1) : []));
  return patch.hunks.map(({ lines }) => ({ '-': signed(lines, '-'), '+': signed(lines, '+') }));
}

/** A long line is cut to where it differs from its counterpart. */
function excerptOf(line: string, counterpart = ''): string {
  const same = commonStart(line, counterpart);
  const from = line.length <= DIFF.columns || same < DIFF.columns - DIFF.context ? 0 : same - DIFF.context;
  const part = Buffer.from(line.slice(from, from + DIFF.columns).replace(/\n$/, ''), 'latin1');
  return `${from > 0 ? '...' : ''}${part}${line.length > from + DIFF.columns ? '...' : ''}`;
}

/** Returns a few lines with a sign each. */
export function shortDiff(before: Output, after: Output): string {
  const hunks = hunksOf(before.lines, after.lines);
  const shown: string[] = [];
  for (const hunk of hunks) {
    const room = DIFF.lines - shown.length;
    if (room < 2) break;
    for (const sign of ['-', '+'] as const) {
      const other = sign === '-' ? '+' : '-';
      const most = Math.max(room >> 1, room - hunk[other].length);
      for (const [at, line] of hunk[sign].slice(0, most).entries())
        shown.push(`${sign} ${excerptOf(line, hunk[other][at])}`);
    }
  }
  const left = hunks.reduce((sum, hunk) => sum + hunk['-'].length + hunk['+'].length, 0) - shown.length;
  return [...shown, ...(left > 0 ? [`... and ${plural(left, 'more line')}`] : [])].join('\n');
}

/** Throws if two runs of a dump on one state printed different things. */
export function demandSameOutput(first: Output | undefined, second: Output | undefined): void {
  if (first === undefined || second === undefined || first === second) return;
  throw new InputError(
    `The dump differs between two runs on one folder, so it cannot be compared. Leave out times and random values, and sort what has no order.\n${shortDiff(first, second)}`,
  );
}
