/** A workload while it is being generated: its calls so far, and a guess at the names that they leave. */
import type fc from 'fast-check';
import { type Format, maxFileBytes, type NodeType, type OpenFlag } from '../engine/fs/calls.ts';
import { DIRECT_POINTERS } from '../engine/fs/layout.ts';
import { isPacing, type WorkloadCall } from './workload.ts';

export const FILES = ['/a', '/b', '/c', '/d/a', '/d/b', '/e/a', '/d/e/a'];
const DIRECTORIES = ['/d', '/e', '/d/e'];
/** Paths that test lookup: through a symlink or a file, dots, a trailing slash. */
const ODD_PATHS = ['/a/b', '/c/a', '/d/.', '/d/..', '/d/../a', '/d/', '/a/', '/', '/b/e', '/d/e/../b'];
const DESCRIPTORS = 2;

export interface Cast {
  readonly format: Format;
  readonly processes: number;
  readonly firstSequence: number;
  readonly names: readonly string[];
  /** How often, in percent, the processes meet before a call whose result depends on another's. Otherwise they race. */
  readonly caution: number;
}

const parentOf = (path: string): string => path.slice(0, path.lastIndexOf('/'));
const isWithin = (path: string, top: string): boolean => path === top || path.startsWith(`${top}/`);

/** Builds the calls of all processes. Its guess is what they would leave if they ran in the order of their making. */
export class Script {
  readonly processes: WorkloadCall[][];
  readonly blockSize: number;
  /** The bytes that one indirect block maps, and the offsets at which each level of them begins. */
  readonly leafBytes: number;
  readonly levels: readonly number[];
  count = 0;
  /** The process that is acting. */
  actor = 0;
  private readonly known = new Map<string, NodeType>();
  private openSlots: boolean[][];
  /** The paths that were used since the processes last met. */
  private uses: { actor: number; path: string; changes: boolean }[] = [];

  constructor(
    private readonly random: fc.Random,
    readonly cast: Cast,
  ) {
    const { blockSize } = cast.format;
    this.blockSize = blockSize;
    this.leafBytes = (blockSize / 4) * blockSize;
    const single = DIRECT_POINTERS * blockSize;
    const levels = [single, single + this.leafBytes, single + (1 + blockSize / 4) * this.leafBytes];
    this.levels = levels.filter((level) => level < maxFileBytes(cast.format));
    this.processes = Array.from({ length: cast.processes }, () => []);
    this.openSlots = this.processes.map(() => []);
  }

  between(low: number, high: number): number {
    // fast-check computes in floating point, and V8 would then store every field that this reaches that way.
    return this.random.nextInt(low, high) | 0;
  }

