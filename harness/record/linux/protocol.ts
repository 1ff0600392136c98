/** What the host and guest.pl say to each other. Every list is its items in a row, each behind its length. */
import { type BlockReader, isZero } from '../../../engine/disk/block.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import { SYSCALL } from './abi.ts';

/** The host's name for one of a guest process's descriptors. It is positive. One that is not open reads as -1. */
export type Slot = number;

export type Argument =
  | number
  | string
  | Uint8Array
  | { readonly slot: Slot }
  /** A buffer that the call fills: with as many bytes as it returns, or whole. */
  | { readonly upTo: number }
  | { readonly exactly: number };

/** One system call. */
export interface Step {
  readonly syscall: keyof typeof SYSCALL;
  readonly args: readonly Argument[];
  /** With this positive number, the call and its return are logged. */
  readonly tag?: number;
  /** Takes the descriptor that the call returns. Any other result empties it. */
  readonly into?: Slot;
  /** The call is left out unless this is open. */
  readonly ifOpen?: Slot;
}

/** A guest process lasts, with its slots, from one program to the next. */
export type Program =
  | { readonly process: number; readonly steps: readonly Step[] }
  /** These go round and round, until the other programs have ended. */
  | { readonly process: number; readonly rounds: readonly (readonly Step[])[] };

export type Command =
  /** Makes the image /dev/nbd0. Its requests take these times in turn. */
  | { readonly verb: 'insert'; readonly image: BlockReader; readonly latenciesMicros: readonly number[] }
  | { readonly verb: 'run'; readonly programs: readonly Program[] };

export type LogEntry =
  | { readonly kind: 'begin'; readonly tag: number; readonly micros: number }
  /** A negative result is an errno. */
  | {
      readonly kind: 'end';
      readonly tag: number;
      readonly micros: number;
      readonly result: number;
      readonly bytes: Buffer;
    }
  | {
      readonly kind: 'write';
      readonly request: number;
      readonly offset: number;
      readonly fua: boolean;
      readonly bytes: Buffer;
    }
  | { readonly kind: 'flush' | 'done'; readonly request: number };

export type Ended = Extract<LogEntry, { kind: 'end' }>;

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [at, value] of values.entries()) bytes.writeUInt32BE(value, 4 * at);
  return bytes;
}

function list(items: readonly Uint8Array[]): Buffer {
  return Buffer.concat(items.flatMap((item) => [words(item.length), item]));
}

/** Little-endian 64-bit integers, which is what most of the kernel's structures are made of. */
export function longs(...values: number[]): Buffer {
  return Buffer.from(BigInt64Array.from(values, BigInt).buffer);
}

function encodeArgument(argument: Argument): Buffer {
  const typed = (type: string, body: Uint8Array): Buffer => Buffer.concat([Buffer.from(type), body]);
  if (typeof argument === 'number') return typed('i', longs(argument));
  if (typeof argument === 'string') return typed('b', Buffer.from(`${argument}\0`));
  if (argument instanceof Uint8Array) return typed('b', argument);
  if ('slot' in argument) return typed('s', longs(argument.slot));
  return 'upTo' in argument ? typed('c', longs(argument.upTo)) : typed('o', longs(argument.exactly));
}

function encodeStep({ syscall, args, tag = 0, into = 0, ifOpen = 0 }: Step): Buffer {
  const head = Buffer.from(Int32Array.of(SYSCALL[syscall], tag, into, ifOpen).buffer);
  return Buffer.concat([head, list(args.map(encodeArgument))]);
}

function encodeProgram(program: Program): Buffer {
  const [isBackground, rounds] = 'rounds' in program ? ['1', program.rounds] : ['', [program.steps]];
  const encoded = rounds.map((steps) => list(steps.map(encodeStep)));
  return Buffer.concat([words(program.process), list([Buffer.from(isBackground), ...encoded])]);
}

/** The guest's disk has sectors of this size, which is the smallest block's. */
const UNIT_BYTES = 1024;

function argumentsOf(command: Command): Buffer[] {
  if (command.verb === 'run') return command.programs.map(encodeProgram);
  const { image, latenciesMicros } = command;
  const units: Uint8Array[] = [];
  for (let block = 0; block < image.blockCount; block++) {
    const { bytes } = image.read(block);
    for (let at = 0; at < bytes.length; at += UNIT_BYTES) {
      if (!isZero(bytes, at, at + UNIT_BYTES))
        units.push(words((block * bytes.length + at) / UNIT_BYTES), bytes.subarray(at, at + UNIT_BYTES));
    }
  }
  return [words(...latenciesMicros), Buffer.concat(units)];
}

export function encodeRequest(commands: readonly Command[]): Buffer {
  return list([list(commands.map((command) => list([Buffer.from(command.verb), ...argumentsOf(command)])))]);
}

const ENTRY = { kind: 0, tag: 1, value: 9, micros: 17, length: 25, bytes: 29 } as const;

export function decodeLog(log: Buffer): LogEntry[] {
  const entries: LogEntry[] = [];
  for (let at = 0; at < log.length; ) {
    const [tag, value, micros] = [ENTRY.tag, ENTRY.value, ENTRY.micros].map((field) =>
      Number(log.readBigInt64LE(at + field)),
    );
    const letter = String.fromCharCode(log[at + ENTRY.kind]);
    const bytes = log.subarray(at + ENTRY.bytes, at + ENTRY.bytes + log.readUInt32BE(at + ENTRY.length));
    at += ENTRY.bytes + bytes.length;
    if (letter === 'B') entries.push({ kind: 'begin', tag, micros });
    else if (letter === 'E') entries.push({ kind: 'end', tag, micros, result: value, bytes });
    else if (letter === 'F' || letter === 'D') entries.push({ kind: letter === 'F' ? 'flush' : 'done', request: tag });
    else {
      invariant(letter === 'W' || letter === 'U', "the guest's log is garbled");
      entries.push({ kind: 'write', request: tag, offset: value, fua: letter === 'U', bytes });
    }
  }
  return entries;
}
