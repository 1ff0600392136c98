/** Opening, reading and writing files. Each operation makes the system calls that Node's own would. */
import { constants } from 'node:fs';
import { MAX_EXT3_FILE_BYTES, type OpenFlag } from '../../engine/fs/calls.ts';
import {
  bytesOf,
  dataOf,
  type Flags,
  flagsOf,
  type Mode,
  modeOf,
  type OptionsOrEncoding,
  offsetOf,
  optionsOf,
  type Position,
} from './arguments.ts';
import { statOf, type Target } from './attributes.ts';
import { validate } from './dispatch.ts';
import { attempt, codeOf, systemError, throwIfAborted } from './errors.ts';
import { type Steps, state } from './kernel.ts';
import type { Place } from './places.ts';
import { real } from './real.ts';

export interface Range {
  readonly offset?: number | null;
  readonly length?: number | null;
  readonly position?: Position;
}

export function* open(place: Place, given?: Flags | null, mode?: Mode | null): Steps<number> {
  return yield* openWith(place, flagsOf(given ?? 'r'), modeOf(mode ?? 0o666));
}

function* openWith({ path, shown }: Place, flags: OpenFlag[], mode: number): Steps<number> {
  const fd = state.nextDescriptor++;
  yield* attempt({ op: 'open', path, fd, flags, mode: mode & ~state.umask }, 'open', shown);
  return fd;
}

export function* close(fd: number): Steps {
  yield* attempt({ op: 'close', fd }, 'close');
}

export function* sync(op: 'fsync' | 'fdatasync', fd: number): Steps {
  yield* attempt({ op, fd }, op);
}

function* readBytes(fd: number, length: number, position?: Position): Steps<Uint8Array> {
  const offset = offsetOf(position);
  const call =
    offset === undefined ? { op: 'read' as const, fd, length } : { op: 'pread' as const, fd, offset, length };
  return (yield* attempt<'data'>(call, 'read')).data;
}

function* writeBytes(fd: number, bytes: Uint8Array, position?: Position): Steps<number> {
  const offset = offsetOf(position);
  // A copy: the program may reuse its buffer, which may also be a small part of a large one.
  const data = new Uint8Array(bytes);
  const call = offset === undefined ? { op: 'write' as const, fd, data } : { op: 'pwrite' as const, fd, offset, data };
  return (yield* attempt<'written'>(call, 'write')).count;
}

function rangeOf(offset: Range | number | null | undefined, length?: number | null, position?: Position): Range {
  return typeof offset === 'object' && offset !== null ? offset : { offset, length, position };
}

function partOf(buffer: ArrayBufferView, { offset, length }: Range): Uint8Array {
  const start = offset ?? 0;
  return bytesOf(buffer).subarray(start, typeof length === 'number' ? start + length : undefined);
}

export function* read(
  fd: number,
  buffer: ArrayBufferView,
  offset?: Range | number | null,
  length?: number | null,
  position?: Position,
): Steps<number> {
  const range = rangeOf(offset, length, position);
  const part = partOf(buffer, range);
  if (part.length === 0) return 0;
  const data = yield* readBytes(fd, part.length, range.position);
  part.set(data);
  return data.length;
}

/** For a string, the arguments after it are the position and the encoding. */
export function write(
  fd: number,
  data: string | ArrayBufferView,
  offset?: Range | number | null,
  length?: number | null,
  position?: Position,
): Steps<number> {
  if (typeof data === 'string') return writeBytes(fd, dataOf(data, length), offset as Position);
  const range = rangeOf(offset, length, position);
  return writeBytes(fd, partOf(data, range), range.position);
}

export function* readv(fd: number, buffers: readonly ArrayBufferView[], position?: Position): Steps<number> {
  const length = buffers.reduce((sum, buffer) => sum + buffer.byteLength, 0);
  const data = yield* readBytes(fd, length, position);
  let done = 0;
  for (const buffer of buffers) {
    bytesOf(buffer).set(data.subarray(done, done + buffer.byteLength));
    done += buffer.byteLength;
  }
  return data.length;
}

