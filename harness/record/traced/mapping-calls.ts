/** Follows the traced calls that make, move, protect, sync and end shared mappings of recorded files. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { MemoryFile } from '../program/memory-file.ts';
import type { Inclusion } from './inclusion.ts';
import type { MappedFile } from './mapped-files.ts';
import { isWithin } from './paths.ts';
import type { ProgramBuilder } from './program-builder.ts';
import type { Stores } from './stores.ts';
import { hasFlag, isFlagged, numberIn, type Syscall } from './strace-log.ts';
import { descriptionOf, isRecorded, type Mapping, type Task, type Tasks } from './tasks.ts';

/** Describes a file that a mapping allowed stores to. */
export interface Writable {
  readonly path: string;
  readonly inclusion: Inclusion;
  /** This is undefined if some mapping of the file was not watched, so that its stores are not known. */
  readonly watched: MappedFile | undefined;
}

/** Returns the addresses that a call names, in whole pages. */
function rangeOf(from: number, length: number): { from: number; until: number } {
  return { from, until: from + Math.ceil(length / PAGE_BYTES) * PAGE_BYTES };
}

/** Returns the parts of some mappings that lie within a range of addresses. */
function within(mappings: readonly Mapping[], range: { from: number; until: number }): Mapping[] {
  return mappings.flatMap((mapping) => {
    const [from, until] = [Math.max(mapping.from, range.from), Math.min(mapping.until, range.until)];
    return from < until ? { ...mapping, from, until, offset: mapping.offset + from - mapping.from } : [];
  });
}

function without(mappings: readonly Mapping[], { from, until }: { from: number; until: number }): Mapping[] {
  const sides = [
    { from: 0, until: from },
    { from: until, until: Number.POSITIVE_INFINITY },
  ];
  return from === until ? [...mappings] : sides.flatMap((side) => within(mappings, side));
}

export class Mappings {
  readonly writable = new Map<MemoryFile, Writable>();

  constructor(
    private readonly builder: ProgramBuilder,
    private readonly tasks: Tasks,
    private readonly stores: Stores,
    /** Maps the line on which each mmap began to its real file. */
    private readonly watched: ReadonlyMap<number, MappedFile>,
  ) {}

  /** Follows a call of the kind "mapping" that succeeded. */
  follow(call: Syscall, task: Task): void {
    const { name, args } = call;
    if (name === 'mmap') {
      this.map(call, task);
      return;
    }
    const { mappings } = task.memory;
    const range = rangeOf(numberIn(args[0]), numberIn(args[1]));
    if (name === 'mremap') this.remap(call, task);
    else if (name === 'munmap') this.tasks.setMappings(task, without(mappings, range));
    else for (const mapping of within(mappings, range)) this.followPart(call, mapping);
  }

  private map(call: Syscall, task: Task): void {
    const { args, value, began } = call;
    const range = rangeOf(value, numberIn(args[1]));
    const isShared = /MAP_SHARED/.test(args[3].text) && !hasFlag(args[3], 'MAP_ANONYMOUS');
    const description = isShared ? descriptionOf(call, task, 4) : undefined;
    const others = without(task.memory.mappings, range);
    if (isShared && description === undefined && isWithin(args[4].path ?? '', this.builder.dir))
      this.builder.doubtFile(args[4].path as string, 'was mapped through a descriptor whose open was not recorded');
    if (!isRecorded(description) || !description.readsAndWrites) {
      this.tasks.setMappings(task, others);
      return;
    }
    const mapping = { ...range, offset: numberIn(args[5]), description, watched: this.watched.get(began) };
    this.tasks.setMappings(task, [...others, mapping]);
    if (hasFlag(args[2], 'PROT_WRITE')) this.allowStores(mapping);
  }

  /** With an old length of 0, or with MREMAP_DONTUNMAP, the old addresses stay mapped too. */
  private remap(call: Syscall, task: Task): void {
    const [from, oldLength, length] = call.args.map(numberIn);
    const { mappings } = task.memory;
    const [first] = within(mappings, rangeOf(from, PAGE_BYTES));
    const range = rangeOf(call.value, length);
    const left = isFlagged(call, 'MREMAP_DONTUNMAP') ? mappings : without(mappings, rangeOf(from, oldLength));
    this.tasks.setMappings(task, [...without(left, range), ...(first ? [{ ...first, ...range }] : [])]);
  }

  /** Follows an mprotect, msync or madvise, for one of the mappings that it reaches. */
  private followPart(call: Syscall, mapping: Mapping): void {
    const { description, offset } = mapping;
    const { fd, inclusion } = description.recorded;
    const [path, length] = [description.path ?? 'a removed file', mapping.until - mapping.from];
    if (isFlagged(call, 'PROT_WRITE')) this.allowStores(mapping);
    // MS_ASYNC does nothing on Linux.
    else if (isFlagged(call, 'MS_SYNC')) this.builder.record({ op: 'msync', fd, offset, length }, path, inclusion);
    else if (isFlagged(call, 'MADV_REMOVE')) {
      const flags = ['FALLOC_FL_KEEP_SIZE', 'FALLOC_FL_PUNCH_HOLE'] as const;
      this.builder.record({ op: 'fallocate', fd, offset, length, flags }, path, inclusion);
    }
  }

  private allowStores({ description, watched }: Mapping): void {
    const { fd, inclusion } = description.recorded;
    const file = this.builder.disk.fileOf(fd) as MemoryFile;
    const earlier = this.writable.get(file);
    const isSeen = watched?.isWritable === true && (earlier === undefined || earlier.watched !== undefined);
    const path = description.path ?? earlier?.path ?? 'a removed file';
    this.writable.set(file, { path, inclusion, watched: isSeen ? watched : undefined });
    if (isSeen) this.stores.allow(watched, description);
  }
}
