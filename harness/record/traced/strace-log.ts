/** Reads what `strace -f -y -xx -i` writes. With -xx every string is in hexadecimal, so none can look like syntax. */
import { constants } from 'node:buffer';
import { textOf } from './spelling.ts';
import { RECENT_CALLS, SYSTEM_CALLS, type SystemCall } from './system-calls.ts';

export interface Argument {
  /** With its strings and paths left empty. */
  readonly text: string;
  readonly strings: readonly Buffer[];
  /** Where a descriptor leads. */
  readonly path: string | undefined;
  /** That file no longer has this name. */
  readonly isRemoved: boolean;
}

/** A system call that returned, or with the name "exited", the end of a thread. */
export interface Syscall {
  readonly pid: number;
  readonly name: string;
  /** What the table says of it. Undefined if the table lacks it, and then `name` is in words. */
  readonly row: SystemCall | undefined;
  readonly args: readonly Argument[];
  /** -1 if it failed. NaN if its thread ended first, so that the result is unknown. */
  readonly value: number;
  readonly errno: string | undefined;
  /** All that follows the arguments. Its `path` is where a returned descriptor leads. */
  readonly result: Argument;
  /** The lines on which it began and returned. */
  readonly began: number;
  readonly returned: number;
  /** With -ttt, the time of day of its last line. */
  readonly seconds: number;
  /** Set later, if SIGKILL ended its thread before any further call. strace may then have failed to decode it. */
  isLastBeforeKill?: boolean;
}

/** The first part of a call. */
interface Entry {
  readonly text: string;
  readonly began: number;
  readonly isForeign: boolean;
}

/** A thread's number, perhaps the time, and the address of the instruction. */
const LINE_START = /^(\d+) +(?:(\d+\.\d+) )?\[([\da-f?]+)\] /;
/** strace pads the address to the size of a word, so fewer digits give away a call of a 32-bit ABI. */
const ADDRESS_DIGITS = 16;
const UNFINISHED = / <(unfinished|pid changed to \d+) \.\.\.>$/;
const HEX_DIGITS = Uint8Array.from({ length: 128 }, (_, code) => Number.parseInt(String.fromCharCode(code), 16));
/** strace 5.19 and later put this after a descriptor's path. Earlier ones leave it in the path, as Linux gives it. */
export const REMOVED = '(deleted)';
const ENDING: SystemCall = { program: 'task', check: 'nothing' };
/** Enough of a line for the arguments that come before any data. */
const HEAD_LENGTH = 1 << 16;

/** By the text of a call. */
const known = new Map<string, readonly Argument[]>();
const [MOST_KNOWN, LONGEST_KNOWN] = [2000, 1000];

/** Longer text is first copied into `codes`, piece by piece, since a buffer is several times quicker to read than a string. */
const FEW_BYTES = 128;
const codes = Buffer.allocUnsafe(1 << 16);

/** For text of the form \x00\x01. */
function decode(text: string, from: number, until: number): Buffer {
  const bytes = Buffer.allocUnsafe((until - from) >>> 2);
  if (bytes.length < FEW_BYTES) {
    for (let at = 0, code = from + 2; at < bytes.length; at++, code += 4)
      bytes[at] = (HEX_DIGITS[text.charCodeAt(code)] << 4) | HEX_DIGITS[text.charCodeAt(code + 1)];
    return bytes;
  }
  for (let start = from, at = 0; start < until; start += codes.length) {
    const count = codes.write(text.slice(start, Math.min(until, start + codes.length)), 'latin1');
    for (let code = 2; code < count; code += 4)
      bytes[at++] = (HEX_DIGITS[codes[code]] << 4) | HEX_DIGITS[codes[code + 1]];
  }
  return bytes;
}

/** Splits at the commas between arguments, up to the closing parenthesis. What follows that is one more. */
function split(text: string, from: number): Argument[] {
  const parts: Argument[] = [];
  const blank = () => ({ text: '', strings: [] as Buffer[], path: undefined as string | undefined, isRemoved: false });
  let part = blank();
  for (let at = from, depth = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"' || (character === '<' && text[at + 1] === '\\')) {
      const end = text.indexOf(character === '"' ? '"' : '>', at + 1);
      if (end < 0) break;
      if (character === '"') part.strings.push(decode(text, at + 1, end));
      else {
        const path = textOf(decode(text, at + 1, end));
        const isMarkedWithin = path.endsWith(` ${REMOVED}`) && !text.startsWith(REMOVED, end + 1);
        part.isRemoved = isMarkedWithin || text.startsWith(REMOVED, end + 1);
        part.path = isMarkedWithin ? path.slice(0, -REMOVED.length - 1) : path;
      }
      at = end;
    } else if (depth === 0 && (character === ',' || character === ')')) {
      parts.push(part);
      part = blank();
      if (character === ')') depth = Number.NEGATIVE_INFINITY;
    } else {
      depth += Number('([{'.includes(character)) - Number(')]}'.includes(character));
      if (character !== ' ' || part.text !== '') part.text += character;
    }
  }
  return [...parts, part];
}

