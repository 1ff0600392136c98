/** Finds the ext file system in an input: the whole of it, or one partition of a disk. */
import { SUPERBLOCK_START } from '../../../engine/fs/layout.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { grouped, plural, printable, table } from '../../../reports/plain-text.ts';
import type { Origin } from './binary-file.ts';
import { refusalOf, subjectOf } from './conversion.ts';
import { hasPrimaryGpt, readGpt } from './gpt.ts';
import { hasMbr, lastProtectedSector, readMbr } from './mbr.ts';
import { type BadTable, type Bytes, type Partition, type PartitionTable, SECTOR_SIZES, sliceOf } from './partition.ts';
import { type Content, identify } from './signatures.ts';

/** Linux has no device for a higher number, and each partition costs a read. */
const MAX_PARTITIONS = 256;
const SIZE_UNITS = ['bytes', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export interface Placement {
  /** Undefined if the file system has the whole input to itself. */
  readonly partition: Partition | undefined;
  /** What the user should hear about the choice. */
  readonly notices: readonly string[];
}

interface Surveyed extends Partition {
  readonly format: Content | undefined;
}

interface Survey extends PartitionTable {
  readonly partitions: readonly Surveyed[];
}

const holdsExt = ({ format }: Surveyed): boolean => format?.kind === 'ext';

/** Whether the start of an input promises a partition table, which only the whole input can confirm. */
export function mayBePartitioned(head: Bytes): boolean {
  return hasMbr(head) || hasPrimaryGpt(head);
}

/** `wanted` is the number of a partition. Without it, a disk must have just one that is ext. */
export function findFileSystem(disk: Bytes, origin: Origin, wanted?: number): Placement {
  const name = subjectOf(origin.path);
  if (disk.size === 0) throw new InputError(`${name} is empty.`);
  const format = identify(disk);
  const survey = surveyOf(disk);
  if (survey !== undefined && (format === undefined || outweighs(survey, format))) {
    if (!('problem' in survey)) return choose(survey, disk, origin, wanted);
    throw new InputError(`${name} has a damaged partition table: ${survey.problem}.`);
  }
  if (format === undefined) {
    const lacks = `no superblock at byte ${SUPERBLOCK_START}, and no partition table`;
    throw new InputError(`${name} is not an ext2, ext3 or ext4 image: there is ${lacks}.`);
  }
  if (format.kind !== 'ext') throw refusalOf(format, origin);
  if (wanted !== undefined)
    throw new InputError(`${name} is one file system, with no partition table. Leave out --partition.`);
  return { partition: undefined, notices: [] };
}

/** Partitioning a disk may leave its old signature, and a file system's boot sector may look like an MBR. */
function outweighs(survey: Survey | BadTable, format: Content): boolean {
  if ('problem' in survey) return false;
  return survey.partitions.some((each) => each.start > 0 && (format.kind === 'ext' ? holdsExt(each) : each.format));
}

/** Undefined if there is no partition table. */
function surveyOf(disk: Bytes): Survey | BadTable | undefined {
  const lookInto = (read: PartitionTable | BadTable): Survey | BadTable => {
    if ('problem' in read) return read;
    if (read.partitions.length > MAX_PARTITIONS) return { problem: `it has more than ${MAX_PARTITIONS} partitions` };
    const formatOf = (each: Partition): Content | undefined =>
      each.isExtended ? undefined : identify(sliceOf(disk, each));
    return { ...read, partitions: read.partitions.map((each) => ({ ...each, format: formatOf(each) })) };
  };
  const lastSector = lastProtectedSector(disk);
  if (lastSector !== undefined) return lookInto(readGpt(disk, lastSector));
  // As on Linux, an MBR of its own makes a GPT behind it a leftover.
  if (!hasMbr(disk)) return hasPrimaryGpt(disk) ? lookInto(readGpt(disk)) : undefined;
  // An MBR does not record its sector size. The right one is the one at which the partitions hold something.
  const surveys = SECTOR_SIZES.map((sectorBytes) => lookInto(readMbr(disk, sectorBytes)));
  return surveys.find((each) => !('problem' in each) && each.partitions.some(({ format }) => format)) ?? surveys[0];
}

function choose(survey: Survey, disk: Bytes, origin: Origin, wanted: number | undefined): Placement {
  const { partitions, primaryProblem } = survey;
  const name = subjectOf(origin.path);
  const refusal = (message: string): InputError => new InputError([message, ...listing(survey, disk)].join('\n'));
  if (partitions.length === 0) throw new InputError(`${name} has a partition table with no partitions in it.`);
  const candidates = partitions.filter(({ number }) => wanted === undefined || number === wanted);
  if (candidates.length === 0) throw refusal(`${name} has no partition ${wanted}.`);
  // What is missing might be the ext partition, so only a user's own choice can pass over it.
  const cut = candidates.find(({ start, size }) => start + size > disk.size);
  if (cut !== undefined) {
    const ends = `ends at byte ${grouped(cut.start + cut.size)}, beyond the end of the file at ${grouped(disk.size)}`;
    throw refusal(`${name} is cut short, or its partition table is damaged: partition ${cut.number} ${ends}.`);
  }

  const found = candidates.filter(holdsExt);
  if (found.length > 1) throw refusal(`${name} has ${found.length} ext partitions. Choose one with --partition N.`);
  if (found.length === 0) {
    const wrappers = candidates.filter(({ format }) => format?.kind === 'wrapper');
    const [only, ...others] = wrappers.length > 0 ? wrappers : candidates;
    const reason = others.length === 0 && only.format && refusalOf(only.format, origin, only).message;
    if (wanted !== undefined)
      throw refusal(reason || `${subjectOf(origin.path, only)} holds no ext2, ext3 or ext4 file system.`);
    const hint = wrappers.length > 1 ? ' With --partition N, powercut tells how to convert one.' : '';
    const { message } = refusal(`${name} has no ext2, ext3 or ext4 partition.${hint}`);
    throw new InputError(reason ? `${message}\n${reason}` : message);
  }

  const [partition] = found;
  const notices: string[] = [];
  if (primaryProblem !== undefined) notices.push(`${name}: the primary GPT ${primaryProblem}, so the backup is used.`);
  if (wanted === undefined) {
    const facts = [sizeText(partition.size), quotedName(partition)].filter(Boolean).join(', ');
    notices.push(`${name} is a whole disk. Using partition ${partition.number} (${facts}), its only ext partition.`);
  }
  return { partition, notices };
}

function listing({ scheme, partitions }: Survey, disk: Bytes): string[] {
  const contentOf = ({ format, isExtended, start, size }: Surveyed): string => {
    const content = isExtended ? 'the logical partitions' : (format?.name ?? 'nothing that powercut knows');
    return start + size <= disk.size ? content : start < disk.size ? `${content}, cut short` : 'missing from the file';
  };
  const rows = partitions.map((each) => [
    '',
    String(each.number),
    sizeText(each.size),
    contentOf(each),
    quotedName(each),
  ]);
  const heading = ['', 'N', 'size', 'holds', scheme === 'GPT' ? 'name' : ''];
  return [`Its ${scheme} lists ${plural(partitions.length, 'partition')}:`, ...table([heading, ...rows], [1, 2])];
}

function quotedName({ name }: Partition): string {
  return name === '' ? '' : `"${printable(name)}"`;
}

function sizeText(bytes: number): string {
  const power = Math.min(SIZE_UNITS.length - 1, Math.floor(Math.log2(bytes) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${SIZE_UNITS[power]}`;
}
