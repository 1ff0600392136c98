/** Reads a system call that waits at the gate, from its numbers and from /proc. */
import { closeSync, constants, openSync, readdirSync, readSync, type Stats, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { isZero } from '../../../engine/disk/block.ts';
import { MAX_PATH_BYTES, type OpenFlag, PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Attempt } from '../faults/attempts.ts';
import type { FaultPlan } from '../faults/injector.ts';
import { type Finder, type NameOp, onPaths, opening } from '../faults/named.ts';
import { CannotInject, USES_SETSIG } from './description-names.ts';
import { isWithin, pathIndexesOf, realStat, realTarget, resolvePath } from './paths.ts';
import { descriptorOf, O_PATH, syncableRegionsOf, unlessGone } from './proc.ts';

const AT_FDCWD = -100;
const O_ACCMODE = 3;
const AT_REMOVEDIR = 0x200;
const RENAME_NOREPLACE = 1;
/** With any of these flags, a fallocate needs no new blocks for data. */
const FALLOC_FL_PUNCH_OR_SHIFT = 0x2 | 0x8 | 0x20;
const [FALLOC_FL_PUNCH_HOLE, FALLOC_FL_ZERO_RANGE] = [0x2, 0x10];
const O_TMPFILE = 0o20000000;
const RWF = { syncs: 0x2 | 0x4, append: 0x10, noAppend: 0x20 };
const MS_SYNC = 4;
/**
 * With either of these flags, sync_file_range waits for writeback, and so takes the error that a later fsync would have
 * got.
 */
const SYNC_FILE_RANGE_WAITS = 0x1 | 0x4;
const IOVEC_BYTES = 16;
const FLAGS: readonly OpenFlag[] = ['O_WRONLY', 'O_RDWR', 'O_CREAT', 'O_EXCL', 'O_TRUNC'];

export interface HeldCall {
  readonly thread: number;
  readonly name: string;
  readonly args: readonly number[];
}

interface Span {
  readonly from: number;
  readonly until: number;
}

function bytesAt(path: string, offset: number, length: number): Buffer {
  const [fd, bytes] = [openSync(path, 'r'), Buffer.alloc(length)];
  try {
    return bytes.subarray(0, readSync(fd, bytes, 0, length, offset));
  } finally {
    closeSync(fd);
  }
}

function memoryOf({ thread }: HeldCall, address: number, length: number): Buffer {
  return bytesAt(`/proc/${thread}/mem`, address, length);
}

/** Returns the buffers in memory that a read or a write names. */
function buffersOf(call: HeldCall): { address: number; length: number }[] {
  const [, address, count] = call.args;
  if (!/v2?$/.test(call.name)) return [{ address, length: count }];
  const list = memoryOf(call, address, IOVEC_BYTES * count);
  const field = (at: number): number => Number(list.readBigUInt64LE(at));
  return Array.from({ length: count }, (_, at) => ({
    address: field(IOVEC_BYTES * at),
    length: field(IOVEC_BYTES * at + 8),
  }));
}

export function dataOf(call: HeldCall): Buffer {
  return Buffer.concat(buffersOf(call).map(({ address, length }) => memoryOf(call, address, length)));
}

/** Returns -1 if the call uses the file's own offset. */
export function givenOffsetOf({ name, args }: HeldCall): number {
  return name.startsWith('p') ? args[3] : -1;
}

/** Maps the inode of each file below a folder to its path, which is relative and has a leading slash. */
function filesBelow(dir: string, folder = '', found = new Map<number, string>()): Map<number, string> {
  for (const name of unlessGone(() => readdirSync(dir + folder)) ?? []) {
    const path = `${folder}/${name}`;
    const stats = realStat(dir + path);
    if (stats?.isDirectory()) filesBelow(dir, path, found);
    else if (stats?.isFile()) found.set(stats.ino, path);
  }
  return found;
}

/** Describes the regular file behind a held call's descriptor. */
interface OpenedFile {
  readonly about: Pick<Attempt, 'path' | 'file' | 'isDirectory'>;
  readonly size: number;
  /** The descriptor's description has this offset and these flags. */
  readonly position: number;
  readonly flags: number;
  hasBlock(page: number): boolean;
}

function fallocateAttempt(
  { args: [, mode, offset, length] }: HeldCall,
  { about, size, hasBlock }: OpenedFile,
): Attempt {
  const zeroes = mode & FALLOC_FL_ZERO_RANGE || (mode & FALLOC_FL_PUNCH_HOLE && offset < size);
  return {
    op: 'fallocate',
    ...about,
    dirtiesPage: Boolean(zeroes) && (offset % PAGE_BYTES !== 0 || length % PAGE_BYTES !== 0),
    range: mode & FALLOC_FL_PUNCH_OR_SHIFT ? undefined : { offset, length, hasBlock },
  };
}

/** Reads a held read or write. Returns undefined if the call moves no bytes. */
function transferAttempt(call: HeldCall, file: OpenedFile, isRead: boolean): Attempt | undefined {
  const { about, size, position, flags, hasBlock } = file;
  const length = buffersOf(call).reduce((sum, buffer) => sum + buffer.length, 0);
  const asked = givenOffsetOf(call) < 0 ? position : givenOffsetOf(call);
  if (length === 0) return undefined;
  if (isRead) return asked < size ? { op: 'read', ...about } : undefined;
  const more = call.name === 'pwritev2' ? call.args[5] : 0;
  const appends = more & RWF.append || (flags & constants.O_APPEND && !(more & RWF.noAppend));
  const isSynchronous = (flags & constants.O_DSYNC) !== 0 || (more & RWF.syncs) !== 0;
  return { op: 'write', ...about, range: { offset: appends ? size : asked, length, hasBlock }, isSynchronous };
}

export class GateCalls {
  /** The program named the folder that it was first recorded in, and not the one that it has now. */
  namedOtherFolder = false;
  /** Maps each inode to the ranges that were allocated with fallocate, and may hold nothing yet. */
  private readonly preallocated = new Map<number, Span[]>();
  /** Maps each inode that has lost its last name to the count of `created` at that time. */
  private readonly deleted = new Map<number, number>();
  private created = 0;
  private readonly finder: Finder;

  /** This run has made these paths outside, in a folder from which files are moved in. */
  private readonly adopted = new Set<string>();

  constructor(
    private readonly dir: string,
    private readonly plan: FaultPlan,
  ) {
    this.finder = {
      below: (path) => this.below(path),
      find(path, follow) {
        // A file with no name can be reached only through a descriptor.
        const stats = path.startsWith('/proc/')
          ? statSync(path, { throwIfNoEntry: false })
          : realStat(follow ? resolvePath(path, true, realTarget) : path);
        const isSpecial = stats?.isFIFO() || stats?.isSocket();
        return (
          stats && {
            file: stats.ino,
            isDirectory: stats.isDirectory(),
            isSpecial,
            isEmpty: () => readdirSync(path).length === 0,
          }
        );
      },
    };
  }

  /**
   * Returns undefined for a call that no fault reaches, or that fails by itself. It throws if the process cannot be
   * read.
   */
  attemptOf(call: HeldCall): Attempt | undefined {
    const attempt = this.decode(call);
    if (attempt?.file === undefined || (this.deleted.get(attempt.file) ?? this.created) === this.created)
      return attempt;
    // A deleted file never gets a name again, nor the "#12" that /proc shows for one that was made with O_TMPFILE.
    if (this.statOf(attempt)?.ino !== attempt.file && !attempt.path.endsWith(`/#${attempt.file}`)) return attempt;
    this.deleted.delete(attempt.file);
    return { ...attempt, isReused: true };
  }

  private statOf({ path }: Attempt): Stats | undefined {
    return realStat(path.startsWith('/../') ? path.slice('/..'.length) : this.dir + path);
  }

  private decode(call: HeldCall): Attempt | undefined {
    const { name, args } = call;
    if (name === 'fcntl') return this.onSetSignal(call);
    if (name === 'msync') return this.onMsync(call);
    if (name === 'syncfs') return this.onSyncfs(call);
    if (name === 'sync_file_range') return args[3] & SYNC_FILE_RANGE_WAITS ? this.onDescriptor(call) : undefined;
    if (
      /^p?(read|write)|^f(sync|datasync|truncate|allocate|ch(mod|own)$)/.test(name) ||
      (name === 'utimensat' && args[1] === 0)
    )
      return this.onDescriptor(call);
    const { finder } = this;
    const { indexes, isRelative } = pathIndexesOf(name);
    const [first, second] = indexes.map((at) => this.pathAt(call, at, isRelative));
    const [flags] = args.slice(indexes[indexes.length - 1] + 1);
    if (/^(open|creat)/.test(name)) return this.onOpen(call, first, flags);
    const op = name.replace(/at2?$/, '');
    if (op === 'link' || op === 'rename')
      return onPaths(finder, op, second, first, name !== 'renameat2' || !(flags & RENAME_NOREPLACE));
    if (op === 'mkdir' || op === 'symlink') this.adopt(first);
    if (name === 'unlinkat' && flags & AT_REMOVEDIR) return onPaths(finder, 'rmdir', first);
    return onPaths(finder, /chmod|chown|utime/.test(op) ? 'setattr' : (op as NameOp), first);
  }

  /** Linux syncs one mapping after another and stops at an error, but a held call can only be refused as a whole. */
  private onMsync({ thread, args: [address, length, flags] }: HeldCall): Attempt | undefined {
    if (!(flags & MS_SYNC) || address % PAGE_BYTES !== 0 || length <= 0) return undefined;
    const end = address + Math.ceil(length / PAGE_BYTES) * PAGE_BYTES;
    const reached = syncableRegionsOf(thread).flatMap(({ from, until, offset, inode, path: real }): Attempt[] => {
      const [first, last] = [Math.max(from, address), Math.min(until, end)];
      const path = first < last ? this.below(real) : undefined;
      const span = { offset: offset + first - from, length: last - first };
      return path === undefined ? [] : [{ op: 'msync', path, file: inode, span }];
    });
    if (reached.length > 1) throw new CannotInject('one msync covers several files or mappings');
    return reached[0];
  }

  private onSetSignal({ thread, args }: HeldCall): undefined {
    if (this.below(realTarget(`/proc/${thread}/fd/${args[0] | 0}`) ?? '') !== undefined)
      throw new CannotInject(USES_SETSIG);
  }

  private onSyncfs({ thread, args }: HeldCall): Attempt | undefined {
    const isOurs = statSync(`/proc/${thread}/fd/${args[0] | 0}`).dev === statSync(this.dir).dev;
    return isOurs ? { op: 'syncfs', path: '', listFiles: () => filesBelow(this.dir) } : undefined;
  }

  private onOpen(call: HeldCall, path: string, given: number): Attempt | undefined {
    const { name } = call;
    const flags =
      name === 'creat'
        ? constants.O_WRONLY | constants.O_CREAT | constants.O_TRUNC
        : name === 'openat2'
          ? memoryOf(call, given, 4).readUInt32LE()
          : given;
    if (flags & O_PATH) return undefined;
    if (flags & O_TMPFILE) return opening(this.finder, `${path}/#0`, ['O_CREAT']);
    const names = FLAGS.filter((flag) => flags & constants[flag]);
    const real = resolvePath(path, !names.includes('O_EXCL'), realTarget);
    if (names.includes('O_CREAT') && this.adopt(real)) return { op: 'create', path: this.below(real) as string };
    return opening(this.finder, real, names);
  }

  private below(path: string): string | undefined {
    if (isWithin(path, this.dir)) return path.slice(this.dir.length);
    this.namedOtherFolder ||= this.plan.home !== undefined && isWithin(path, this.plan.home);
    const isUnnamed = /\/#\d+$/.test(path) && this.isBesideMoved(path);
    return isUnnamed || [...this.adopted].some((each) => isWithin(path, each)) ? `/..${path}` : undefined;
  }

  private isBesideMoved(path: string): boolean {
    return this.plan.movedIn?.some((each) => dirname(each) === dirname(path)) ?? false;
  }

  /**
   * Counts a new name outside as the program's own, if it may be moved in later. A file of a fixed name may be left
   * from a run that failed.
   */
  private adopt(path: string): boolean {
    const isNew =
      this.below(path) === undefined &&
      this.isBesideMoved(path) &&
      (this.plan.movedIn?.includes(path) || !realStat(path));
    if (isNew) this.adopted.add(path);
    return isNew;
  }

  private pathAt(call: HeldCall, at: number, isRelative: boolean): string {
    const own = `/proc/${call.thread}`;
    const bytes = memoryOf(call, call.args[at], MAX_PATH_BYTES + 1);
    const text = bytes.subarray(0, bytes.indexOf(0)).toString();
    const fd = isRelative ? call.args[at - 1] | 0 : AT_FDCWD;
    const named = /^\/(?:dev|proc\/(?:self|thread-self))\/fd\/(\d+)$/.exec(text)?.[1] ?? (text === '' ? fd : undefined);
    if (named !== undefined) return `${own}/fd/${named}`;
    const from = text.startsWith('/') ? '' : fd === AT_FDCWD ? `${own}/cwd/` : `${own}/fd/${fd}/`;
    return resolvePath(from + text.replace(/^\/proc\/(thread-)?self\b/, own), false, realTarget);
  }

  private onDescriptor(call: HeldCall): Attempt | undefined {
    const { thread, name, args } = call;
    const link = `/proc/${thread}/fd/${args[0] | 0}`;
    const real = realTarget(link)?.replace(/ \(deleted\)$/, '') ?? '';
    const path = this.below(real);
    if (path === undefined) return undefined;
    const stats = statSync(link);
    if (!stats.isFile() && !stats.isDirectory()) return undefined;
    const about = { path, file: stats.ino, isDirectory: stats.isDirectory() };
    const { position, flags } = descriptorOf(thread, args[0] | 0);
    if (flags & O_PATH) return undefined;
    if (name.endsWith('sync')) return { op: 'fsync', ...about };
    if (name === 'sync_file_range') return { op: name, ...about };
    if (/chmod|chown|utime/.test(name)) return { op: 'setattr', ...about };
    const isRead = name.includes('read');
    const isRefused = (flags & O_ACCMODE) === (isRead ? constants.O_WRONLY : constants.O_RDONLY);
    if (about.isDirectory || isRefused) return undefined;
    if (name === 'ftruncate') return { op: 'truncate', ...about };
    const hasBlock = (page: number): boolean => this.hasBlock(link, stats, page);
    const file = { about, size: stats.size, position, flags, hasBlock };
    return name === 'fallocate' ? fallocateAttempt(call, file) : transferAttempt(call, file, isRead);
  }

  /** Notes the effect of an attempt that was let through. */
  noteMade(attempt: Attempt): void {
    const { op, file = 0, range } = attempt;
    if ((op === 'remove' || op === 'replace') && this.statOf(attempt)?.nlink === 1)
      this.deleted.set(file, this.created);
    if (op === 'create' || op === 'mkdir') this.created++;
    // The number of an inode that is gone is soon given to another.
    if (op === 'truncate' || op === 'remove' || op === 'replace') this.preallocated.delete(file);
    if (op !== 'fallocate' || range === undefined) return;
    const ranges = this.preallocated.get(file) ?? [];
    this.preallocated.set(file, [...ranges, { from: range.offset, until: range.offset + range.length }]);
  }

  /** In a file that has fewer blocks than pages, a page of zeros is taken for a hole. */
  private hasBlock(link: string, { ino, size, blocks }: Stats, page: number): boolean {
    const offset = page * PAGE_BYTES;
    const covers = ({ from, until }: Span): boolean =>
      from < offset + PAGE_BYTES && offset < until && until - from <= 512 * blocks;
    if (this.preallocated.get(ino)?.some(covers)) return true;
    return offset < size && (512 * blocks >= size || !isZero(bytesAt(link, offset, PAGE_BYTES)));
  }
}
