/** Opening, reading and writing files, with the system calls that libuv and Node's binding make. */
import { MAX_EXT3_FILE_BYTES } from '../../engine/fs/calls.ts';
import { bytesOf, type Flags, flagsOf, type Position } from './arguments.ts';
import type { Target } from './attributes.ts';
import { attempt, systemError } from './errors.ts';
import { type Steps, state } from './kernel.ts';
import type { BridgePath } from './places.ts';
import { writesAtBigint } from './probes.ts';

/** IOV_MAX: the most buffers that one readv or writev takes. */
const MOST_BUFFERS = 1024;

export function* open({ path, shown }: BridgePath, flags: Flags, mode: number): Steps<number> {
  const fd = state.nextDescriptor++;
  yield* attempt({ op: 'open', path, fd, flags: flagsOf(flags), mode: mode & 0o7777 & ~state.umask }, 'open', shown);
  return fd;
}

export function* close(fd: number): Steps {
  yield* attempt({ op: 'close', fd }, 'close');
}

export function* sync(op: 'fsync' | 'fdatasync', fd: number): Steps {
  yield* attempt({ op, fd }, op);
}

export function* truncate(fd: number, size: number): Steps {
  yield* attempt({ op: 'ftruncate', fd, size }, 'ftruncate');
}

/** Undefined for the descriptor's own position, which is what the binding makes of anything but a whole number. */
function offsetOf(position: Position): number | undefined {
  const offset = typeof position === 'bigint' && writesAtBigint() ? Number(position) : position;
  return Number.isSafeInteger(offset) && (offset as number) >= 0 ? Math.abs(offset as number) : undefined;
}

export function* readBytes(fd: number, length: number, offset?: number): Steps<Uint8Array> {
  const call =
    offset === undefined ? { op: 'read' as const, fd, length } : { op: 'pread' as const, fd, offset, length };
  return (yield* attempt<'data'>(call, 'read')).data;
}

/** Unlike the other calls, it takes a bigint for a position in every release. */
export function* read(
  fd: number,
  buffer: ArrayBufferView,
  start: number,
  length: number,
  position: number | bigint,
): Steps<number> {
  const offset = offsetOf(Math.min(Number(position), Number.MAX_SAFE_INTEGER));
  const data = yield* readBytes(fd, length, offset);
  bytesOf(buffer).set(data, start);
  return data.length;
}

export function* readv(fd: number, given: readonly ArrayBufferView[], position: Position): Steps<number> {
  if (given.length === 0) throw systemError('EINVAL', 'read');
  const buffers = given.slice(0, MOST_BUFFERS);
  const length = buffers.reduce((sum, buffer) => sum + buffer.byteLength, 0);
  const data = yield* readBytes(fd, length, offsetOf(position));
  let done = 0;
  for (const buffer of buffers) {
    bytesOf(buffer).set(data.subarray(done, done + buffer.byteLength));
    done += buffer.byteLength;
  }
  return data.length;
}

/** What is left of the buffers after `count` bytes. */
function after(buffers: readonly Uint8Array[], count: number): Uint8Array[] {
  let [at, left] = [0, count];
  while (left > 0 && buffers[at].length <= left) left -= buffers[at++].length;
  return left === 0 ? buffers.slice(at) : [buffers[at].subarray(left), ...buffers.slice(at + 1)];
}

/** As libuv does, it goes on after a short write, and reports an error only if nothing was written before it. */
export function* write(fd: number, buffers: readonly ArrayBufferView[], position?: Position): Steps<number> {
  const start = offsetOf(position);
  let total = 0;
  for (let rest = buffers.map(bytesOf); rest.length > 0; ) {
    const pieces = rest.slice(0, MOST_BUFFERS);
    const result = yield {
      ...(start === undefined ? { op: 'write', fd } : { op: 'pwrite', fd, offset: start + total }),
      // The buffers are read when the call takes effect.
      get data() {
        return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
      },
    };
    if (result.kind === 'error' && total === 0) throw systemError(result.errno, 'write');
    if (result.kind !== 'written' || result.count === 0) break;
    total += result.count;
    rest = after(rest, result.count);
  }
  return total;
}

export function* writeAll(fd: number, data: Uint8Array): Steps {
  for (let done = 0; done < data.length; ) done += yield* write(fd, [data.subarray(done)]);
}

/** A descriptor is used as it is. A path is opened, and closed afterwards. */
export function* using<Value>(
  target: Target,
  flags: Flags,
  mode: number,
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

export function* readWhole(target: Target, flags: Flags, encoding?: BufferEncoding | null): Steps<string | Buffer> {
  const data = yield* using(target, flags, 0o666, (fd) => readBytes(fd, MAX_EXT3_FILE_BYTES));
  const buffer = Buffer.from(data.buffer, data.byteOffset, data.length);
  return encoding ? buffer.toString(encoding) : buffer;
}

/** The binding's shortcuts for writeFile. None of them syncs. */
export function writeWhole(target: Target, data: Uint8Array, flags: Flags, mode: number): Steps {
  return using(target, flags, mode, (fd) => writeAll(fd, data));
}