  chance(percent: number): boolean {
    return this.between(0, 99) < percent;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.between(0, items.length - 1)];
  }

  add(call: WorkloadCall): void {
    if ('path' in call) this.use(call.path, this.follow(call));
    else if ('to' in call) {
      this.use(call.from, call.op === 'rename');
      this.use(call.to, true);
      this.followMove(call.op, call.from, call.to);
    }
    this.race(call);
  }

  /** Adds a call that waits for no other process, and whose effect is not guessed at. */
  race(call: WorkloadCall): void {
    this.processes[this.actor].push(call);
    if (!isPacing(call)) this.count++;
  }

  /** Every process waits here for the others. With 'remount', they go on with no file open. */
  meet(op: 'barrier' | 'remount' = 'barrier'): void {
    for (const [process, calls] of this.processes.entries())
      calls.push({ op: process === this.actor ? op : 'barrier' });
    this.uses = [];
    if (op === 'remount') this.openSlots = this.processes.map(() => []);
  }

  has(path: string): boolean {
    return this.known.has(path);
  }

  /** A file name whose directory probably exists. */
  filePath(): string {
    if (this.chance(2)) return this.pick([...ODD_PATHS, ...DIRECTORIES]);
    const path = this.pick(this.cast.names);
    return this.hasParent(path) || this.chance(3) ? path : path.slice(parentOf(path).length);
  }

  /** The same, and probably not taken. */
  vacantPath(): string {
    let path = this.filePath();
    for (let tries = 0; tries < 3 && this.has(path); tries++) path = this.filePath();
    return this.has(path) ? `${path}2` : path;
  }

  /** Probably a regular file, or with `orSymlink`, either. If there is none, it makes one. */
  existingFile(orSymlink = false): string {
    const paths = this.pathsOf((type) => type === 'file' || (orSymlink && type === 'symlink'));
    if (this.chance(4)) return this.filePath();
    if (paths.length > 0) return this.pick(paths);
    const path = this.vacantPath();
    this.open(path, ['O_RDWR', 'O_CREAT']);
    return path;
  }

  /** Probably a directory, and with `isEmpty`, an empty one. If there is none, it makes one. */
  existingDirectory(isEmpty = false): string {
    const all = [...this.known.keys()];
    const paths = this.pathsOf((type) => type === 'dir').filter(
      (path) => !isEmpty || !all.some((other) => parentOf(other) === path),
    );
    if (this.chance(5)) return this.pick([...DIRECTORIES, this.filePath()]);
    return paths.length > 0 ? this.pick(paths) : this.mkdir(this.vacantDirectory());
  }

  vacantDirectory(): string {
    const paths = DIRECTORIES.filter((path) => this.chance(3) || (!this.has(path) && this.hasParent(path)));
    return paths.length > 0 ? this.pick(paths) : this.vacantPath();
  }

  anyPath(): string {
    return this.chance(70) ? this.existingFile(true) : this.existingDirectory();
  }

  open(path: string, flags: OpenFlag[], mode?: number): number {
    const slots = this.openSlots[this.actor];
    const fd = slots[0] ? (slots[1] ? this.between(0, DESCRIPTORS - 1) : 1) : 0;
    if (slots[fd]) this.close(fd);
    slots[fd] = true;
    this.add({ op: 'open', path, fd, flags, ...(mode !== undefined && { mode }) });
    return fd;
  }

  close(fd: number): void {
    this.openSlots[this.actor][fd] = false;
    this.add({ op: 'close', fd });
  }

  /** A descriptor that is open already, if there is one. */
  descriptor(): number {
    const fd = this.between(0, DESCRIPTORS - 1);
    const slots = this.openSlots[this.actor];
    if (slots[fd] || this.chance(1)) return fd;
    if (slots[1 - fd]) return 1 - fd;
    const files = this.pathsOf((type) => type === 'file');
    return this.open(files.length > 0 ? this.pick(files) : this.filePath(), ['O_RDWR', 'O_CREAT']);
  }

  length(): number {
    const kind = this.between(0, 99);
    if (kind < 25) return this.between(1, 600);
    if (kind < 45) return this.blockSize * this.between(1, 4);
    return kind < 90 ? this.between(600, 5000) : this.between(5000, 15_000);
  }

  /** Mostly within a small file, and now and then near the edges of the indirect blocks. */
  offset(): number {
    const kind = this.between(0, 99);
    if (kind < 30) return 0;
    if (kind < 45) return this.blockSize * this.between(1, 4);
    if (kind < 80) return this.between(1, 5000);
    return this.near(this.levels[kind < 93 ? 0 : 1]);
  }

  /** Within a few blocks of an edge, and often on a block's boundary. */
  near(edge: number): number {
    return edge + (this.chance(35) ? this.blockSize * this.between(-2, 2) : this.between(-2000, 3000));
  }

  maybeSync(fd: number, percent: number): void {
    if (this.chance(percent)) this.add({ op: this.chance(60) ? 'fsync' : 'fdatasync', fd });
  }

  mkdir(path: string): string {
    this.add({ op: 'mkdir', path });
    return path;
  }

  rename(from: string, to: string): void {
    this.add({ op: 'rename', from, to });
  }

  private pathsOf(isWanted: (type: NodeType) => boolean): string[] {
    const paths: string[] = [];
    for (const [path, type] of this.known) if (isWanted(type)) paths.push(path);
    return paths;
  }

  private hasParent(path: string): boolean {
    return parentOf(path) === '' || this.known.get(parentOf(path)) === 'dir';
  }

  private use(path: string, changes: boolean): void {
    const { actor } = this;
    const depends = this.uses.some(
      (other) =>
        other.actor !== actor &&
        ((other.changes && isWithin(path, other.path)) || (changes && isWithin(other.path, path))),
    );
    if (depends && this.chance(this.cast.caution)) this.meet();
    this.uses.push({ actor, path, changes });
  }

  private canHold(path: string): boolean {
    return this.hasParent(path) && !/[/.]$/.test(path);
  }

  /** Guesses at what a call on one path does, and says whether it adds or removes that name. */
  private follow(call: WorkloadCall & { path: string }): boolean {
    const { known } = this;
    const { op, path } = call;
    const creates = call.op === 'open' && call.flags.includes('O_CREAT');
    const made = op === 'mkdir' ? 'dir' : op === 'symlink' ? op : creates ? 'file' : undefined;
    if (made !== undefined && !known.has(path) && this.canHold(path)) return known.set(path, made).has(path);
    if (op === 'unlink') return known.get(path) !== 'dir' && known.delete(path);
    const isEmpty = (): boolean => ![...known.keys()].some((other) => parentOf(other) === path);
    return op === 'rmdir' && known.get(path) === 'dir' && isEmpty() && known.delete(path);
  }

  private followMove(op: 'link' | 'rename', from: string, to: string): void {
    const { known } = this;
    const [moved, replaced] = [known.get(from), known.get(to)];
    if (moved === undefined || !this.canHold(to) || isWithin(to, from) || isWithin(from, to)) return;
    if (op === 'link') {
      if (replaced === undefined && moved !== 'dir') known.set(to, moved);
    } else if (replaced === undefined || (replaced === 'dir') === (moved === 'dir')) {
      for (const [path, type] of [...known]) {
        if (isWithin(path, from)) known.set(to + path.slice(from.length), type).delete(path);
      }
    }
  }
}
