/** The journal's two CRCs. Neither has a final inversion. */
import { createRequire } from 'node:module';
import type { Block } from '../disk/block.ts';

export const CRC_START = 0xffffffff;

type Crc32Library = typeof import('@node-rs/crc32');
let library: Crc32Library | undefined;

const CASTAGNOLI = Int32Array.from({ length: 256 }, (_, byte) => {
  let value = byte;
  for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0x82f63b78 : 0);
  return value;
});
/** Up to here, a table is quicker than a call into the library. */
const FEW_BYTES = 16;

/** CRC32C, for checksums v2 and v3. The native library is loaded on first use: most runs never need it. */
export function crc32c(state: number, bytes: Uint8Array): number {
  if (bytes.length <= FEW_BYTES) {
    let crc = state | 0;
    for (let at = 0; at < bytes.length; at++) crc = (crc >>> 8) ^ CASTAGNOLI[(crc ^ bytes[at]) & 0xff];
    return crc >>> 0;
  }
  library ??= createRequire(import.meta.url)('@node-rs/crc32') as Crc32Library;
  return ~library.crc32c(bytes, ~state >>> 0) >>> 0;
}

const POLYNOMIAL = 0x04c11db7;
const SLICES = 8;

/** Entry `slice * 256 + byte` is the CRC of that byte followed by `slice` zero bytes. */
const TABLE = new Int32Array(SLICES * 256);
for (let byte = 0; byte < 256; byte++) {
  let value = byte << 24;
  for (let bit = 0; bit < 8; bit++) value = value < 0 ? (value << 1) ^ POLYNOMIAL : value << 1;
  TABLE[byte] = value;
}
for (let at = 256; at < TABLE.length; at++) TABLE[at] = (TABLE[at - 256] << 8) ^ TABLE[TABLE[at - 256] >>> 24];

/** CRC-32/MPEG-2, for checksum v1. This is not zlib's CRC: it takes the most significant bit first. */
export function crc32Mpeg(state: number, bytes: Uint8Array): number {
  let crc = state | 0;
  let at = 0;
  for (; at + SLICES <= bytes.length; at += SLICES) {
    crc =
      TABLE[1792 + ((crc >>> 24) ^ bytes[at])] ^
      TABLE[1536 + (((crc >>> 16) & 255) ^ bytes[at + 1])] ^
      TABLE[1280 + (((crc >>> 8) & 255) ^ bytes[at + 2])] ^
      TABLE[1024 + ((crc & 255) ^ bytes[at + 3])] ^
      TABLE[768 + bytes[at + 4]] ^
      TABLE[512 + bytes[at + 5]] ^
      TABLE[256 + bytes[at + 6]] ^
      TABLE[bytes[at + 7]];
  }
  for (; at < bytes.length; at++) crc = (crc << 8) ^ TABLE[(crc >>> 24) ^ bytes[at]];
  return crc >>> 0;
}

const crcFromZero = (bytes: Uint8Array): number => crc32Mpeg(0, bytes) | 0;
const advanceTables = new Map<number, Int32Array>();

/** What each bit of the state becomes after a block of zeros. */
function advanceTable(blockSize: number): Int32Array {
  let table = advanceTables.get(blockSize);
  if (table === undefined) {
    const zeros = new Uint8Array(blockSize);
    table = Int32Array.from({ length: 32 }, (_, bit) => crc32Mpeg(1 << bit, zeros));
    advanceTables.set(blockSize, table);
  }
  return table;
}

/** Checksum v1 over whole blocks. A CRC is linear, so each version's bytes are summed only once. */
export function transactionCrc(blocks: readonly Block[]): number {
  let crc = CRC_START | 0;
  for (const block of blocks) {
    const table = advanceTable(block.bytes.length);
    let next = block.parse(crcFromZero);
    for (let bit = 0; bit < 32; bit++) next ^= table[bit] & -((crc >>> bit) & 1);
    crc = next;
  }
  return crc >>> 0;
}
