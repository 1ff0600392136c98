// The fixtures recorded from Linux, and dm-log-writes logs taken apart and put together again.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { FOUND } from '../../../testing/needs.ts';

export const fixture = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));
export const unpacked = (name) => gunzipSync(readFileSync(fixture(name)));

export const [FLUSH, FUA, DISCARD, MARK] = [1, 2, 4, 8];

/** Each entry has `flags`, and `text`, or `start` in bytes with `data` or a discard's `length`. */
export function entriesOf(log) {
  const sectorBytes = log.readUInt32LE(24);
  let at = sectorBytes;
  return Array.from({ length: log.readUInt32LE(16) }, () => {
    const [sector, sectors, flags, textBytes] = [0, 8, 16, 24].map((field) => log.readUInt32LE(at + field));
    const text = log.toString('utf8', at + 32, at + 32 + textBytes);
    const data = log.subarray(at + sectorBytes, at + sectorBytes * (1 + sectors));
    at += sectorBytes + data.length;
    return flags & MARK ? { flags, text } : { flags, start: sector * sectorBytes, data };
  });
}

export function logOf(entries, sectorBytes = 512) {
  const head = Buffer.alloc(sectorBytes);
  head.writeBigUInt64LE(0x6a736677736872n);
  head.writeUInt32LE(1, 8);
  head.writeUInt32LE(entries.length, 16);
  head.writeUInt32LE(sectorBytes, 24);
  const pieces = entries.flatMap(
    ({ flags = 0, start = 0, data = Buffer.alloc(0), length = data.length, text = '' }) => {
      const sector = Buffer.alloc(sectorBytes);
      for (const [field, value] of [start / sectorBytes, length / sectorBytes, flags, sector.write(text, 32)].entries())
        sector.writeBigUInt64LE(BigInt(value), 8 * field);
      return [sector, data];
    },
  );
  return Buffer.concat([head, ...pieces]);
}

/** Runs one of e2fsprogs' programs. */
export function e2fsprogs(program, args, input?) {
  return spawnSync(join(dirname(FOUND.e2fsprogs), program), args, { input, encoding: 'utf8' });
}
