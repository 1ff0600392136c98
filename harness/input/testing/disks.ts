// Partitioned disks, built byte by byte.
import { crc32 } from '@node-rs/crc32';

/** `entries` are `[type, first sector, sectors]`, or undefined for an empty slot. */
export function writeBootRecord(disk, position, entries) {
  for (const [slot, entry] of entries.entries()) {
    if (entry === undefined) continue;
    const at = position + 446 + 16 * slot;
    disk[at + 4] = entry[0];
    disk.writeUInt32LE(entry[1], at + 8);
    disk.writeUInt32LE(entry[2], at + 12);
  }
  disk.writeUInt16LE(0xaa55, position + 510);
}

const sectorsOf = (content, sectorBytes) => Math.ceil(content.length / sectorBytes);

/** The extended partition, if there are logical ones, follows the primaries. `records` are the chain's byte offsets. */
export function mbrDisk(primaries, logicals = [], sectorBytes = 512) {
  const total = [...primaries, ...logicals].reduce((sum, content) => sum + 1 + sectorsOf(content, sectorBytes), 63);
  const disk = Buffer.alloc(total * sectorBytes);
  let next = 63;
  const place = (content) => {
    const first = next;
    content.copy(disk, first * sectorBytes);
    next += sectorsOf(content, sectorBytes);
    return [0x83, first, next - first];
  };
  const entries = primaries.map(place);
  const extended = next;
  const records = logicals.map((content, index) => {
    const record = next++;
    const [type, , sectors] = place(content);
    const link = index + 1 < logicals.length ? [0x05, next - extended, 1] : undefined;
    writeBootRecord(disk, record * sectorBytes, [[type, 1, sectors], link]);
    return record * sectorBytes;
  });
  writeBootRecord(disk, 0, logicals.length === 0 ? entries : [...entries, [0x0f, extended, next - extended]]);
  return { disk, records };
}

const ARRAY_BYTES = 128 * 128;

/** Makes a header's checksums right again, if its entries are where they were. */
export function sealGpt(disk, header, entries) {
  disk.writeUInt32LE(crc32(disk.subarray(entries, entries + ARRAY_BYTES)), header + 88);
  disk.writeUInt32LE(0, header + 16);
  disk.writeUInt32LE(crc32(disk.subarray(header, header + 92)), header + 16);
}

/** `partitions` are `{ content, name }`, or undefined for an unused entry. `starts` are their byte offsets. */
export function gptDisk(partitions, sectorBytes = 512) {
  const arraySectors = ARRAY_BYTES / sectorBytes;
  const array = Buffer.alloc(ARRAY_BYTES);
  let next = 2 + arraySectors;
  const starts = partitions.map((partition, index) => {
    if (partition === undefined) return undefined;
    const first = next;
    next += sectorsOf(partition.content, sectorBytes);
    array.fill(0xaf, index * 128, index * 128 + 32);
    array.writeUInt32LE(first, index * 128 + 32);
    array.writeUInt32LE(next - 1, index * 128 + 40);
    array.write(partition.name ?? '', index * 128 + 56, 72, 'utf16le');
    return first * sectorBytes;
  });
  const last = next + arraySectors;
  const disk = Buffer.alloc((last + 1) * sectorBytes);
  for (const [index, start] of starts.entries()) partitions[index]?.content.copy(disk, start);
  writeBootRecord(disk, 0, [[0xee, 1, last]]);
  for (const [own, other, entries] of [
    [1, last, 2],
    [last, 1, next],
  ]) {
    const header = own * sectorBytes;
    disk.write('EFI PART\0\0\x01\0', header, 'latin1');
    const fields = { 12: 92, 24: own, 32: other, 40: 2 + arraySectors, 48: next - 1, 72: entries, 80: 128, 84: 128 };
    for (const [at, value] of Object.entries(fields)) disk.writeUInt32LE(value, header + Number(at));
    array.copy(disk, entries * sectorBytes);
    sealGpt(disk, header, entries * sectorBytes);
  }
  return { disk, starts };
}

/** Zeros, but for a signature. */
export function signed(magic, at = 0) {
  const bytes = Buffer.alloc(Math.max(4096, at + 512));
  bytes.write(magic, at, 'latin1');
  return bytes;
}
