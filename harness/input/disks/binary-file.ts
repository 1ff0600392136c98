/** Random access to a large input, gzipped or not, without holding it in memory. */
import { closeSync, createReadStream, fstatSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { isZero } from '../../../engine/disk/block.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { withFile } from '../file-error.ts';
import { SIGNATURE_BYTES } from './signatures.ts';

const MAX_UNPACKED_GIB = 8;
export const MAX_UNPACKED_BYTES = MAX_UNPACKED_GIB * 2 ** 30;

const HEAD_BYTES = SIGNATURE_BYTES;
const PIECE_BYTES = 64 * 1024;
const GZIP_MAGIC = Buffer.from([0x1f, 0x8b, 0x08]);
const DESCRIPTOR_PATH = /^\/(dev\/(stdin$|fd\/)|proc\/self\/)/;

/** Where an input's bytes come from. */
export interface Origin {
  readonly path: string;
  /** The file is gzipped, and the bytes are what it unpacks to. */
  readonly isPacked: boolean;
  /** A pipe or the like, which no other command can read again by this path. */
  readonly isStream: boolean;
}

/** Sees enough of the start for any signature, or all if there is less, and throws if the rest is not worth unpacking. */
export type HeadCheck = (head: Buffer, origin: Origin) => void;

export class BinaryFile {
  private constructor(
    readonly origin: Origin,
    private readonly fd: number,
    readonly size: number,
  ) {}

  get path(): string {
    return this.origin.path;
  }

  /** Gzip is recognised by content. It is unpacked, as a pipe is copied, into a sparse file that has no name. */
  static async open(path: string, checkHead: HeadCheck): Promise<BinaryFile> {
    const fd = withFile('read', path, () => openSync(path, 'r'));
    let isHandedOn = false;
    try {
      const stats = fstatSync(fd);
      const head = Buffer.alloc(HEAD_BYTES);
      const start = head.subarray(0, fill(path, fd, head, null));
      const isPacked = start.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC);
      const isStream = !(stats.isFile() || stats.isBlockDevice()) || DESCRIPTOR_PATH.test(path);
      const origin = { path, isPacked, isStream };
      if (!isPacked) checkHead(start, origin);
      isHandedOn = true;
      if (!isPacked && stats.isFile()) return new BinaryFile(origin, fd, stats.size);
      if (!isPacked && stats.isBlockDevice()) return new BinaryFile(origin, fd, deviceSize(path, fd));
      const stored = Readable.from(startingWith(start, createReadStream('', { fd })));
      if (!isPacked) return await BinaryFile.spool(origin, stored, () => {});
      // The pipeline hands any error on to the reader of its last stream.
      const unpacked = pipeline(stored, createGunzip({ chunkSize: 16 * PIECE_BYTES }), () => {});
      return await BinaryFile.spool(origin, unpacked, checkHead);
    } finally {
      if (!isHandedOn) closeSync(fd);
    }
  }

  private static async spool(origin: Origin, chunks: AsyncIterable<Buffer>, checkHead: HeadCheck): Promise<BinaryFile> {
    const { path } = origin;
    const fd = namelessFile();
    let head = Buffer.alloc(0);
    let size = 0;
    try {
      for await (const chunk of chunks) {
        if (size < HEAD_BYTES) {
          head = Buffer.concat([head, chunk.subarray(0, HEAD_BYTES - size)]);
          if (head.length === HEAD_BYTES) checkHead(head, origin);
        }
        if (size + chunk.length > MAX_UNPACKED_BYTES) throw tooLargeToUnpack(path);
        writeSparsely(fd, chunk, size);
        size += chunk.length;
      }
      if (size < HEAD_BYTES) checkHead(head, origin);
      return new BinaryFile(origin, fd, size);
    } catch (error) {
      closeSync(fd);
      const { code, message } = error as NodeJS.ErrnoException;
      if (code?.startsWith('Z_')) throw new InputError(`${path} is a damaged or cut-off gzip file: ${message}.`);
      return withFile('read', path, () => {
        throw error;
      });
    }
  }

  /** Fills `bytes` from `position` on. What lies past the end reads as zeros. */
  readInto(bytes: Uint8Array, position: number): void {
    bytes.fill(0, fill(this.path, this.fd, bytes, position));
  }

  read(position: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    this.readInto(bytes, position);
    return bytes;
  }

  close(): void {
    closeSync(this.fd);
  }
}

export function tooLargeToUnpack(path: string): InputError {
  return new InputError(
    `${path} unpacks to more than the limit of ${MAX_UNPACKED_GIB} GiB. Unpack it to a file first: those have no limit.`,
  );
}

async function* startingWith(start: Buffer, rest: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield start;
  yield* rest;
}

/** Returns how many bytes there were. A null position reads on from the last read. */
function fill(path: string, fd: number, bytes: Uint8Array, position: number | null): number {
  return withFile('read', path, () => {
    let done = 0;
    for (let count = 1; count > 0 && done < bytes.length; done += count)
      count = readSync(fd, bytes, done, bytes.length - done, position === null ? null : position + done);
    return done;
  });
}

/** stat gives none for a block device, so this finds the last byte that can be read. */
function deviceSize(path: string, fd: number): number {
  const byte = new Uint8Array(1);
  let size = 0;
  for (let step = 2 ** 50; step >= 1; step /= 2) if (fill(path, fd, byte, size + step - 1) === 1) size += step;
  return size;
}

/** It vanishes with the process, however that ends. */
function namelessFile(): number {
  return withFile('write', `a temporary file in ${tmpdir()}`, () => {
    const folder = mkdtempSync(join(tmpdir(), 'powercut-'));
    try {
      return openSync(join(folder, 'unpacked'), 'w+');
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  });
}

function writeSparsely(fd: number, chunk: Buffer, position: number): void {
  withFile('write', `a temporary file in ${tmpdir()}`, () => {
    for (let at = 0; at < chunk.length; ) {
      const piece = chunk.subarray(at, at + PIECE_BYTES);
      at += isZero(piece) ? piece.length : writeSync(fd, piece, 0, piece.length, position + at);
    }
  });
}
