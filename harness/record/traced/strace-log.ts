/** Reads what `strace -f -y -xx -i` writes. With -xx every string is in hexadecimal, so none can look like syntax. */
import { constants } from 'node:buffer';
import { textOf } from './spelling.ts';
import { RECENT_CALLS, SYSTEM_CALLS, type SystemCall } from './system-calls.ts';

export interface Argument {
  /** This is the argument's text, with its strings and paths left empty. */
  readonly text: string;
  readonly strings: readonly Buffer[];
  /** A descriptor leads to this path. */
  readonly path: string | undefined;
  /** That file no longer has this name. */
  readonly isRemoved: boolean;
}

/** Describes a system call that returned, or with the name "exited", the end of a thread. */
export interface Syscall {
  readonly pid: number;
  readonly name: string;
  /** This is the call's row in the table of system calls. If the table lacks it, `name` describes the call in words. */
  readonly row: SystemCall | undefined;
  readonly args: readonly Argument[];
  /** The value is -1 if the call failed, and NaN if its thread ended first, so that the result is unknown. */
  readonly value: number;
  readonly errno: string | undefined;
  /** Holds all that follows the arguments. Its `path` is where a returned descriptor leads. */
  readonly result: Argument;
  /** The call began and returned on these lines of the log. */
  readonly began: number;
  readonly returned: number;
  /** With -ttt, this is the time of day of the call's last line. */
  readonly seconds: number;
  /**
   * This is set later, if SIGKILL ended the thread before any further call. strace may then have failed to decode this
   * one.
   */
  isLastBeforeKill?: boolean;
}

/** Holds the first part of a call, whose result is on a later line. */
interface CallStart {
  readonly text: string;
  readonly began: number;
  readonly isForeign: boolean;
}

/** A line starts with a thread's number, perhaps the time, and the address of the instruction. */
const LINE_START = /^(\d+) +(?:(\d+\.\d+) )?\[([\da-f?]+)\] /;
/** strace pads the address to the size of a word, so fewer digits give away a call of a 32-bit ABI. */
const ADDRESS_DIGITS = 16;
const UNFINISHED = / <(unfinished|pid changed to \d+) \.\.\.>$/;
const HEX_DIGITS = Uint8Array.from({ length: 128 }, (_, code) => Number.parseInt(String.fromCharCode(code), 16));
/** strace 5.19 and later put this after a descriptor's path. Earlier ones leave it in the path, as Linux gives it. */
export const REMOVED = '(deleted)';
const ENDING: SystemCall = { program: 'task', check: 'nothing' };
/** This much of a line is enough for the arguments that come before any data. */
const HEAD_LENGTH = 1 << 16;

/** Caches the arguments of a call by its text. */
const known = new Map<string, readonly Argument[]>();
const [MOST_KNOWN, LONGEST_KNOWN] = [2000, 1000];

/** Longer text is first copied into `codes`, piece by piece, since a buffer is several times quicker to read than a string. */
const FEW_BYTES = 128;
const codes = Buffer.allocUnsafe(1 << 16);

/** Decodes text of the form \x00\x01. */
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

/** Reads the path between the angle brackets after a descriptor. The word for a removed file stands inside them or after them. */
function descriptorPathIn(text: string, from: number, until: number): Pick<Argument, 'path' | 'isRemoved'> {
  const path = textOf(decode(text, from, until));
  if (text.startsWith(REMOVED, until + 1)) return { path, isRemoved: true };
  const isRemoved = path.endsWith(` ${REMOVED}`);
  return { path: isRemoved ? path.slice(0, -REMOVED.length - 1) : path, isRemoved };
}

/**
 * Splits at the commas between arguments, up to the closing parenthesis. What follows that becomes one more argument.
 */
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
      else Object.assign(part, descriptorPathIn(text, at + 1, end));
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

/**
 * Every process loads the same libraries, and every run of a check makes the same calls, so they are parsed once. Calls
 * with an address differ.
 */
