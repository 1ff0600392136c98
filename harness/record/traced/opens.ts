/** Follows the traced calls that open a file, and records a close when its last descriptor or mapping goes. */
import { posix } from 'node:path';
import type { OpenFlag } from '../../../engine/fs/calls.ts';
import { aclWithMode, DEFAULT_ACL, modeOfAcl } from '../program/acl.ts';
import type { Owner } from '../program/calls.ts';
import type { MemoryFile } from '../program/memory-file.ts';
import { OWNER } from '../program/memory-tree.ts';
import { Inclusion } from './inclusion.ts';
import type { Locator } from './locator.ts';
import { pathsIn } from './paths.ts';
import type { DiskPath, ProgramBuilder } from './program-builder.ts';
import { REMOVED, type Syscall } from './strace-log.ts';
import type { Description, Recorded, Task } from './tasks.ts';

const LASTING_FLAGS = ['O_WRONLY', 'O_RDWR', 'O_SYNC', 'O_DSYNC'] as const;
const KEPT_FLAGS = ['O_WRONLY', 'O_RDWR', 'O_CREAT', 'O_EXCL', 'O_TRUNC', 'O_SYNC', 'O_DSYNC'] as const;
const PERMISSIONS = 0o777;

/** Returns the mode and the owner that a new file or directory gets, given the mode that its call asks for. */
export function creationOf(
  builder: ProgramBuilder,
  { path, inclusion }: DiskPath,
  wanted: number,
  { fsContext, user }: Task,
): { mode: number; owner?: Owner } {
  const { uid, gid } = user.owner;
  const owner = uid === OWNER.uid && gid === OWNER.gid ? {} : { owner: user.owner };
  if (Number.isNaN(uid + gid)) builder.doubtFile(path, 'was made by a user whose id is not known', inclusion);
  const inherited = builder.disk.find(posix.dirname(path), true)?.xattrs?.[DEFAULT_ACL];
  if (inherited === undefined || builder.disk.find(path, false)) return { mode: wanted & ~fsContext.umask, ...owner };
  // A default ACL takes the place of the umask.
  const acl = aclWithMode(Buffer.from(inherited, 'base64'), wanted, false);
  return { mode: (wanted & ~PERMISSIONS) | (modeOfAcl(acl) ?? 0), ...owner };
}

export class Opens {
  /** Maps each descriptor of the recording to its file. */
  readonly files = new Map<number, MemoryFile>();
  /**
   * These files were truncated to zero and not closed since. On ext4 the next close of such a file starts its
   * writeback, so it matters whose close that is. Each file maps to the descriptors that only the recording has, whose
   * closes have to wait for the program's.
   */
  private readonly emptied = new Map<MemoryFile, Recorded[]>();
  private readonly onlyRead = new WeakSet<Inclusion>();

  constructor(
    private readonly builder: ProgramBuilder,
    private readonly locator: Locator,
    /** Marks are written to this file. */
    private readonly channel: string,
  ) {}

  /** Follows a call of the kind "open" that succeeded. */
  open(call: Syscall, task: Task): { description: Description; closesOnExec: boolean } {
    const { paths, rest } = pathsIn(call, task.fsContext.cwd);
    const given = call.name === 'creat' ? 'O_WRONLY|O_CREAT|O_TRUNC' : rest[0].text;
    const has = (flag: string): boolean => given.split(/\W+/).includes(flag);
    const flags = KEPT_FLAGS.filter(has);
    const mode = /mode=(0[0-7]*)/.exec(given)?.[1] ?? rest[call.name === 'creat' ? 0 : 1]?.text ?? '666';
    const wanted = Number.parseInt(mode, 8) & 0o7777;
    const { path: shown, isRemoved } = call.result;
    if (shown === undefined) this.builder.doubtProgram('does not let strace see which files it opens');
    const real = this.locator.unbind(shown ?? '');
    let opened: Pick<Description, 'path' | 'recorded'> = { path: isRemoved ? undefined : real, recorded: undefined };
    if (has('O_TMPFILE')) {
      const path = `/proc/unnamed/${this.builder.nextNumber()}`;
      const diskPath = this.builder.diskPathFor(path, real);
      opened = { path, recorded: this.record(diskPath, real, [...flags, 'O_CREAT'], wanted, task) };
    } else if (!has('O_PATH')) {
      const located = isRemoved ? this.locator.locate(paths[0] ?? '', true, task) : undefined;
      // Another thread may have removed the file just now, or its name may really end in " (deleted)".
      const path = located?.path === `${real} ${REMOVED}` ? located.path : real;
      opened = located?.description
        ? { path: undefined, recorded: this.reopen(located.description, real, flags) }
        : { path, recorded: this.openNamed(path, flags, wanted, task) };
    }
    if (has('O_DIRECT') && asksToChange(flags) && opened.recorded?.inclusion.isKept)
      this.builder.notes.add(
        'Writes with O_DIRECT were taken as buffered, so they may be lost in more ways than on Linux.',
      );
    const state = { offset: 0, appends: has('O_APPEND'), wasSent: false, references: 0 };
    return { description: { ...opened, readsAndWrites: has('O_RDWR'), ...state }, closesOnExec: has('O_CLOEXEC') };
  }

