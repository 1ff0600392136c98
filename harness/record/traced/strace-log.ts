/** Reads what `strace -f -y -xx` wrote. With -xx every string is in hexadecimal, so none can look like syntax. */
import { closeSync, openSync, readSync } from 'node:fs';

export interface Argument {
  /** With its strings and paths left empty. */
  readonly text: string;
  readonly strings: readonly Buffer[];
  /** Where a descriptor leads. */
  readonly path: Buffer | undefined;
}

/** A system call that returned, or with the name "exited", the end of a thread. */
export interface Syscall {
  readonly pid: number;
  readonly name: string;
  readonly args: readonly Argument[];
  /** -1 if it failed. NaN if its thread ended first, so that nobody knows. */
  readonly value: number;
  readonly errno: string | undefined;
  /** Where a returned descriptor leads. */
  readonly path: Buffer | undefined;
  /** The lines on which it began and returned. */
  readonly began: number;
  readonly returned: number;
  /** With -ttt, the time of day of its last line. */
  readonly seconds: number;
}

/** A thread's number, and perhaps the time. */
export const LINE_START = /^(\d+) +(?:(\d+\.\d+) )?/;
const CHUNK_BYTES = 1 << 22;
const UNFINISHED = / <(unfinished|pid changed to \d+) \.\.\.>$/;
const HEX_DIGITS = Uint8Array.from({ length: 128 }, (_, code) => Number.parseInt(String.fromCharCode(code), 16));

export function* linesOf(path: string): Generator<string> {
  const fd = openSync(path, 'r');
  try {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    let rest = '';
    for (let count = readSync(fd, chunk); count > 0; count = readSync(fd, chunk)) {
      const lines = chunk.toString('latin1', 0, count).split('\n');
      lines[0] = rest + lines[0];
      rest = lines.pop() as string;
      yield* lines;
    }
  } finally {
    closeSync(fd);
  }
}

/** For text of the form \x00\x01. */
function decode(text: string, from: number, until: number): Buffer {
  const bytes = Buffer.allocUnsafe((until - from) >>> 2);
  for (let at = 0, code = from + 2; at < bytes.length; at++, code += 4)
    bytes[at] = (HEX_DIGITS[text.charCodeAt(code)] << 4) | HEX_DIGITS[text.charCodeAt(code + 1)];
  return bytes;
}

/** Splits at the commas between arguments, up to the closing parenthesis. What follows that is one more. */
function split(text: string, from: number): Argument[] {
  const parts: Argument[] = [];
  let part = { text: '', strings: [] as Buffer[], path: undefined as Buffer | undefined };
  for (let at = from, depth = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"' || (character === '<' && text[at + 1] === '\\')) {
      const end = text.indexOf(character === '"' ? '"' : '>', at + 1);
      if (end < 0) break;
      if (character === '"') part.strings.push(decode(text, at + 1, end));
      else part.path = decode(text, at + 1, end);
      at = end;
    } else if (depth === 0 && (character === ',' || character === ')')) {
      parts.push(part);
      part = { text: '', strings: [], path: undefined };
      if (character === ')') depth = Number.NEGATIVE_INFINITY;
    } else {
      depth += Number('([{'.includes(character)) - Number(')]}'.includes(character));
      if (character !== ' ' || part.text !== '') part.text += character;
    }
  }
  return [...parts, part];
}

function parse(pid: number, text: string, began: number, returned: number, seconds = Number.NaN): Syscall | undefined {
  const opening = text.indexOf('(');
  if (opening < 0) return undefined;
  const args = split(text, opening + 1);
  const { text: outcome, path } = args.pop() as Argument;
  const [, value, errno] = /^= (-?\w+|\?)(?: (E[A-Z_]+))?/.exec(outcome) ?? [];
  // A call that a signal interrupted did nothing, and is made again.
  const number = errno === undefined ? Number(value) : -1;
  return { pid, name: text.slice(0, opening), args, value: number, errno, path, began, returned, seconds };
}

/** In the order in which they returned. */
export function readSyscalls(lines: Iterable<string>): Syscall[] {
  const calls: (Syscall | undefined)[] = [];
  const unfinished = new Map<number, { text: string; began: number }>();
  let number = 0;
  for (const line of lines) {
    number++;
    const [start = '', digits, time] = LINE_START.exec(line) ?? [];
    const [pid, text] = [Number(digits), line.slice(start.length)];
    const successor = /^\+\+\+ superseded by execve in pid (\d+)/.exec(text)?.[1];
    const ending = UNFINISHED.exec(text.slice(-40));
    if (successor !== undefined) {
      // A thread that calls execve goes on under the number of its process.
      unfinished.set(pid, unfinished.get(Number(successor)) ?? { text: '', began: number });
      calls.push(parse(Number(successor), 'exited() = 0', number, number));
    } else if (text.startsWith('+++')) {
      calls.push(parse(pid, `exited() = ${/exited with (\d+)/.exec(text)?.[1] ?? `-1 EKILLED`}`, number, number));
    } else if (text.startsWith('<... ')) {
      const first = unfinished.get(pid) ?? { text: '', began: number };
      calls.push(parse(pid, first.text + text.slice(text.indexOf('>') + 1), first.began, number, Number(time)));
    } else if (ending !== null) unfinished.set(pid, { text: text.slice(0, -ending[0].length), began: number });
    else if (!text.startsWith('---')) calls.push(parse(pid, text, number, number, Number(time)));
  }
  return calls.filter((call) => call !== undefined);
}

/** For a number in any base, or a descriptor. */
export function numberIn(argument: Argument | undefined): number {
  const text = /^-?\w+/.exec(argument?.text ?? '')?.[0] ?? '';
  return /^0\d/.test(text) ? Number.parseInt(text, 8) : Number(text);
}

export function hasFlag(argument: Argument | undefined, flag: string): boolean {
  return argument?.text.split(/\W+/).includes(flag) ?? false;
}