/** Every process loads the same libraries, and every run of a check makes the same calls. Those with an address differ. */
function splitKnown(text: string, from: number): readonly Argument[] {
  if (text.length > LONGEST_KNOWN || text.includes('0x')) return split(text, from);
  const parts = known.get(text);
  if (parts !== undefined) return parts;
  if (known.size === MOST_KNOWN) known.clear();
  // A slice would keep all that was read with it alive.
  const copy = Buffer.from(text, 'latin1').toString('latin1');
  known.set(copy, split(copy, from));
  return splitKnown(copy, from);
}

function identify(shown: string, isForeign: boolean): Pick<Syscall, 'name' | 'row'> {
  if (isForeign) return { name: `${shown} of a 32-bit ABI`, row: undefined };
  if (!shown.startsWith('syscall_')) return { name: shown, row: shown === 'exited' ? ENDING : SYSTEM_CALLS.get(shown) };
  const number = Number(shown.slice('syscall_'.length));
  const name = RECENT_CALLS[number] ?? `number ${number}`;
  const row = SYSTEM_CALLS.get(name);
  if (row === undefined) return { name, row };
  // Its arguments are bare numbers, so nothing that depends on them can be followed.
  if (row.program !== 'harmless') return { name: `${name} (too new for this strace)`, row: undefined };
  return { name, row: row.check === 'nothing' ? row : { ...row, check: 'anything' } };
}

function parse(pid: number, { text, began, isForeign }: Entry, returned: number, seconds: number): Syscall | undefined {
  const opening = text.indexOf('(');
  if (opening < 0) return undefined;
  const parts = splitKnown(text, opening + 1);
  const [args, result] = [parts.slice(0, -1), parts[parts.length - 1]];
  const [, value, errno] = /^= (-?\w+|\?)(?: (E[A-Z\d_]+))?/.exec(result.text) ?? [];
  // A call that a signal interrupted did nothing, and is made again.
  const number = errno === undefined ? Number(value) : -1;
  const identity = identify(text.slice(0, opening), isForeign);
  return { pid, ...identity, args, value: number, errno, result, began, returned, seconds };
}

export class StraceLog {
  /** In the order in which they returned. */
  readonly calls: Syscall[] = [];
  /** The threads that have been seen, and have not ended. */
  readonly alive = new Set<number>();
  /** How the first process ended: its exit code, or its signal. */
  status: number | string | undefined = undefined;
  /** The signals that any thread was sent. */
  readonly signals = new Set<string>();
  /** Some line could not be read. */
  isGarbled = false;
  /** How many lines have ended so far. */
  lines = 0;
  private first: number | undefined = undefined;
  /** By thread. */
  private readonly latest = new Map<number, Syscall>();
  private readonly unfinished = new Map<number, Entry>();
  /** The line that has not ended yet. */
  private pieces: string[] = [];

  /** `admit` sees each call first. It returns the call as it is to be kept, or undefined to leave it out. */
  constructor(private readonly admit: (call: Syscall) => Syscall | undefined = (call) => call) {}

  /** Whether strace saw every thread to its end. */
  get isWhole(): boolean {
    return this.status !== undefined && this.alive.size === 0 && this.pieces.length === 0 && !this.isGarbled;
  }

  /** The call that strace has just shown the start of, and has not yet let go on. */
  get entered(): Syscall | undefined {
    let head = '';
    for (let at = 0; at < this.pieces.length && head.length < HEAD_LENGTH; at++) head += this.pieces[at];
    const [start, pid, , address] = LINE_START.exec(head) ?? [];
    if (start === undefined) return undefined;
    const [began, isForeign] = [this.lines + 1, address.length !== ADDRESS_DIGITS];
    return parse(Number(pid), { text: `${head.slice(start.length)}) = ?`, began, isForeign }, began, Number.NaN);
  }

  /** For a call that was `entered` earlier. */
  isUnderWay({ pid, began }: Syscall): boolean {
    return this.unfinished.get(pid)?.began === began || began > this.lines;
  }

