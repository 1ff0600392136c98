/** The GUID partition table: a header in sector 1 and an array of entries, with a backup of both at the disk's end. */
import { crc32 } from '@node-rs/crc32';
import { isZero } from '../../../engine/disk/block.ts';
import { type BadTable, type Bytes, type Partition, type PartitionTable, SECTOR_SIZES } from './partition.ts';

const MAGIC = 'EFI PART';
const PRIMARY_SECTOR = 1;
const HEADER = {
  headerBytes: 12,
  crc: 16,
  ownSector: 24,
  entriesSector: 72,
  entryCount: 80,
  entryBytes: 84,
  entriesCrc: 88,
  bytes: 92,
} as const;
const ENTRY = { typeBytes: 16, firstSector: 32, lastSector: 40, name: 56, bytes: 128 } as const;
/** The usual array has 16 KiB. */
const MAX_ARRAY_BYTES = 4 * 2 ** 20;

function hasHeader(disk: Bytes, sector: number, sectorBytes: number): boolean {
  const position = sector * sectorBytes;
  return position > 0 && position < disk.size && disk.read(position, MAGIC.length).toString('latin1') === MAGIC;
}

export function hasPrimaryGpt(disk: Bytes): boolean {
  return SECTOR_SIZES.some((sectorBytes) => hasHeader(disk, PRIMARY_SECTOR, sectorBytes));
}

/** `formerLastSector` finds the backup in an image that has grown since it was partitioned. */
export function readGpt(disk: Bytes, formerLastSector = 0): PartitionTable | BadTable {
  // Nothing records the sector size: it shows in where a header lies.
  const copiesAt = (sectorsOf: (sectorBytes: number) => number[]): (Partition[] | BadTable)[] =>
    SECTOR_SIZES.flatMap((sectorBytes) =>
      sectorsOf(sectorBytes)
        .filter((sector) => hasHeader(disk, sector, sectorBytes))
        .map((sector) => readCopy(disk, sector, sectorBytes)),
    );
  const bestOf = (copies: (Partition[] | BadTable)[]): Partition[] | BadTable =>
    copies.find((copy) => Array.isArray(copy)) ?? copies[0] ?? { problem: 'has no header' };

  const primary = bestOf(copiesAt(() => [PRIMARY_SECTOR]));
  if (Array.isArray(primary)) return { scheme: 'GPT', partitions: primary };
  const backup = bestOf(copiesAt((sectorBytes) => [Math.floor(disk.size / sectorBytes) - 1, formerLastSector]));
  if (Array.isArray(backup)) return { scheme: 'GPT', partitions: backup, primaryProblem: primary.problem };
  return { problem: `the primary GPT ${primary.problem}, and the backup ${backup.problem}` };
}

function readCopy(disk: Bytes, sector: number, sectorBytes: number): Partition[] | BadTable {
  const header = disk.read(sector * sectorBytes, sectorBytes);
  const headerBytes = header.readUInt32LE(HEADER.headerBytes);
  if (headerBytes < HEADER.bytes || headerBytes > sectorBytes)
    return { problem: `claims a header of ${headerBytes} bytes` };
  const crc = header.readUInt32LE(HEADER.crc);
  header.writeUInt32LE(0, HEADER.crc);
  if (crc32(header.subarray(0, headerBytes)) !== crc) return { problem: "fails its header's checksum" };
  if (sectorAt(header, HEADER.ownSector) !== sector) return { problem: 'has a header that belongs in another sector' };

  const count = header.readUInt32LE(HEADER.entryCount);
  const entryBytes = header.readUInt32LE(HEADER.entryBytes);
  const start = sectorAt(header, HEADER.entriesSector) * sectorBytes;
  if (entryBytes < ENTRY.bytes || count * entryBytes > MAX_ARRAY_BYTES)
    return { problem: `claims ${count} entries of ${entryBytes} bytes` };
  if (start + count * entryBytes > disk.size) return { problem: 'has its entries beyond the end of the file' };
  const entries = disk.read(start, count * entryBytes);
  if (crc32(entries) !== header.readUInt32LE(HEADER.entriesCrc)) return { problem: "fails its entries' checksum" };

  const partitions: Partition[] = [];
  // An unused entry keeps its number.
  for (let number = 1; number <= count; number++) {
    const entry = entries.subarray((number - 1) * entryBytes);
    if (isZero(entry, 0, ENTRY.typeBytes)) continue;
    const [first, last] = [sectorAt(entry, ENTRY.firstSector), sectorAt(entry, ENTRY.lastSector)];
    if (last < first || !Number.isSafeInteger((last + 1) * sectorBytes))
      return { problem: `gives partition ${number} impossible bounds` };
    const [name] = entry.toString('utf16le', ENTRY.name, ENTRY.bytes).split('\0');
    partitions.push({ number, start: first * sectorBytes, size: (last + 1 - first) * sectorBytes, name });
  }
  return partitions;
}

function sectorAt(bytes: Buffer, field: number): number {
  return Number(bytes.readBigUInt64LE(field));
}
