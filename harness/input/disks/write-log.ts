/** Reads the log device of Linux's dm-log-writes. Integers are little-endian. */
import { InputError } from '../../../engine/sim/errors.ts';
import { grouped } from '../../../reports/plain-text.ts';
import { BinaryFile } from './binary-file.ts';
import { refusalOf } from './conversion.ts';
import { bytesIn } from './partition.ts';
import { identify } from './signatures.ts';

const MAX_LOG_ENTRIES = 2_000_000;

/** The mark that the kernel logs last, when the dm device is removed. */
export const END_MARK = 'dm-log-writes-end';

const MAGIC = 0x6a736677736872n;
const HEADER = { magic: 0, version: 8, entries: 16, sectorBytes: 24, bytes: 28 } as const;
/** An entry takes a whole sector. A write's data follows it; a mark's text is inside it. */
const ENTRY = { sector: 0, sectors: 8, flags: 16, textBytes: 24, text: 32 } as const;
const FLAG = { flush: 1, fua: 2, discard: 4, mark: 8, metadata: 16 } as const;
const KNOWN_FLAGS = 31;
const MIN_SECTOR_BYTES = 512;
const MAX_SECTOR_BYTES = 64 * 1024;

export type LogEntry = { readonly index: number } & (
  | { readonly kind: 'mark'; readonly text: string }
  | {
      /** A flush by itself is a write of no bytes. */
      readonly kind: 'write' | 'discard';
      /** Comes before the entry's own data. */
      readonly flush: boolean;
      readonly fua: boolean;
      /** In bytes, on the logged device. */
      readonly start: number;
      readonly length: number;
      /** Where a write's data is in the log. */
      readonly dataAt: number;
    }
);

export function openWriteLog(path: string): Promise<BinaryFile> {
  return BinaryFile.open(path, (head, origin) => {
    const format = identify(bytesIn(head));
    const isLog = head.length >= HEADER.bytes && head.readBigUInt64LE(HEADER.magic) === MAGIC;
    if (!isLog && format !== undefined && 'recipe' in format) throw refusalOf(format, origin);
    parseHeader(path, head);
  });
}

function parseHeader(path: string, head: Buffer): { count: number; sectorBytes: number } {
  if (head.length === 0) throw new InputError(`${path} is empty.`);
  if (head.length < HEADER.bytes || head.readBigUInt64LE(HEADER.magic) !== MAGIC)
    throw new InputError(`${path} is not a dm-log-writes log: it does not begin with that format's magic number.`);
  const version = head.readBigUInt64LE(HEADER.version);
  if (version !== 1n) throw new InputError(`${path} is a dm-log-writes log of version ${version}. Only 1 is known.`);
  const sectorBytes = head.readUInt32LE(HEADER.sectorBytes);
  if (sectorBytes < MIN_SECTOR_BYTES || sectorBytes > MAX_SECTOR_BYTES || (sectorBytes & (sectorBytes - 1)) !== 0)
    throw new InputError(`${path} claims a sector size of ${sectorBytes} bytes, which no device has.`);
  const count = head.readBigUInt64LE(HEADER.entries);
  if (count > MAX_LOG_ENTRIES)
    throw new InputError(`${path} claims ${grouped(count)} entries, above the limit of ${grouped(MAX_LOG_ENTRIES)}.`);
  return { count: Number(count), sectorBytes };
}

/** The entries that the header counts. What follows them is the rest of the log device. */
export function* logEntries(log: BinaryFile): Generator<LogEntry> {
  const { count, sectorBytes } = parseHeader(log.path, log.read(0, HEADER.bytes));
  const sector = Buffer.alloc(sectorBytes);
  const field = (at: number): number => Number(sector.readBigUInt64LE(at));
  for (let index = 0, at = sectorBytes; index < count; index++) {
    const bad = (what: string): InputError => new InputError(`${log.path}: entry ${index} of ${count} ${what}.`);
    const cutShort = (): InputError => bad('runs past the end of the file, so the log is cut short or damaged');
    if (at + sectorBytes > log.size) throw cutShort();
    log.readInto(sector, at);
    at += sectorBytes;
    const flags = field(ENTRY.flags);
    const length = field(ENTRY.sectors) * sectorBytes;
    if (flags > KNOWN_FLAGS) throw bad(`has unknown flags (0x${sector.readBigUInt64LE(ENTRY.flags).toString(16)})`);
    if (flags & FLAG.mark) {
      const end = ENTRY.text + field(ENTRY.textBytes);
      if (length > 0 || end > sectorBytes) throw bad('is a mark that does not fit its sector');
      yield { index, kind: 'mark', text: sector.toString('utf8', ENTRY.text, end).split('\0')[0] };
      continue;
    }
    // The kernel logs no such request. It is what the unwritten part of a log device looks like.
    if (flags === 0 && length === 0) throw bad('is blank, so the log is cut short or damaged');
    const kind = flags & FLAG.discard ? 'discard' : 'write';
    const dataAt = at;
    if (kind === 'write') at += length;
    if (at > log.size) throw cutShort();
    const start = length === 0 ? 0 : field(ENTRY.sector) * sectorBytes;
    yield { index, kind, flush: (flags & FLAG.flush) !== 0, fua: (flags & FLAG.fua) !== 0, start, length, dataAt };
  }
}
