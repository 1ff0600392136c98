/** The MBR partition table: four primary entries, and in an extended partition a chain of logical ones. */
import type { BadTable, Bytes, Partition, PartitionTable } from './partition.ts';

const RECORD = { entries: 446, signature: 510, bytes: 512 } as const;
const ENTRY = { bootFlag: 0, type: 4, firstSector: 8, sectors: 12, bytes: 16 } as const;
const SIGNATURE = 0xaa55;
const BOOT_FLAGS = [0, 0x80];
const EXTENDED_TYPES = [0x05, 0x0f, 0x85];
const PROTECTIVE_TYPE = 0xee;
const PRIMARY_ENTRIES = 4;
/** Linux gives a disk no more partitions than this. */
const MAX_LINKS = 256;

interface Entry {
  readonly slot: number;
  readonly bootFlag: number;
  readonly type: number;
  readonly firstSector: number;
  readonly sectors: number;
}

/** The entries in use. Undefined if there is no boot record at `position`. */
function entriesAt(disk: Bytes, position: number): Entry[] | undefined {
  const record = disk.read(position, RECORD.bytes);
  if (record.readUInt16LE(RECORD.signature) !== SIGNATURE) return undefined;
  return Array.from({ length: PRIMARY_ENTRIES }, (_, slot) => {
    const entry = record.subarray(RECORD.entries + slot * ENTRY.bytes);
    return {
      slot,
      bootFlag: entry[ENTRY.bootFlag],
      type: entry[ENTRY.type],
      firstSector: entry.readUInt32LE(ENTRY.firstSector),
      sectors: entry.readUInt32LE(ENTRY.sectors),
    };
  }).filter(({ sectors }) => sectors > 0);
}

const isExtended = ({ type }: Entry): boolean => EXTENDED_TYPES.includes(type);

export function hasMbr(disk: Bytes): boolean {
  return (entriesAt(disk, 0)?.length ?? 0) > 0;
}

/** If the MBR only stands guard over a GPT: the last sector of the disk, as it was when it was partitioned. */
export function lastProtectedSector(disk: Bytes): number | undefined {
  const guard = entriesAt(disk, 0)?.find(({ type }) => type === PROTECTIVE_TYPE);
  return guard && guard.firstSector + guard.sectors - 1;
}

export function readMbr(disk: Bytes, sectorBytes: number): PartitionTable | BadTable {
  const primaries = entriesAt(disk, 0) ?? [];
  const partitionOf = (number: number, entry: Entry, base = 0): Partition => ({
    number,
    start: (base + entry.firstSector) * sectorBytes,
    size: entry.sectors * sectorBytes,
    name: '',
    isExtended: isExtended(entry),
  });
  const odd = primaries.find(({ bootFlag }) => !BOOT_FLAGS.includes(bootFlag));
  if (odd !== undefined)
    return { problem: `entry ${odd.slot + 1} of the MBR has the boot flag 0x${odd.bootFlag.toString(16)}` };

  const partitions = primaries.map((entry) => partitionOf(entry.slot + 1, entry));
  let number = PRIMARY_ENTRIES;
  for (const extended of primaries.filter(isExtended)) {
    const seen = new Set([0]);
    for (let sector: number | undefined = extended.firstSector; sector !== undefined; ) {
      const bad = (what: string): BadTable => ({ problem: `the chain of logical partitions ${what}` });
      if (seen.has(sector)) return bad(`loops back to sector ${sector}`);
      if (seen.add(sector).size > MAX_LINKS) return bad(`has more than ${MAX_LINKS} links`);
      if (sector * sectorBytes >= disk.size) return bad(`leads to sector ${sector}, beyond the end of the file`);
      const entries = entriesAt(disk, sector * sectorBytes);
      // Some tools write no boot record until there is a first logical partition.
      if (entries === undefined && sector === extended.firstSector && isBlank(disk, sector * sectorBytes)) break;
      if (entries === undefined) return bad(`leads to sector ${sector}, which is no boot record`);
      // A logical partition counts from its own record, and the next record from the start of the extended partition.
      for (const entry of entries) {
        // The last two slots have no use here, and some tools leave rubbish in them.
        const isRubbish = entry.slot >= 2 && sector + entry.firstSector + entry.sectors > endOf(extended);
        if (!isExtended(entry) && !isRubbish) partitions.push(partitionOf(++number, entry, sector));
      }
      const link: Entry | undefined = entries.find(isExtended);
      sector = link && extended.firstSector + link.firstSector;
    }
  }
  return { scheme: 'MBR', partitions };
}

function endOf({ firstSector, sectors }: Entry): number {
  return firstSector + sectors;
}

function isBlank(disk: Bytes, position: number): boolean {
  return disk.read(position, RECORD.bytes).every((byte) => byte === 0);
}