  /** For the next part of the log, in Latin-1. */
  take(text: string): void {
    const parts = text.split('\n');
    const rest = parts.pop() as string;
    for (const part of parts) {
      const pieces = [...this.pieces.splice(0), part];
      const fits = pieces.reduce((sum, { length }) => sum + length, 0) < constants.MAX_STRING_LENGTH - HEAD_LENGTH;
      this.takeLine(fits ? pieces.join('') : '');
    }
    if (rest !== '') this.pieces.push(rest);
  }

  private takeLine(line: string): void {
    const began = ++this.lines;
    const [start, digits, time, address] = LINE_START.exec(line) ?? [];
    if (start === undefined) {
      this.isGarbled = true;
      return;
    }
    const [pid, text] = [Number(digits), line.slice(start.length)];
    const entry = { text, began, isForeign: address.length !== ADDRESS_DIGITS };
    this.first ??= pid;
    this.alive.add(pid);
    const ending = UNFINISHED.exec(text.slice(-40));
    if (text.startsWith('+++')) this.takeEnd(pid, text);
    else if (text.startsWith('<... ')) {
      const first = this.unfinished.get(pid) ?? { ...entry, text: '' };
      this.unfinished.delete(pid);
      this.add(pid, { ...first, text: first.text + text.slice(text.indexOf('>') + 1) }, Number(time));
    } else if (ending !== null) this.unfinished.set(pid, { ...entry, text: text.slice(0, -ending[0].length) });
    else if (text.startsWith('---')) this.signals.add(text.split(' ')[1]);
    else this.add(pid, entry, Number(time));
  }

  private takeEnd(pid: number, text: string): void {
    const [, code, signal, successor] =
      /^\+\+\+ (?:exited with (\d+)|killed by (\w+)|superseded by execve in pid (\d+))/.exec(text) ?? [];
    // A thread that calls execve goes on under the number of its process.
    const ended = successor === undefined ? pid : Number(successor);
    const pending = this.unfinished.get(ended);
    this.unfinished.delete(ended);
    if (pending !== undefined && ended !== pid) this.unfinished.set(pid, pending);
    else if (pending !== undefined) this.add(pid, { ...pending, text: `${pending.text}) = ?` });
    const last = this.latest.get(ended);
    if (last !== undefined && signal === 'SIGKILL') last.isLastBeforeKill = true;
    this.alive.delete(ended);
    if (ended === this.first) this.status ??= signal ?? Number(code);
    this.add(ended, { text: 'exited() = 0', began: this.lines, isForeign: false });
    this.latest.delete(ended);
  }

  private add(pid: number, entry: Entry, seconds = Number.NaN): void {
    const call = parse(pid, entry, this.lines, seconds);
    // strace prints this for a thread that was killed before the call's number could be read.
    const kept = call !== undefined && !entry.text.startsWith('???') ? this.admit(call) : undefined;
    if (kept === undefined) return;
    this.calls.push(kept);
    this.latest.set(pid, kept);
  }
}

/** For a number in any base, or a descriptor. */
export function numberIn(argument: Argument | undefined): number {
  const text = /^-?\w+/.exec(argument?.text ?? '')?.[0] ?? '';
  return text === 'NULL' ? 0 : /^0\d/.test(text) ? Number.parseInt(text, 8) : Number(text);
}

export function hasFlag(argument: Argument | undefined, flag: string): boolean {
  return argument?.text.includes(flag) === true && argument.text.split(/\W+/).includes(flag);
}

/** Whether any of a call's arguments has a flag. */
export function isFlagged({ args }: Syscall, flag: string): boolean {
  return args.some((argument) => hasFlag(argument, flag));
}

/** The names of the flags in an argument, or undefined if it has any but the `known`, which maps names to bits. */
export function flagsIn<Flag extends string>(
  argument: Argument | undefined,
  known: Readonly<Record<Flag, number>>,
): Flag[] | undefined {
  // strace shows the bits that it has no name for as a number, with a comment.
  const words = argument?.text.replace(/\s*\/\*.*/, '').split('|') ?? [];
  const bits = words.map((word) => known[word as Flag] ?? Number(word));
  const all = bits.reduce((sum, each) => sum | each, 0);
  const names = (Object.keys(known) as Flag[]).filter((name) => all & known[name]);
  const rest = names.reduce((left, name) => left & ~known[name], all);
  return rest === 0 && !bits.some(Number.isNaN) ? names : undefined;
}
