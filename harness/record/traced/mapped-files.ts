/**
 * Stores through a shared mapping make no call. So the gate stops the program before each call that changes a file,
 * syncs or makes a mark, and as each sync returns. A scan then reads the real files that it has mapped, and
 * stores.ts turns what has changed into steps.
 */

import { closeSync, constants, fstatSync, openSync, statSync } from 'node:fs';
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { MOST_BYTES } from '../program/program.ts';
import { descendantPids } from './descendants.ts';
import { isWithin, realTarget } from './paths.ts';
import { descriptorOf, type Region, sharedRegionsOf, unlessGone } from './proc.ts';
import { filledPages, ZERO_PAGE } from './real-files.ts';
import { hasFlag, isFlagged, numberIn, type StraceLog, type Syscall } from './strace-log.ts';

/** A write has changed these bytes. */
interface Written {
  readonly inode: number;
  readonly from: number;
  readonly until: number;
}

/** Counts the bytes from the first that differs to the last. What `old` lacks is zeros. */
function spanOfChange(old: Buffer = ZERO_PAGE, bytes: Buffer): number {
  let [from, until] = [0, old.equals(bytes) ? 0 : bytes.length];
  while (from < until && bytes[from] === (old[from] ?? 0)) from++;
  while (from < until && bytes[until - 1] === (old[until - 1] ?? 0)) until--;
  return until - from;
}

/** Reads a real file that a traced process has mapped, through a descriptor that allows stores. */
export class MappedFile {
  /** This is the latest call that mapped the file. */
  mappedBy: Syscall | undefined = undefined;
  /** Holds, by index, the pages that had any byte but zeros when the file was last read. */
  private pages = new Map<number, Buffer>();
  /**
   * At least this many bytes have changed since a mapping of the file was made writable. It is undefined until one is.
   */
  private changed: number | undefined = undefined;

  constructor(
    readonly fd: number,
    readonly inode: number,
  ) {}

  get pageCount(): number {
    return this.pages.size;
  }

  get isWritable(): boolean {
    return this.changed !== undefined;
  }

  get changedBytes(): number {
    return Math.max(0, this.changed ?? 0);
  }

  makeWritable(): void {
    if (this.changed !== undefined) return;
    // The first reading takes all its data for a change, so what it holds already is subtracted.
    this.changed = 0;
    for (const _ of filledPages(this.fd)) this.changed -= PAGE_BYTES;
  }

  /**
   * Says whether the next reading would find more than so many bytes changed. If so, they are counted without being
   * copied.
   */
  outgrows(most: number): boolean {
    if (fstatSync(this.fd).size <= most) return false;
    let changed = this.changed ?? 0;
    for (const [index, bytes] of filledPages(this.fd)) changed += spanOfChange(this.pages.get(index), bytes);
    if (changed - this.changedBytes <= most) return false;
    this.changed = changed;
    return true;
  }

  /** Reads the file again. The pages that `written` touches count as unchanged. */
  read(written?: Written): Reading {
    const [old, changed] = [this.pages, new Map<number, Buffer>()];
    const { size } = fstatSync(this.fd);
    const isLeft = (index: number): boolean =>
      written?.inode === this.inode && written.from < (index + 1) * PAGE_BYTES && index * PAGE_BYTES < written.until;
    this.pages = new Map(written === undefined ? [] : [...old].filter(([index]) => isLeft(index)));
    for (const [index, bytes] of filledPages(this.fd)) {
      if (isLeft(index)) continue;
      const known = old.get(index);
      if (!known?.equals(bytes)) {
        changed.set(index, Buffer.from(bytes));
        this.changed = (this.changed ?? 0) + spanOfChange(known, bytes);
      }
      this.pages.set(index, changed.get(index) ?? (known as Buffer));
    }
    for (const index of old.keys()) if (!this.pages.has(index)) changed.set(index, ZERO_PAGE);
    return { size, changed };
  }

  /** Returns the file's path, or undefined if it may have another name too. */
  get onlyPath(): string | undefined {
    const { path, isRemoved } = this.name;
    return fstatSync(this.fd).nlink === Number(!isRemoved) ? path : undefined;
  }

  /**
   * Says whether a line of /proc/PID/maps is about this file. On an overlay, such a line can have another inode's
   * number.
   */
  isIn({ inode, path }: Region): boolean {
    return inode === this.inode || path === this.name.path;
  }

  get name(): { path: string; isRemoved: boolean } {
    const shown = realTarget(`/proc/self/fd/${this.fd}`) ?? '';
    const path = shown.replace(/ \(deleted\)$/, '');
    return { path, isRemoved: path !== shown };
  }
}

