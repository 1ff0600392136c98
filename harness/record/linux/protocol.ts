/** What the host and guest.pl say to each other. Every list is its items in a row, each behind its length. */
import { type Block, type BlockNumber, isZero } from '../../../engine/disk/block.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import { SYSCALL } from './abi.ts';

/** The host's name for one of a guest process's descriptors. It is positive. One that is not open reads as -1. */
export type GuestDescriptor = number;

export type Argument =
  | number
  | string
  | Uint8Array
  | { readonly slot: GuestDescriptor }
  /** A buffer that the call fills: with as many bytes as it returns, or whole. */
  | { readonly upTo: number }
  | { readonly exactly: number };

/** One system call. */
export interface GuestCall {
  readonly syscall: keyof typeof SYSCALL;
  readonly args: readonly Argument[];
  /** With this positive number, the call and its return are logged. */
  readonly tag?: number;
  /** Takes the descriptor that the call returns. Any other result empties it. */
  readonly into?: GuestDescriptor;
  /** The call is left out unless this is open. */
  readonly ifOpen?: GuestDescriptor;
}

/** A guest process lasts, with its slots, from one program to the next. */
export type Program =
  | { readonly process: number; readonly steps: readonly GuestCall[] }
  /** These go round and round, until the other programs have ended. */
  | { readonly process: number; readonly rounds: readonly (readonly GuestCall[])[] };

/** Puts a disk into /dev/nbd0: a blank one or the last that was inserted, with changes. What the kernel wrote is gone. */
export interface Insertion {
  readonly verb: 'insert';
  readonly blockSize: number;
  readonly isBlank: boolean;
  readonly changes: ReadonlyMap<BlockNumber, Block>;
  readonly logsWrites: boolean;
  /** Its requests take these times in turn. With none, each is done as it arrives. */
  readonly latenciesMicros: readonly number[];
}

export type Command =
  | Insertion
  /** Logs the blocks that were read since the insertion, before the kernel had written them itself. */
  | { readonly verb: 'reads' }
  /** Gives a file the content of the inserted disk. It keeps its size. */
  | { readonly verb: 'copy'; readonly file: string }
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
      readonly block: BlockNumber;
      readonly fua: boolean;
      readonly bytes: Buffer;
    }
  | { readonly kind: 'flush' | 'done'; readonly request: number }
  | { readonly kind: 'reads'; readonly blocks: BlockNumber[] }
  /** Whole lines that a command has printed. */
  | { readonly kind: 'lines'; readonly bytes: Buffer }
  /** What it has changed, in order. */
  | { readonly kind: 'changes'; readonly paths: string[] };

export type Ended = Extract<LogEntry, { kind: 'end' }>;

export function words(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(4 * values.length);
  for (const [at, value] of values.entries()) bytes.writeUInt32BE(value, 4 * at);
  return bytes;
}

/** Bytes that are not joined yet. A disk's blocks lie in several lists, and are not to be copied for each. */
type Pieces = readonly Uint8Array[];

function listOfPieces(items: readonly Pieces[]): Pieces {
  return items.flatMap((pieces) => [words(pieces.reduce((sum, { length }) => sum + length, 0)), ...pieces]);
}

export function list(items: readonly (Uint8Array | string)[]): Buffer {
  return Buffer.concat(listOfPieces(items.map((item) => [typeof item === 'string' ? Buffer.from(item) : item])));
}

export function itemsOf(bytes: Buffer): Buffer[] {
  const items: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += 4 + bytes.readUInt32BE(at))
    items.push(bytes.subarray(at + 4, at + 4 + bytes.readUInt32BE(at)));
  return items;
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

function encodeStep({ syscall, args, tag = 0, into = 0, ifOpen = 0 }: GuestCall): Buffer {
  const head = Buffer.from(Int32Array.of(SYSCALL[syscall], tag, into, ifOpen).buffer);
  return Buffer.concat([head, list(args.map(encodeArgument))]);
}

export function encodeSteps(steps: readonly GuestCall[]): Buffer {
  return list(steps.map(encodeStep));
}

export function encodeRounds(rounds: readonly (readonly GuestCall[])[]): Buffer {
  return list(rounds.map(encodeSteps));
}

function encodeProgram(program: Program): Buffer {
  const [isBackground, rounds] = 'rounds' in program ? ['1', program.rounds] : ['', [program.steps]];
  return Buffer.concat([words(program.process), list([isBackground]), encodeRounds(rounds)]);
}

function argumentsOf(command: Command): Pieces[] {
  if (command.verb === 'run') return command.programs.map((program) => [encodeProgram(program)]);
  if (command.verb === 'reads') return [];
  if (command.verb === 'copy') return [[Buffer.from(command.file)]];
  const { blockSize, isBlank, changes, logsWrites, latenciesMicros } = command;
  const blocks = [...changes].flatMap(([block, { bytes }]) =>
    isZero(bytes) ? [words(block, 0)] : [words(block, bytes.length), bytes],
  );
  return [[words(blockSize, Number(isBlank), Number(logsWrites))], [words(...latenciesMicros)], blocks];
}

export function encodeRequest(commands: readonly Command[]): Pieces {
  const encoded = commands.map((command) => listOfPieces([[Buffer.from(command.verb)], ...argumentsOf(command)]));
  return listOfPieces([listOfPieces(encoded)]);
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
    else if (letter === 'M') entries.push({ kind: 'lines', bytes });
    else if (letter === 'C') entries.push({ kind: 'changes', paths: itemsOf(bytes).map(String) });
    else if (letter === 'R') {
      const blocks = Array.from({ length: bytes.length / 4 }, (_, nth) => bytes.readUInt32BE(4 * nth));
      entries.push({ kind: 'reads', blocks });
    } else {
      invariant(letter === 'W' || letter === 'U', "the guest's log is garbled");
      entries.push({ kind: 'write', request: tag, block: value, fua: letter === 'U', bytes });
    }
  }
  return entries;
}
