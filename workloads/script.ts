/** A workload while it is being generated: its calls so far, and a guess at the files that they leave. */
import type fc from 'fast-check';
import { BLOCK_BYTES, type OpenFlag } from '../engine/fs/calls.ts';
import type { WorkloadCall } from './workload.ts';

export const FILES = ['/a', '/b', '/c', '/d/a', '/d/b', '/e/a', '/d/e/a'];
const DIRECTORIES = ['/d', '/e', '/d/e'];
/** Paths that test lookup: through a symlink or a file, dots, a trailing slash. */
const ODD_PATHS = ['/a/b', '/c/a', '/d/.', '/d/..', '/d/../a', '/d/', '/a/', '/', '/b/e', '/d/e/../b'];
const DESCRIPTORS = 2;
export const SINGLE_INDIRECT_BYTES = 12 * BLOCK_BYTES;
export const DOUBLE_INDIRECT_BYTES = (12 + 256) * BLOCK_BYTES;

/** Builds the calls of all processes. It only guesses at what exists, so some calls fail, as they should. */
export class Script {
  readonly processes: WorkloadCall[][];
  count = 0;
  /** The process that is acting. */
  actor = 0;
  private readonly files = new Set<string>();
  private readonly directories = new Set<string>();
  private readonly openSlots: boolean[][];

  constructor(
    private readonly random: fc.Random,
    processCount: number,
    readonly firstSequence: number,
    private readonly names: readonly string[],
  ) {
    this.processes = Array.from({ length: processCount }, () => []);
    this.openSlots = this.processes.map(() => []);
  }

  between(low: number, high: number): number {
    return this.random.nextInt(low, high);
  }

  chance(percent: number): boolean {
    return this.between(0, 99) < percent;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.between(0, items.length - 1)];
  }

  add(call: WorkloadCall): void {
    this.processes[this.actor].push(call);
    this.count++;
  }

  /** A file name whose directory probably exists. */
  filePath(): string {
    if (this.chance(4)) return this.pick([...ODD_PATHS, ...DIRECTORIES]);
    const path = this.pick(this.names);
    const directory = path.slice(0, path.lastIndexOf('/'));
    return directory === '' || this.directories.has(directory) || this.chance(8) ? path : path.slice(directory.length);
  }

  /** The same, and probably not taken. */
  vacantPath(): string {
    let path = this.filePath();
    for (let tries = 0; tries < 3 && this.files.has(path); tries++) path = this.filePath();
    return path;
  }

  existingFile(): string {
    return this.files.size > 0 && this.chance(90) ? this.pick([...this.files]) : this.filePath();
  }

  directoryPath(existing: boolean): string {
    if (this.chance(6)) return this.filePath();
    const likely = DIRECTORIES.filter((path) => this.directories.has(path) === existing);
    return this.pick(likely.length > 0 ? likely : DIRECTORIES);
  }

  hasDirectory(path: string): boolean {
    return this.directories.has(path);
  }

  anyPath(): string {
    return this.chance(70) ? this.existingFile() : this.directoryPath(true);
  }

  note(path: string, becomes: 'file' | 'directory' | 'gone'): void {
    if (becomes === 'file') this.files.add(path);
    else if (becomes === 'directory') this.directories.add(path);
    else if (!this.files.delete(path)) this.directories.delete(path);
  }

  open(path: string, flags: OpenFlag[]): number {
    const slots = this.openSlots[this.actor];
    const fd = slots[0] ? (slots[1] ? this.between(0, DESCRIPTORS - 1) : 1) : 0;
    if (slots[fd]) this.close(fd);
    slots[fd] = true;
    if (flags.includes('O_CREAT')) this.note(path, 'file');
    this.add({ op: 'open', path, fd, flags });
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
    if (slots[fd] || this.chance(3)) return fd;
    return slots[1 - fd] ? 1 - fd : this.open(this.existingFile(), ['O_RDWR', 'O_CREAT']);
  }

  length(): number {
    const kind = this.between(0, 99);
    if (kind < 25) return this.between(1, 600);
    if (kind < 45) return BLOCK_BYTES * this.between(1, 4);
    return kind < 90 ? this.between(600, 5000) : this.between(5000, 15_000);
  }

  /** Mostly within a small file, and now and then near the edges of the indirect blocks. */
  offset(): number {
    const kind = this.between(0, 99);
    if (kind < 30) return 0;
    if (kind < 45) return BLOCK_BYTES * this.between(1, 4);
    if (kind < 80) return this.between(1, 5000);
    return (kind < 93 ? SINGLE_INDIRECT_BYTES : DOUBLE_INDIRECT_BYTES) + this.between(-2000, 3000);
  }

  maybeSync(fd: number, percent: number): void {
    if (this.chance(percent)) this.add({ op: this.chance(60) ? 'fsync' : 'fdatasync', fd });
  }

  mkdir(path: string): void {
    this.note(path, 'directory');
    this.add({ op: 'mkdir', path });
  }

  remove(op: 'unlink' | 'rmdir', path: string): void {
    this.note(path, 'gone');
    this.add({ op, path });
  }

  rename(from: string, to: string): void {
    this.note(to, this.directories.has(from) ? 'directory' : 'file');
    this.note(from, 'gone');
    this.add({ op: 'rename', from, to });
  }
}
