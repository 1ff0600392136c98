/** Reads the arguments of node:fs and of its binding. Node itself has validated them by now. */
import { constants } from 'node:fs';
import type { OpenFlag } from '../../engine/fs/calls.ts';
import { unsupported } from './errors.ts';

export type Flags = number | string;
export type Position = number | bigint | null | undefined;
export type Encoding = BufferEncoding | 'buffer' | null | undefined;

/** The options of the public functions that the bridge replaces. */
export interface Options {
  readonly encoding?: Encoding;
  readonly flag?: Flags;
  readonly mode?: number | string;
  readonly signal?: AbortSignal;
  readonly recursive?: boolean;
}

export function optionsOf(given: unknown): Options {
  return typeof given === 'string' ? { encoding: given as Encoding } : typeof given === 'object' ? (given ?? {}) : {};
}

export function encodeName(name: string, encoding: Encoding): string | Buffer {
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