  /**
   * Opens a file for a call that the program made by path, and that the recording can make only through a descriptor.
   */
  through(
    diskPath: DiskPath,
    real: string,
    creation: { wanted: number; task: Task } | undefined,
    use: (fd: number) => void,
  ): void {
    const flags: OpenFlag[] = creation ? ['O_WRONLY', 'O_CREAT'] : ['O_WRONLY'];
    const recorded = this.record(diskPath, real, flags, creation?.wanted ?? 0, creation?.task);
    if (recorded === undefined) return;
    use(recorded.fd);
    const waiting = this.emptied.get(this.files.get(recorded.fd) as MemoryFile);
    if (waiting === undefined) this.close(recorded);
    else waiting.push(recorded);
  }

  /**
   * Takes a descriptor's link in /proc, whose own name is gone. Returns another name that its file has on the disk
   * under test.
   */
  otherNameOf(link: string, task: Task): string | undefined {
    const { disk, dir } = this.builder;
    const recorded = this.locator.locate(link, true, task).description?.recorded;
    const file = recorded && this.files.get(recorded.fd);
    const search = (path: string, node: MemoryFile | undefined): string | undefined => {
      if (node === file) return path;
      for (const [name, child] of node?.children ?? []) {
        const found = search(`${path}/${name}`, child);
        if (found !== undefined) return found;
      }
      return undefined;
    };
    return file && search(dir, disk.find(dir, false));
  }

  truncate({ fd, inclusion }: Pick<Recorded, 'fd' | 'inclusion'>, size: number, real: string): void {
    this.builder.record({ op: 'ftruncate', fd, size }, real, inclusion);
    if (size === 0) this.noteEmptied(fd);
  }

  close(recorded: Recorded): void {
    if (--recorded.users > 0) return;
    const file = this.files.get(recorded.fd) as MemoryFile;
    const waiting = this.emptied.get(file);
    this.emptied.delete(file);
    if (waiting !== undefined && this.onlyRead.has(recorded.inclusion)) recorded.inclusion.keep();
    for (const { fd, inclusion } of [recorded, ...(waiting ?? [])])
      this.builder.tryRecord({ op: 'close', fd }, inclusion);
  }

  private noteEmptied(fd: number): void {
    const file = this.files.get(fd) as MemoryFile;
    if (!this.emptied.has(file)) this.emptied.set(file, []);
  }

  private openNamed(real: string, flags: OpenFlag[], wanted: number, task: Task): Recorded | undefined {
    const { builder } = this;
    const changes = asksToChange(flags);
    if (changes && real !== this.channel) builder.changesOutside(real);
    // A file outside is taken to begin empty. If it did not, and is moved in, the real folder shows that.
    const isNew = builder.outside.has(real) && (flags.includes('O_CREAT') || flags.includes('O_TRUNC'));
    const diskPath = isNew ? builder.diskPathFor(real) : builder.diskPathOf(real);
    if (diskPath === undefined || this.locator.isStandIn(real)) return undefined;
    // A file that is only read is of no interest, unless it comes to be synced.
    const inclusion = changes || !diskPath.inclusion.isKept ? diskPath.inclusion : new Inclusion();
    if (inclusion !== diskPath.inclusion) this.onlyRead.add(inclusion);
    const all: OpenFlag[] = isNew && !flags.includes('O_CREAT') ? [...flags, 'O_CREAT'] : flags;
    return this.record({ path: diskPath.path, inclusion }, real, all, wanted, task);
  }

  private record(
    diskPath: DiskPath,
    real: string,
    flags: OpenFlag[],
    wanted: number,
    task?: Task,
  ): Recorded | undefined {
    const { builder } = this;
    const { path, inclusion } = diskPath;
    const fd = builder.nextNumber();
    const creation = task && flags.includes('O_CREAT') ? creationOf(builder, diskPath, wanted, task) : {};
    builder.record({ op: 'open', path, fd, flags, ...creation }, real, inclusion);
    const file = builder.disk.fileOf(fd);
    if (file === undefined) return undefined;
    this.files.set(fd, file);
    if (builder.disk.effects.some(({ kind }) => kind === 'truncate')) this.noteEmptied(fd);
    return { fd, inclusion, access: accessOf(flags), users: 1 };
  }

  /** A file with no name left is opened again through /proc. The recording can only go on with the open that it has. */
  private reopen({ recorded }: Description, real: string, flags: readonly OpenFlag[]): Recorded | undefined {
    if (recorded === undefined) return undefined;
    if (asksToChange(flags) && accessOf(flags) !== recorded.access)
      this.builder.doubtFile(real, 'was removed, and then opened again with other flags');
    if (flags.includes('O_TRUNC')) this.truncate(recorded, 0, real);
    recorded.users++;
    return recorded;
  }
}

function asksToChange(flags: readonly OpenFlag[]): boolean {
  return flags.some((flag) => !flag.endsWith('SYNC'));
}

/** A step never reads, so O_RDWR is as good as O_WRONLY. */
function accessOf(flags: readonly OpenFlag[]): string {
  return LASTING_FLAGS.filter((flag) => flags.includes(flag))
    .join()
    .replace('O_RDWR', 'O_WRONLY');
}