function splitKnown(text: string, from: number): readonly Argument[] {
  if (text.length > LONGEST_KNOWN || text.includes('0x')) return split(text, from);
  const parts = known.get(text);
  if (parts !== undefined) return parts;
  if (known.size === MOST_KNOWN) known.clear();
  // The text is copied, since a slice would keep all that was read with it alive.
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
  // The call's arguments are bare numbers, so nothing that depends on them can be followed.
  if (row.program !== 'harmless') return { name: `${name} (too new for this strace)`, row: undefined };
  return { name, row: row.check === 'nothing' ? row : { ...row, check: 'anything' } };
}

function parse(
  pid: number,
  { text, began, isForeign }: CallStart,
  returned: number,
  seconds: number,
): Syscall | undefined {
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
  /** The calls stand in the order in which they returned. */
  readonly calls: Syscall[] = [];
  /** These threads have been seen, and have not ended. */
  readonly alive = new Set<number>();
  /** The first process ended with this exit code or signal. */
  status: number | string | undefined = undefined;
  /** Holds the signals that any thread was sent. */
  readonly signals = new Set<string>();
  /** Some line could not be read. */
  isGarbled = false;
  /** This many lines have ended so far. */
  lines = 0;
  private first: number | undefined = undefined;
  /** Maps each thread to its latest call. */
  private readonly latest = new Map<number, Syscall>();
  private readonly unfinished = new Map<number, CallStart>();
  /** Holds the pieces of the line that has not ended yet. */
  private pieces: string[] = [];

  /** `admit` sees each call first. It returns the call as it is to be kept, or undefined to leave it out. */
  constructor(private readonly admit: (call: Syscall) => Syscall | undefined = (call) => call) {}

  /** Says whether strace saw every thread to its end. */
  get isWhole(): boolean {
    return this.status !== undefined && this.alive.size === 0 && this.pieces.length === 0 && !this.isGarbled;
  }

  /** Returns the call that strace has just shown the start of, and has not yet let go on. */
  get entered(): Syscall | undefined {
    let head = '';
    for (let at = 0; at < this.pieces.length && head.length < HEAD_LENGTH; at++) head += this.pieces[at];
    const [start, pid, , address] = LINE_START.exec(head) ?? [];
    if (start === undefined) return undefined;
    const [began, isForeign] = [this.lines + 1, address.length !== ADDRESS_DIGITS];
    return parse(Number(pid), { text: `${head.slice(start.length)}) = ?`, began, isForeign }, began, Number.NaN);
  }

  /** Says whether a call that was `entered` earlier has yet to return. */
  isUnderWay({ pid, began }: Syscall): boolean {
    return this.unfinished.get(pid)?.began === began || began > this.lines;
  }

  /** Takes the next part of the log, in Latin-1. */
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

  private add(pid: number, entry: CallStart, seconds = Number.NaN): void {
    const call = parse(pid, entry, this.lines, seconds);
    // strace prints this for a thread that was killed before the call's number could be read.
    const kept = call !== undefined && !entry.text.startsWith('???') ? this.admit(call) : undefined;
    if (kept === undefined) return;
    this.calls.push(kept);
    this.latest.set(pid, kept);
  }
}

/** Reads a number in any base, or a descriptor. */
export function numberIn(argument: Argument | undefined): number {
  const text = /^-?\w+/.exec(argument?.text ?? '')?.[0] ?? '';
  return text === 'NULL' ? 0 : /^0\d/.test(text) ? Number.parseInt(text, 8) : Number(text);
}

export function hasFlag(argument: Argument | undefined, flag: string): boolean {
  return argument?.text.includes(flag) === true && argument.text.split(/\W+/).includes(flag);
}

/** Says whether any of a call's arguments has a flag. */
export function isFlagged({ args }: Syscall, flag: string): boolean {
  return args.some((argument) => hasFlag(argument, flag));
}

/**
 * Returns the names of the flags in an argument, or undefined if it has any but the `known`, which maps names to bits.
 */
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
