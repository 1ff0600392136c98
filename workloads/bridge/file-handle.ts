/** The FileHandle of fs.promises, and the writes that take iterables. */
import { EventEmitter } from 'node:events';
import fs, { type ReadStream, type WriteStream } from 'node:fs';
import { createRequire } from 'node:module';
import { dataOf, type OptionsOrEncoding, optionsOf } from './arguments.ts';
import type { Target } from './attributes.ts';
import { close, open, sync, writeAll } from './contents.ts';
import { sourceOf, stepsOf, validate } from './dispatch.ts';
import { throwIfAborted } from './errors.ts';
import { OPERATIONS } from './operations.ts';
import { runPromise } from './queue.ts';

const builtin = createRequire(import.meta.url);
const DEFAULT_READ_BYTES = 16 * 1024;

type Chunks = AsyncIterable<string | ArrayBufferView>;

/** The asynchronous reads may leave out the buffer, or give it among the options. This gives readSync's arguments. */
export function withReadBuffer([first, ...rest]: readonly unknown[]): unknown[] {
  if (ArrayBuffer.isView(first)) {
    if (typeof rest[0] === 'object' && rest[0] !== null) return [first, rest[0]];
    const offset = (rest[0] ?? 0) as number;
    return [first, offset, rest[1] ?? first.byteLength - offset, rest[2] ?? null];
  }
  if (typeof first !== 'object' && first !== undefined) return [first, ...rest];
  const options = (first ?? {}) as { buffer?: unknown };
  return [options.buffer ?? Buffer.alloc(DEFAULT_READ_BYTES), options];
}

function isChunked(data: unknown): data is Chunks {
  if (typeof data !== 'object' || data === null || ArrayBuffer.isView(data)) return false;
  return Symbol.asyncIterator in data || Symbol.iterator in data;
}

/** The promise form of an operation, on arguments that lead to the simulated disk. */
export async function promised(name: string, args: readonly unknown[], operation = OPERATIONS[name]): Promise<unknown> {
  const [target, data, options] = args;
  if ((name === 'writeFile' || name === 'appendFile') && isChunked(data)) {
    validate(name, operation, [target, '', options]);
    return writeChunks(target as Target, data, options as OptionsOrEncoding, name === 'writeFile' ? 'w' : 'a');
  }
  validate(name, operation, args);
  const value = await runPromise(stepsOf(operation, 'promise', args), sourceOf(args));
  return name === 'open' ? new FileHandle(value as number) : value;
}

async function writeChunks(target: Target, chunks: Chunks, given: OptionsOrEncoding, flags: string): Promise<void> {
  const { flag, mode, encoding, flush, signal } = optionsOf(given);
  const source = sourceOf([target]);
  throwIfAborted(signal);
  const fd = typeof target === 'number' ? target : await runPromise(open(target, flag || flags, mode), source);
  try {
    for await (const chunk of chunks) {
      throwIfAborted(signal);
      const data =
        typeof chunk === 'string' || ArrayBuffer.isView(chunk) ? dataOf(chunk, encoding) : Buffer.from(chunk);
      await runPromise(writeAll(fd, data), source);
    }
    if (flush) await runPromise(sync('fsync', fd), source);
  } finally {
    if (fd !== target) await runPromise(close(fd), source);
  }
}

function record(fields: object): object {
  return Object.assign(Object.create(null), fields);
}

export class FileHandle extends EventEmitter {
  #fd: number;
  readonly #underWay = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined = undefined;

  constructor(fd: number) {
    super();
    this.#fd = fd;
  }

  get fd(): number {
    return this.#fd;
  }

  /** As in Node, it writes where the descriptor is. */
  appendFile(...args: unknown[]): Promise<unknown> {
    return this.#call('writeFile', args);
  }

  writeFile(...args: unknown[]): Promise<unknown> {
    return this.#call('writeFile', args);
  }

  readFile(...args: unknown[]): Promise<unknown> {
    return this.#call('readFile', args);
  }

  chmod(...args: unknown[]): Promise<unknown> {
    return this.#call('fchmod', args);
  }

  chown(...args: unknown[]): Promise<unknown> {
    return this.#call('fchown', args);
  }

  utimes(...args: unknown[]): Promise<unknown> {
    return this.#call('futimes', args);
  }

  stat(...args: unknown[]): Promise<unknown> {
    return this.#call('fstat', args);
  }

  truncate(...args: unknown[]): Promise<unknown> {
    return this.#call('ftruncate', args);
  }

  sync(): Promise<unknown> {
    return this.#call('fsync', []);
  }

  datasync(): Promise<unknown> {
    return this.#call('fdatasync', []);
  }

  async read(...given: unknown[]): Promise<object> {
    const args = withReadBuffer(given);
    return record({ bytesRead: await this.#call('read', args), buffer: args[0] });
  }

  async readv(...args: unknown[]): Promise<object> {
    return record({ bytesRead: await this.#call('readv', args), buffers: args[0] });
  }

  async write(...args: unknown[]): Promise<object> {
    const isEmpty = this.#fd >= 0 && (args[0] as ArrayBufferView | undefined)?.byteLength === 0;
    return record({ bytesWritten: isEmpty ? 0 : await this.#call('write', args), buffer: args[0] });
  }

  async writev(...args: unknown[]): Promise<object> {
    return record({ bytesWritten: await this.#call('writev', args), buffers: args[0] });
  }

  createReadStream(options?: object): ReadStream {
    return fs.createReadStream('', { ...options, fd: this as never });
  }

  createWriteStream(options?: object): WriteStream {
    return fs.createWriteStream('', { ...options, fd: this as never });
  }

  readLines(options?: object): object {
    const { createInterface } = builtin('node:readline') as typeof import('node:readline');
    return createInterface({ input: this.createReadStream(options), crlfDelay: Number.POSITIVE_INFINITY });
  }

  readableWebStream(): object {
    const { Readable } = builtin('node:stream') as typeof import('node:stream');
    return Readable.toWeb(this.createReadStream({ autoClose: false }));
  }

  /** Waits for the calls that are under way. */
  close = (): Promise<void> => {
    if (this.#closing !== undefined) return this.#closing;
    const source = sourceOf([this.#fd]);
    const finish = async (): Promise<void> => {
      while (this.#underWay.size > 0) await Promise.allSettled(this.#underWay);
      const fd = this.#fd;
      this.#fd = -1;
      await runPromise(close(fd), source);
    };
    this.#closing = finish();
    this.emit('close');
    return this.#closing;
  };

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #call(name: string, args: readonly unknown[]): Promise<unknown> {
    if (this.#fd < 0) throw Object.assign(new Error('file closed'), { code: 'EBADF', syscall: name });
    const promise = promised(name, [this.#fd, ...args]);
    this.#underWay.add(promise);
    try {
      return await promise;
    } finally {
      this.#underWay.delete(promise);
    }
  }
}
