/** Reads the arguments of node:fs. Node itself has validated them by now: see `validate` in dispatch.ts. */
import { constants } from 'node:fs';
import type { OpenFlag } from '../../engine/fs/calls.ts';
import { unsupported } from './errors.ts';

export type Mode = number | string;
export type Flags = number | string;
export type Time = number | string | Date;
export type Position = number | bigint | null | undefined;

/** The options of all operations. */
export interface Options {
  readonly encoding?: BufferEncoding | 'buffer' | null;
  readonly flag?: Flags;
  readonly mode?: Mode;
  readonly flush?: boolean;
  readonly signal?: AbortSignal;
  readonly bigint?: boolean;
  readonly throwIfNoEntry?: boolean;
  readonly recursive?: boolean;
  readonly force?: boolean;
  readonly withFileTypes?: boolean;
}

export type OptionsOrEncoding = Options | BufferEncoding | 'buffer' | null | undefined;

export function optionsOf(given: OptionsOrEncoding): Options {
  return typeof given === 'string' ? { encoding: given } : (given ?? {});
}

export function modeOf(mode: Mode): number {
  return (typeof mode === 'string' ? Number.parseInt(mode, 8) : mode) & 0o7777;
}

export function encodeName(name: string, { encoding }: Options): string | Buffer {
  return encoding === 'buffer' ? Buffer.from(name) : Buffer.from(name).toString(encoding || 'utf8');
}

/** The same memory. */
export function bytesOf(view: ArrayBufferView): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
}

export function dataOf(data: string | ArrayBufferView, encoding: unknown): Uint8Array {
  if (typeof data !== 'string') return bytesOf(data);
  return Buffer.from(data, typeof encoding === 'string' && Buffer.isEncoding(encoding) ? encoding : 'utf8');
}

/** Undefined for the descriptor's own position. */
export function offsetOf(position: Position): number | undefined {
  const offset = typeof position === 'bigint' ? Number(position) : position;
  return Number.isSafeInteger(offset) && (offset as number) >= 0 ? (offset as number) : undefined;
}

export function secondsOf(time: Time): number {
  if (typeof time === 'object') return time.getTime() / 1000;
  return typeof time === 'number' && time < 0 ? Date.now() / 1000 : Number(time);
}

/** O_SYNC holds O_DSYNC's bit, so it comes first. */
const BIT_FLAGS = [
  'O_WRONLY',
  'O_RDWR',
  'O_CREAT',
  'O_EXCL',
  'O_TRUNC',
  'O_APPEND',
  'O_SYNC',
  'O_DSYNC',
  'O_DIRECTORY',
  'O_NOFOLLOW',
] as const;
const LINUX_CLOSE_ON_EXEC = 0o2000000;
const WITHOUT_EFFECT = constants.O_NOCTTY | constants.O_NONBLOCK | constants.O_NOATIME | LINUX_CLOSE_ON_EXEC;

export function flagsOf(given: Flags): OpenFlag[] {
  const flags: OpenFlag[] = [];
  if (typeof given === 'string') {
    if (given.includes('+')) flags.push('O_RDWR');
    else if (!given.includes('r')) flags.push('O_WRONLY');
    if (given.includes('w')) flags.push('O_CREAT', 'O_TRUNC');
    if (given.includes('a')) flags.push('O_CREAT', 'O_APPEND');
    if (given.includes('x')) flags.push('O_EXCL');
    if (given.includes('s')) flags.push('O_SYNC');
    return flags;
  }
  let bits = given & ~WITHOUT_EFFECT;
  for (const flag of BIT_FLAGS) {
    if ((bits & constants[flag]) !== constants[flag]) continue;
    flags.push(flag);
    bits &= ~constants[flag];
  }
  if (bits & constants.O_DIRECT) throw unsupported('open with O_DIRECT');
  if (bits !== 0) throw unsupported(`open with the flag 0o${bits.toString(8)}`);
  return flags;
}