export function* writev(fd: number, buffers: readonly ArrayBufferView[], position?: Position): Steps<number> {
  return buffers.length === 0 ? 0 : yield* writeBytes(fd, Buffer.concat(buffers.map(bytesOf)), position);
}

/** A descriptor is used as it is. A path is opened, and closed afterwards. */
function* using<Value>(
  target: Target,
  flags: Flags,
  mode: Mode | undefined,
  use: (fd: number) => Steps<Value>,
): Steps<Value> {
  if (typeof target === 'number') return yield* use(target);
  const fd = yield* open(target, flags, mode);
  try {
    return yield* use(fd);
  } finally {
    yield* close(fd);
  }
}

export function* readFile(target: Target, given?: OptionsOrEncoding): Steps<string | Buffer> {
  const { flag, encoding, signal } = optionsOf(given);
  throwIfAborted(signal);
  const data = yield* using(target, flag ?? 'r', undefined, (fd) => readBytes(fd, MAX_EXT3_FILE_BYTES));
  throwIfAborted(signal);
  const buffer = Buffer.from(data.buffer, data.byteOffset, data.length);
  return encoding ? buffer.toString(encoding as BufferEncoding) : buffer;
}

export function* writeAll(fd: number, data: Uint8Array): Steps {
  for (let done = 0; done < data.length; ) done += yield* writeBytes(fd, data.subarray(done));
}

export function* writeFile(
  target: Target,
  data: string | ArrayBufferView,
  given: OptionsOrEncoding,
  defaultFlag: 'w' | 'a',
  /** Whether empty data still makes a call, which can fail. */
  writesNothing: boolean,
): Steps {
  const { flag, mode, encoding, flush, signal } = optionsOf(given);
  throwIfAborted(signal);
  yield* using(target, flag || defaultFlag, mode, function* (fd) {
    throwIfAborted(signal);
    const bytes = dataOf(data, encoding);
    yield* bytes.length === 0 && writesNothing ? writeBytes(fd, bytes) : writeAll(fd, bytes);
    if (flush) yield* sync('fsync', fd);
  });
}

export function truncate(target: Target, length?: number): Steps {
  return using(target, 'r+', undefined, function* (fd) {
    validate('ftruncate', { takes: ['descriptor'] }, [fd, length]);
    yield* attempt({ op: 'ftruncate', fd, size: Math.max(0, length ?? 0) }, 'ftruncate');
  });
}

/** Either side may be on the real disk. */
export function* copyFile(from: Place, to: Place, mode?: number | null): Steps {
  const isExclusive = ((mode ?? 0) & constants.COPYFILE_EXCL) !== 0;
  try {
    if (((mode ?? 0) & constants.COPYFILE_FICLONE_FORCE) !== 0) throw systemError('ENOTSUP', 'copyfile');
    const source = from.isSimulated ? yield* statOf(from, true, 'stat') : real.statSync(from.path);
    const load = function* (): Steps<Uint8Array> {
      return from.isSimulated ? ((yield* readFile(from)) as Buffer) : real.readFileSync(from.path);
    };
    if (!to.isSimulated) {
      real.writeFileSync(to.path, yield* load(), { flag: isExclusive ? 'wx' : 'w' });
      real.chmodSync(to.path, source.mode);
      return;
    }
    const flags: OpenFlag[] = isExclusive ? ['O_WRONLY', 'O_CREAT', 'O_EXCL'] : ['O_WRONLY', 'O_CREAT'];
    const fd = yield* openWith(to, flags, modeOf(source.mode));
    try {
      if ('inode' in source && source.inode === (yield* statOf(fd, true, 'fstat')).inode) return;
      yield* truncate(fd);
      yield { op: 'fsetattr', fd, set: { mode: modeOf(source.mode) } };
      yield* writeAll(fd, yield* load());
    } catch (error) {
      yield { op: 'unlink', path: to.path };
      throw error;
    } finally {
      yield* close(fd);
    }
  } catch (error) {
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    throw systemError(codeOf(error) as string, 'copyfile', from.shown, to.shown);
  }
}
