/**
 * Stores through a shared mapping make no call. So the gate holds the program before each call that a crash could tell from
 * its absence, and the real files that it has mapped are read then. stores.ts turns what has changed into steps.
 */
import { closeSync, constants, fstatSync, openSync, statSync } from 'node:fs';
import { descendantPids } from './descendants.ts';
import { isWithin, realTarget } from './paths.ts';
import { descriptorOf, type Region, sharedRegionsOf } from './proc.ts';
import { filledPages, ZERO_PAGE } from './real-files.ts';
import { hasFlag, isFlagged, numberIn, type StraceLog, type Syscall } from './strace-log.ts';

/** A real file that a traced process has mapped, through a descriptor that allows stores. */
export class MappedFile {
  /** A mapping of it has been made writable. */
  isWritable = false;
  /** The latest call that mapped it. */
  mappedBy: Syscall | undefined = undefined;
  /** By index: those that held any byte but zeros when it was last read. */
  private pages = new Map<number, Buffer>();

  constructor(
    readonly fd: number,
    readonly inode: number,
  ) {}

  get pageCount(): number {
    return this.pages.size;
  }

  read(): Reading {
    const [old, changed] = [this.pages, new Map<number, Buffer>()];
    const { size } = fstatSync(this.fd);
    this.pages = new Map();
    for (const [index, bytes] of filledPages(this.fd)) {
      const known = old.get(index);
      if (!known?.equals(bytes)) changed.set(index, Buffer.from(bytes));
      this.pages.set(index, changed.get(index) ?? (known as Buffer));
    }
    for (const index of old.keys()) if (!this.pages.has(index)) changed.set(index, ZERO_PAGE);
    return { size, changed };
  }

  /** Whether a line of /proc/PID/maps is about it. On an overlay, such a line can have another inode's number. */
  isIn({ inode, path }: Region): boolean {
    return inode === this.inode || path === realTarget(`/proc/self/fd/${this.fd}`)?.replace(/ \(deleted\)$/, '');
  }
}

/** A file's size, and its pages that differ from the reading before. */
export interface Reading {
  readonly size: number;
  readonly changed: ReadonlyMap<number, Buffer>;
}

/** The writable files as they were before the call that begins on a line of the log. */
export interface Pause {
  readonly line: number;
  readonly readings: Map<MappedFile, Reading>;
}

/** After reading about so many pages, it pays to ask which files are no longer mapped. A call counts as some. */
const PAGES_BETWEEN_SURVEYS = 20_000;
const PAGES_FOR_A_CALL = 20;

/** Whether stores that came before a call can leave other crash states than stores that came after it. */
function divides(call: Syscall): boolean {
  const { name, row, args } = call;
  if (row?.program === 'open') return name === 'creat' || isFlagged(call, 'O_CREAT') || isFlagged(call, 'O_TRUNC');
  if (row?.program === 'write') return args[0].path?.startsWith('/') ?? true;
  if (row?.program === 'file') return name !== 'lseek' && name !== 'ioctl';
  return row?.program === 'name' || /sync|^bind$|^exit_group$|^execve/.test(name) || isFlagged(call, 'MADV_REMOVE');
}

export class MappedFiles {
  /** In the order of their lines. */
  readonly pauses: Pause[] = [];
  /** By the line on which an mmap began. */
  readonly byLine = new Map<number, MappedFile>();
  /** By inode number. */
  private readonly files = new Map<number, MappedFile>();
  private readonly begunMillis = Date.now();
  private work = 0;

  constructor(
    private readonly dir: string,
    private readonly unbind: (path: string) => string,
    private readonly log: StraceLog,
    private readonly tag: string,
  ) {}

  /** For a call that is held before it does anything. Says whether every call has to be held from now on. */
  hold(call: Syscall | undefined): boolean {
    const { files } = this;
    if (call !== undefined && files.size > 0) {
      const protects = call.name.endsWith('mprotect') && hasFlag(call.args[2], 'PROT_WRITE');
      const unmaps = /^m(un|re)map$/.test(call.name) || isFlagged(call, 'MAP_FIXED');
      const named = protects || unmaps ? this.filesAt(call) : [];
      for (const file of named) file.isWritable ||= protects;
      this.work += PAGES_FOR_A_CALL;
      const unmapped = this.work > PAGES_BETWEEN_SURVEYS ? this.survey() : [];
      if (divides(call) || (named.length > 0 && unmaps) || unmapped.length > 0) this.pause(call.began);
      for (const file of unmapped) this.forget(file);
    }
    if (call?.name === 'mmap') this.noteMapping(call);
    return files.size > 0;
  }

  /** Once the program has ended. */
  close(): void {
    try {
      if (this.files.size > 0) this.pause(Number.POSITIVE_INFINITY);
    } finally {
      for (const file of this.files.values()) this.forget(file);
    }
  }

  private forget(file: MappedFile): void {
    this.files.delete(file.inode);
    closeSync(file.fd);
  }

  private pause(line: number): void {
    const writable = [...this.files.values()].filter(({ isWritable }) => isWritable);
    this.pauses.push({ line, readings: new Map(writable.map((file) => [file, file.read()])) });
    for (const { pageCount } of writable) this.work += PAGES_FOR_A_CALL + pageCount;
  }

  /** A file that cannot be read is not noted, and then leaves the recording in doubt. */
  private noteMapping(call: Syscall): void {
    const { pid, args } = call;
    const [fd, path] = [numberIn(args[4]), args[4]?.path];
    if (path === undefined || !/MAP_SHARED/.test(args[3].text)) return;
    try {
      if ((descriptorOf(pid, fd).flags & constants.O_RDWR) === 0) return;
      const stats = statSync(`/proc/${pid}/fd/${fd}`);
      // One that the program made outside may yet be moved in. A file system may not know when, and says 0.
      const isNew = stats.birthtimeMs === 0 || stats.birthtimeMs > this.begunMillis - 1000;
      const matters = isWithin(this.unbind(path), this.dir) || (isNew && stats.dev === statSync(this.dir).dev);
      if (!stats.isFile() || !matters) return;
      const file = this.files.get(stats.ino) ?? new MappedFile(openSync(`/proc/${pid}/fd/${fd}`, 'r'), stats.ino);
      file.isWritable ||= hasFlag(args[2], 'PROT_WRITE');
      file.mappedBy = call;
      this.files.set(stats.ino, file);
      this.byLine.set(call.began, file);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === undefined) throw error;
    }
  }

  /** Those that are mapped in the range of addresses that a call names. */
  private filesAt({ pid, args }: Syscall): MappedFile[] {
    const [from, length] = args.map(numberIn);
    const regions = sharedRegionsOf(pid).filter((region) => region.from < from + length && from < region.until);
    return [...this.files.values()].filter((file) => regions.some((region) => file.isIn(region)));
  }

  /** Those that no process has mapped any more. */
  private survey(): MappedFile[] {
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