/** Holds a file's size, and its pages that differ from the reading before. */
export interface Reading {
  readonly size: number;
  readonly changed: ReadonlyMap<number, Buffer>;
}

/** Holds the writable files as they were while the program was held. */
export interface MappingScan {
  /** The stores go before the calls that take effect on this line of the log, or later. */
  readonly line: number;
  /** The stores overlap any sync that returned after this line. */
  readonly at: number;
  readonly readings: Map<MappedFile, Reading>;
}

/**
 * After reading about this many pages, it pays to ask which files are no longer mapped. Each call counts as some pages
 * too.
 */
const PAGES_BETWEEN_LOOKS = 20_000;
const PAGES_FOR_A_CALL = 20;

/** Says whether stores that came before a call can leave other crash states than stores that came after it. */
function ordersStores(call: Syscall): boolean {
  const { name, row, args } = call;
  if (row?.program === 'open') return name === 'creat' || isFlagged(call, 'O_CREAT') || isFlagged(call, 'O_TRUNC');
  if (row?.program === 'write') return args[0].path?.startsWith('/') ?? true;
  if (row?.program === 'file') return name !== 'lseek' && name !== 'ioctl';
  return row?.program === 'name' || /sync|^bind$|^exit_group$|^execve/.test(name) || isFlagged(call, 'MADV_REMOVE');
}

/** Takes a call that has just returned. Returns undefined unless it was a write that waited for the disk. */
function synchronouslyWritten(call: Syscall): Written | undefined {
  const { pid, name, args, value } = call;
  if (call.row?.program !== 'write' || !ordersStores(call) || !(value > 0)) return undefined;
  return unlessGone(() => {
    const { flags, position } = descriptorOf(pid, numberIn(args[0]));
    if (!(flags & constants.O_DSYNC || isFlagged(call, 'RWF_SYNC') || isFlagged(call, 'RWF_DSYNC'))) return undefined;
    const from = name.startsWith('p') && numberIn(args[3]) >= 0 ? numberIn(args[3]) : position - value;
    return { inode: statSync(`/proc/${pid}/fd/${numberIn(args[0])}`).ino, from, until: from + value };
  });
}

export class MappedFiles {
  /** The scans stand in the order of their lines. */
  readonly scans: MappingScan[] = [];
  /** Maps the line on which each mmap began to its file. */
  readonly byLine = new Map<number, MappedFile>();
  /** At least so many bytes of the mapped files on the disk under test have changed, by stores or by writes. */
  changedBytes = 0;
  /** Maps each inode number to its file. */
  private readonly files = new Map<number, MappedFile>();
  private readonly begunMillis = Date.now();
  private work = 0;
  /** These are the lines of the latest calls that were held as they began, and as they returned. */
  private readonly latest = { began: 0, returned: 0 };

  constructor(
    private readonly dir: string,
    private readonly unbind: (path: string) => string,
    private readonly log: StraceLog,
    private readonly tag: string,
  ) {}

  /**
   * Call this while a thread is held, as a call begins or returns. It says whether calls have to be held from now on.
   */
  hold(): boolean {
    const { log, latest } = this;
    const [entered, last] = [log.entered, log.calls.at(-1)];
    if (entered !== undefined && entered.began > latest.began) {
      latest.began = entered.began;
      if (this.files.size > 0) this.before(entered);
      if (entered.name === 'mmap') this.noteMapping(entered);
    } else if (entered === undefined && last?.returned === log.lines && last.returned > latest.returned) {
      latest.returned = last.returned;
      if (this.files.size > 0) this.after(last);
    }
    return this.files.size > 0;
  }

  /**
   * Reads the files one last time, once the program has ended. After an interrupt, the last stores are of no interest.
   */
  close(signal?: AbortSignal): void {
    try {
      if (this.files.size > 0 && !signal?.aborted) this.scanFiles(Number.POSITIVE_INFINITY);
    } finally {
      for (const file of this.files.values()) this.forget(file);
    }
  }

  private forget(file: MappedFile): void {
    this.files.delete(file.inode);
    closeSync(file.fd);
  }

