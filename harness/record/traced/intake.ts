/**
 * Sees each call as it enters the log, while the program still runs. It counts the bytes that go to the disk under test, so
 * that a program which writes too much can be stopped, and it keeps the log from holding all that was ever written:
 *
 *   to the disk under test, or as marks   kept, at first in memory and then in a scratch file
 *   to a file outside                     kept likewise up to a bound, since the file may yet be moved in
 *   to a pipe, a socket or a device       dropped
 */
import { appendFileSync, fstatSync, readSync, statfsSync } from 'node:fs';
import { isNoFile, MOST_BYTES } from '../program/program.ts';
import { asSharedZeros } from '../program/zeros.ts';
import { isWithin, realStat } from './paths.ts';
import type { ScratchFile } from './scratch.ts';
import type { Argument, Syscall } from './strace-log.ts';

export const MOST_OUTSIDE_MEBIBYTES = 256;
const MOST_BYTES_IN_MEMORY = 64 * 2 ** 20;
/** The scratch file shares its disk with the program, and must not be what fills it. */
const LEAST_FREE_BYTES = 4 * MOST_BYTES;

export interface Destinations {
  readonly dir: string;
  /** Marks are written to this file. */
  readonly channel: string;
  /** Turns a path that leads through a bind mount into the folder's own path. */
  readonly unbind: (path: string) => string;
  /** This empty file takes the data that memory has no room for. */
  readonly overflow: ScratchFile;
}

export class Intake {
  /** Calls have written this many bytes to the disk under test. */
  writtenBytes = 0;
  private outsideBytes = 0;
  private bytesInMemory = 0;
  /** Says of each path on the disk under test whether it was a named pipe when it was last seen. */
  private readonly pipes = new Map<string, boolean>();

  constructor(private readonly destinations: Destinations) {}

  /** Returns the call as the log is to keep it. */
  take(call: Syscall): Syscall {
    const { name, row, args } = call;
    const isWrite = row?.program === 'write';
    if (!(isWrite || name.startsWith('send')) || !args[1]?.strings.length) return call;
    const data = isWrite && this.admits(call) ? this.keep(args[1]) : { ...args[1], strings: [] };
    return { ...call, args: args.with(1, data) };
  }

  /** Counts a write, and says whether its data is kept. */
  private admits({ args, value }: Syscall): boolean {
    const { dir, channel, unbind } = this.destinations;
    const [shown, count] = [args[0].path ?? '', value > 0 ? value : 0];
    if (shown === channel || /^\/proc\/\d+\/[ug]id_map$/.test(shown)) return true;
    const path = unbind(shown);
    if (isWithin(path, dir) && !this.isPipe(path)) this.writtenBytes += count;
    else if (isNoFile(path) || this.outsideBytes + count > MOST_OUTSIDE_MEBIBYTES * 2 ** 20) return false;
    else this.outsideBytes += count;
    return true;
  }

  private isPipe(path: string): boolean {
    const known = this.pipes.get(path);
    const isPipe = known !== false && (realStat(path)?.isFIFO() ?? known === true);
    this.pipes.set(path, isPipe);
    return isPipe;
  }

  private keep(data: Argument): Argument {
    const bytes = data.strings.length === 1 ? data.strings[0] : Buffer.concat(data.strings);
    const zeros = asSharedZeros(bytes);
    if (zeros !== undefined) return { ...data, strings: [zeros] };
    this.bytesInMemory += bytes.length;
    const { overflow } = this.destinations;
    const position = this.bytesInMemory > MOST_BYTES_IN_MEMORY ? append(overflow, bytes) : undefined;
    return position === undefined ? data : storedAt(overflow, position, bytes.length, data.text);
  }
}

/** Returns where the bytes lie in the file, or undefined if its disk has no room to spare. */
function append({ path, fd }: ScratchFile, bytes: Buffer): number | undefined {
  try {
    const [{ bavail, bsize }, { size }] = [statfsSync(path), fstatSync(fd)];
    if (bavail * bsize < LEAST_FREE_BYTES) return undefined;
    appendFileSync(fd, bytes);
    return size;
  } catch {
    return undefined;
  }
}

/** Returns an argument that reads its bytes back when they are first asked for. */
function storedAt({ fd }: ScratchFile, position: number, length: number, text: string): Argument {
  let strings: Buffer[] | undefined;
  return {
    text,
    path: undefined,
    isRemoved: false,
    get strings() {
      if (strings !== undefined) return strings;
      const bytes = Buffer.allocUnsafe(length);
      strings = [bytes.subarray(0, readSync(fd, bytes, 0, length, position))];
      return strings;
    },
  };
}
