/** What the readers of MBR and GPT have in common. */

/** A file, or a part of one. What lies past its end reads as zeros. */
export interface Bytes {
  readonly size: number;
  read(position: number, length: number): Buffer;
}

export interface Partition {
  /** As Linux numbers it: 3 for /dev/sda3. */
  readonly number: number;
  /** In bytes. */
  readonly start: number;
  readonly size: number;
  /** Only GPT has names. It is a user's text, and may hold anything. */
  readonly name: string;
  /** An MBR's extended partition, which holds nothing but the logical ones. */
  readonly isExtended?: boolean;
}

export interface PartitionTable {
  readonly scheme: 'MBR' | 'GPT';
  readonly partitions: readonly Partition[];
  /** What is wrong with the primary GPT, if the backup was read in its place. */
  readonly primaryProblem?: string;
}

export interface BadTable {
  readonly problem: string;
}

/** The logical sector sizes that disks have. */
export const SECTOR_SIZES = [512, 4096] as const;

export function bytesIn(buffer: Buffer): Bytes {
  return {
    size: buffer.length,
    read: (position, length) => Buffer.concat([buffer.subarray(position, position + length)], length),
  };
}

export function sliceOf(disk: Bytes, { start, size }: Pick<Partition, 'start' | 'size'>): Bytes {
  const inside = (position: number, length: number): Buffer[] =>
    position < size && start + position < disk.size
      ? [disk.read(start + position, Math.min(length, size - position))]
      : [];
  return {
    size,
    read: (position, length) => Buffer.concat([...inside(position, length), Buffer.alloc(length)], length),
  };
}
