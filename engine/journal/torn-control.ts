/**
 * Reads a control block of the log from an image that stands for many tearings of it. A block of 8 sectors has 256
 * mixtures of two versions, but its header lies in the first sector, its records in the first few, and the rest
 * matters only to its checksum.
 */
import { type Block, type BlockNumber, isZero, SECTOR_BYTES } from '../disk/block.ts';
import type { SectorReader } from '../disk/image.ts';
import { COMMIT, type TransactionId } from './layout.ts';
import type { ControlBlock, LogFormat } from './log-format.ts';

/** As `format.parse` of the whole block, but also undefined if `wanted` is given and the block has another number. */
export function readTornControl(
  image: SectorReader,
  home: BlockNumber,
  format: LogFormat,
  wanted: TransactionId | undefined,
): ControlBlock | undefined {
  const parsed = (version: Block): ControlBlock | undefined => version.parse(format.parse);
  let start = image.readStart(home, 1);
  const header = parsed(start);
  if (header === undefined || (wanted !== undefined && header.sequence !== wanted)) return undefined;
  // One at a time, since each sector may hold the last record.
  for (let sectors = 1; start.parse(sectorCounterOf(format)) > sectors; ) start = image.readStart(home, ++sectors);
  const block = parsed(start) as ControlBlock;
  if (!format.perBlock) return block;
  if (block.type === 'commit') {
    // A commit block that passes by its header alone passes whatever follows it.
    return block.intact && isZero(start.bytes, COMMIT.bytes) ? block : parsed(image.read(home));
  }
  const intact = image.isSealed(home, (version) => parsed(version)?.intact === true);
  return intact === block.intact ? block : { ...block, intact };
}

type SectorCounter = (bytes: Uint8Array) => number;
const counters = new WeakMap<LogFormat, SectorCounter>();

/**
 * Counts the leading sectors that hold a control block's fields. It asks the parser, and so knows no layout: a field
 * that reaches beyond them would read differently when they are followed by zeros and by ones.
 */
function sectorCounterOf(format: LogFormat): SectorCounter {
  let counter = counters.get(format);
  if (counter === undefined) {
    counter = (bytes) => {
      const fieldsWith = (sectors: number, filler: number): string =>
        JSON.stringify({ ...format.parse(new Uint8Array(bytes).fill(filler, sectors * SECTOR_BYTES)), intact: true });
      let sectors = 1;
      while (fieldsWith(sectors, 0) !== fieldsWith(sectors, 0xff)) sectors++;
      return sectors;
    };
    counters.set(format, counter);
  }
  return counter;
}
