/** The unit of every on-disk layout: one version of one block, and the integers inside it. */

/** A number that the compiler keeps apart from numbers of other units. */
export type Unit<Name extends string> = number & { readonly unit?: Name };

/** A block's address on the device. */
export type BlockNumber = Unit<'block number'>;

export const SECTOR_BYTES = 512;

const SLAB_BYTES = 64 * 1024;
let slab = new ArrayBuffer(SLAB_BYTES);
let slabUsed = 0;

/** Zeroed, 4-byte aligned bytes cut from a slab, which is many times cheaper than a typed array of their own. */
export function allocateBytes(length: number): Uint8Array {
  if (length > SLAB_BYTES / 4) return new Uint8Array(length);
  if (slabUsed + length > SLAB_BYTES) {
    slab = new ArrayBuffer(SLAB_BYTES);
    slabUsed = 0;
  }
  const bytes = new Uint8Array(slab, slabUsed, length);
  slabUsed += (length + 3) & ~3;
  return bytes;
}

interface Parsed {
  readonly parser: unknown;
  readonly value: unknown;
  readonly next: Parsed | undefined;
}

/** One version of a block. Once shared it never changes, so its identity stands for its content. */
export class Block {
  private parsed: Parsed | undefined = undefined;

  constructor(readonly bytes: Uint8Array) {}

  static zeroed(size: number): Block {
    return new Block(allocateBytes(size));
  }

  /** A private copy, which its maker may change until it shares it. */
  copy(): Block {
    const bytes = allocateBytes(this.bytes.length);
    bytes.set(this.bytes);
    return new Block(bytes);
  }

  /** Runs a pure parser once for this version. The parser is the cache key, so it must be long-lived. */
  parse<T>(parser: (bytes: Uint8Array) => T): T {
    for (let entry = this.parsed; entry !== undefined; entry = entry.next) {
      if (entry.parser === parser) return entry.value as T;
    }
    const value = parser(this.bytes);
    this.parsed = { parser, value, next: this.parsed };
    return value;
  }
}

/** Copies whole blocks that lie in a row. */
export function splitIntoBlocks(bytes: Uint8Array, blockSize: number): Block[] {
  const aligned = new Uint8Array(bytes);
  const blockAt = (_: unknown, at: number): Block => new Block(aligned.subarray(at * blockSize, (at + 1) * blockSize));
  return Array.from({ length: bytes.length / blockSize }, blockAt);
}

/** A block whose bytes belong to somebody else, so that it has to be copied before any change. */
export class BorrowedBlock extends Block {}

export interface BlockReader {
  readonly blockSize: number;
  readonly blockCount: number;
  /** `block` must be below `blockCount`. */
  read(block: BlockNumber): Block;
}

export function sameBytes(left: Uint8Array, right: Uint8Array, start = 0, end = left.length): boolean {
  if (start === 0 && end === left.length && end === right.length) return Buffer.compare(left, right) === 0;
  // Buffer's method takes the range as numbers, and so spares two views.
  if (end - start > 48 && end <= left.length && end <= right.length)
    return Buffer.prototype.compare.call(left, right, start, end, start, end) === 0;
  for (let at = start; at < end; at++) if (left[at] !== right[at]) return false;
  return true;
}

const ZEROS = new Uint8Array(64 * 1024);

/** For at most 64 KiB, the largest block. */
export function isZero(bytes: Uint8Array, start = 0, end = bytes.length): boolean {
  return start >= end || (bytes[start] === 0 && sameBytes(bytes, ZEROS, start, end));
}

export function getLe16(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8);
}

export function getLe32(bytes: Uint8Array, at: number): number {
  return (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >>> 0;
}

export function getBe16(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 8) | bytes[at + 1];
}

export function getBe32(bytes: Uint8Array, at: number): number {
  return ((bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3]) >>> 0;
}

/** A 64-bit number. Multiplying even a zero would give a float, and V8 then boxes every field that the sum reaches. */
export function joinHalves(low: number, high: number): number {
  return high === 0 ? low : low + high * 2 ** 32;
}

export function setLe16(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >>> 8;
}

export function setLe32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >>> 8;
  bytes[at + 2] = value >>> 16;
  bytes[at + 3] = value >>> 24;
}

export function setBe32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 24;
  bytes[at + 1] = value >>> 16;
  bytes[at + 2] = value >>> 8;
  bytes[at + 3] = value;
}

export function getBit(bytes: Uint8Array, bit: number): boolean {
  return (bytes[bit >>> 3] & (1 << (bit & 7))) !== 0;
}

export function setBit(bytes: Uint8Array, bit: number, value: boolean): void {
  if (value) bytes[bit >>> 3] |= 1 << (bit & 7);
  else bytes[bit >>> 3] &= ~(1 << (bit & 7));
}