  private before(call: Syscall): void {
    const protects = call.name.endsWith('mprotect') && hasFlag(call.args[2], 'PROT_WRITE');
    const unmaps = /^m(un|re)map$/.test(call.name) || isFlagged(call, 'MAP_FIXED');
    const named = protects || unmaps ? this.filesAt(call) : [];
    for (const file of protects ? named : []) file.makeWritable();
    this.work += PAGES_FOR_A_CALL;
    const unmapped = this.work > PAGES_BETWEEN_LOOKS ? this.findUnmapped() : [];
    if ((named.length > 0 && unmaps) || unmapped.length > 0) this.scanFiles(call.began);
    else if (ordersStores(call)) this.scanFiles(call.began, { call });
    for (const file of unmapped) this.forget(file);
  }

  /** What other threads stored meanwhile did not wait for the disk. A write takes effect as it returns, and a sync as it begins. */
  private after(call: Syscall): void {
    const written = synchronouslyWritten(call);
    if (written !== undefined) this.scanFiles(call.returned, { call, written });
    else if (call.name.includes('sync')) this.scanFiles(call.returned + 0.5, { call, at: call.returned - 0.5 });
  }

  /** A file that is not on the disk under test is left unread for a `call` that is about some other file. */
  private scanFiles(
    line: number,
    { call, at = line, written }: { call?: Syscall; at?: number; written?: Written } = {},
  ): void {
    const other = /^(write|file)$/.test(call?.row?.program ?? '') ? call?.args[0].path : undefined;
    const isPassedOver = (file: MappedFile): boolean => {
      const path = other && file.onlyPath;
      return path !== undefined && path !== other && !isWithin(this.unbind(path), this.dir);
    };
    const read = [...this.files.values()].filter((file) => file.isWritable && !isPassedOver(file));
    const readings = new Map<MappedFile, Reading>();
    for (const file of read) {
      // The program has written too much, and is about to be refused.
      if (this.changedBytes > MOST_BYTES) return;
      const [before, counts] = [file.changedBytes, isWithin(this.unbind(file.name.path), this.dir)];
      if (!(counts && file.outgrows(MOST_BYTES - this.changedBytes))) readings.set(file, file.read(written));
      if (counts) this.changedBytes += file.changedBytes - before;
    }
    this.scans.push({ line, at, readings });
    for (const { pageCount } of read) this.work += PAGES_FOR_A_CALL + pageCount;
  }

  /** A file that cannot be read is not noted, and then leaves the recording in doubt. */
  private noteMapping(call: Syscall): void {
    const { pid, args } = call;
    const [fd, path] = [numberIn(args[4]), args[4]?.path];
    if (path === undefined || !/MAP_SHARED/.test(args[3].text)) return;
    try {
      if ((descriptorOf(pid, fd).flags & constants.O_RDWR) === 0) return;
      const stats = statSync(`/proc/${pid}/fd/${fd}`);
      // A file that the program made outside may yet be moved in. A file system that keeps no time of birth gives 0.
      const isNew = stats.birthtimeMs === 0 || stats.birthtimeMs > this.begunMillis - 1000;
      const matters = isWithin(this.unbind(path), this.dir) || (isNew && stats.dev === statSync(this.dir).dev);
      if (!stats.isFile() || !matters) return;
      const file = this.files.get(stats.ino) ?? new MappedFile(openSync(`/proc/${pid}/fd/${fd}`, 'r'), stats.ino);
      if (hasFlag(args[2], 'PROT_WRITE')) file.makeWritable();
      file.mappedBy = call;
      this.files.set(stats.ino, file);
      this.byLine.set(call.began, file);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === undefined) throw error;
    }
  }

  /** Returns the files that are mapped in the range of addresses that a call names. */
  private filesAt(call: Syscall): MappedFile[] {
    const [from, length, newLength, , to] = call.args.map(numberIn);
    const ranges = [[from, from + length], ...(isFlagged(call, 'MREMAP_FIXED') ? [[to, to + newLength]] : [])];
    const regions = sharedRegionsOf(call.pid).filter((region) =>
      ranges.some(([start, end]) => region.from < end && start < region.until),
    );
    return [...this.files.values()].filter((file) => regions.some((region) => file.isIn(region)));
  }

  /** Returns the files that no process has mapped any more. */
  private findUnmapped(): MappedFile[] {
    this.work = 0;
    let unseen = [...this.files.values()].filter(({ mappedBy }) => !this.log.isUnderWay(mappedBy as Syscall));
    const strike = (pids: Iterable<number>): void => {
      for (const pid of pids) {
        const regions = unseen.length === 0 ? [] : sharedRegionsOf(pid);
        unseen = unseen.filter((file) => !regions.some((region) => file.isIn(region)));
      }
    };
    strike(this.log.alive);
    // A child is not in the log before its first call.
    if (unseen.length > 0) strike(descendantPids(this.tag));
    return unseen;
  }
}
