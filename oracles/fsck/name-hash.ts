/** The hashes by which an htree sorts names. All arithmetic is modulo 2^32. */
import { HASH_VERSION } from '../../engine/fs/layout.ts';

export type HashVersion = (typeof HASH_VERSION)[keyof typeof HASH_VERSION];

/** What all directories of one file system share. */
export interface HashSettings {
  /** Four words. All zero stands for MD4's initial state. */
  readonly seed: readonly number[];
  /** Whether bytes above 127 count as negative, as they do where C's `char` is signed. */
  readonly signed: boolean;
}

const MD4_INITIAL_STATE = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476];

export function isHashVersion(version: number): version is HashVersion {
  return Object.values<number>(HASH_VERSION).includes(version);
}

/** Always even: the index keeps the lowest bit for itself. */
export function nameHash(name: Uint8Array, version: HashVersion, { seed, signed }: HashSettings): number {
  const letters = signed ? new Int8Array(name.buffer, name.byteOffset, name.length) : name;
  const state = Int32Array.from(seed.some((word) => word !== 0) ? seed : MD4_INITIAL_STATE);
  switch (version) {
    case HASH_VERSION.legacy:
      return (legacyHash(letters) << 1) >>> 0;
    case HASH_VERSION.halfMd4:
      for (const words of piecesOf(letters, 8)) mixHalfMd4(state, words);
      return (state[1] & ~1) >>> 0;
    case HASH_VERSION.tea:
      for (const words of piecesOf(letters, 4)) mixTea(state, words);
      return (state[0] & ~1) >>> 0;
  }
}

type Letters = Int8Array | Uint8Array;

function legacyHash(letters: Letters): number {
  let [older, newer] = [0x37abe8f9, 0x12a3fe2d];
  for (const letter of letters) {
    const sum = (older + (newer ^ (letter * 7152373))) >>> 0;
    [older, newer] = [newer, sum < 2 ** 31 ? sum : sum - (2 ** 31 - 1)];
  }
  return newer;
}

/** Each word starts as four copies of the length that is left, and up to four letters are shifted in from below. */
function* piecesOf(letters: Letters, wordCount: number): Generator<Int32Array> {
  for (let start = 0; start < letters.length; start += 4 * wordCount) {
    const left = letters.length - start;
    const words = new Int32Array(wordCount).fill(left * 0x01010101);
    for (let at = 0; at < Math.min(left, 4 * wordCount); at++)
      words[at >>> 2] = (words[at >>> 2] << 8) + letters[start + at];
    yield words;
  }
}

interface Md4Round {
  readonly combine: (x: number, y: number, z: number) => number;
  readonly constant: number;
  readonly order: readonly number[];
  readonly rotations: readonly number[];
}

/** MD4's three rounds, over eight words instead of sixteen. */
const MD4_ROUNDS: readonly Md4Round[] = [
  {
    combine: (x, y, z) => (x & y) | (~x & z),
    constant: 0,
    order: [0, 1, 2, 3, 4, 5, 6, 7],
    rotations: [3, 7, 11, 19],
  },
  {
    combine: (x, y, z) => (x & y) | (x & z) | (y & z),
    constant: 0x5a827999,
    order: [1, 3, 5, 7, 0, 2, 4, 6],
    rotations: [3, 5, 9, 13],
  },
  {
    combine: (x, y, z) => x ^ y ^ z,
    constant: 0x6ed9eba1,
    order: [3, 7, 2, 6, 1, 5, 0, 4],
    rotations: [3, 9, 11, 15],
  },
];

function mixHalfMd4(state: Int32Array, words: Int32Array): void {
  let [a, b, c, d] = state;
  for (const { combine, constant, order, rotations } of MD4_ROUNDS) {
    for (let step = 0; step < order.length; step++) {
      const sum = (a + combine(b, c, d) + words[order[step]] + constant) | 0;
      const bits = rotations[step % rotations.length];
      [a, b, c, d] = [d, (sum << bits) | (sum >>> (32 - bits)), b, c];
    }
  }
  for (const [index, word] of [a, b, c, d].entries()) state[index] += word;
}

const TEA_CYCLES = 16;
const TEA_DELTA = 0x9e3779b9;

/** Enciphers the first half of the state with the name as the key, and adds the result to it. */
function mixTea(state: Int32Array, key: Int32Array): void {
  let [left, right] = state;
  for (let cycle = 1; cycle <= TEA_CYCLES; cycle++) {
    const sum = Math.imul(cycle, TEA_DELTA);
    left = (left + (((right << 4) + key[0]) ^ (right + sum) ^ ((right >>> 5) + key[1]))) | 0;
    right = (right + (((left << 4) + key[2]) ^ (left + sum) ^ ((left >>> 5) + key[3]))) | 0;
  }
  state[0] += left;
  state[1] += right;
}
