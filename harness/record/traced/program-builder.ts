/** Collects the steps of a traced program, makes each on a disk in memory, and notes every doubt about them. */
import { posix } from 'node:path';
import { MemoryDisk } from '../program/memory-disk.ts';
import { type CallStep, clockOf, isNoFile, type Lines, type Step } from '../program/program.ts';
import { Inclusion } from './inclusion.ts';
import { isWithin } from './paths.ts';
import { dropsAtChange, type PrivilegeDrops } from './privileges.ts';
import { isNotUtf8, printable } from './spelling.ts';
import type { User } from './users.ts';

interface TakenStep {
  readonly step: Step;
  readonly inclusion: Inclusion;
  /** The step took effect on line `at` of the log, and its call returned on line `returned`. */
  readonly at: number;
  readonly returned: number;
}

/** Says where a real path lies on the disk in memory. */
export interface DiskPath {
  readonly path: string;
  readonly inclusion: Inclusion;
}

export type Steps = (isWanted?: (step: Step) => boolean) => Step[];

const KEPT = new Inclusion(true);

export class ProgramBuilder {
  readonly disk: MemoryDisk;
  /** The program made these real paths outside the folder. They may yet be renamed or linked into it. */
  readonly madeOutside = new Map<string, DiskPath>();
  readonly outside = new Set<string>();

  readonly notes = new Set<string>();
  /** Says where the present system call stands in the log, and which program made it. */
  now = { at: 0, returned: 0, executable: '', seconds: Number.NaN };
  /** This user made the present system call. */
  caller: User | undefined = undefined;
  /** The last step was taken at this real time. */
  private busyAt: number | undefined = undefined;
  /** A doubt counts only if the steps that it is about are kept. */
  private readonly doubts: { readonly reason: string; readonly inclusion: Inclusion }[] = [];
  private readonly origins = new Map<Inclusion, string>();
  private taken: TakenStep[] = [];
  private count = 0;

  constructor(
    readonly dir: string,
    readonly seconds: number,
  ) {
    this.disk = new MemoryDisk(clockOf({ seconds }).setup);
  }

  get movedIn(): string[] {
    return [...this.origins].flatMap(([{ isKept }, origin]) => (isKept && !isWithin(origin, this.dir) ? origin : []));
  }

  /** Returns the first reason why the steps may not be what happened. */
  get doubt(): string | undefined {
    return this.doubts.find(({ inclusion }) => inclusion.isKept)?.reason;
  }

  get lastStep(): Step | undefined {
    return this.taken.at(-1)?.step;
  }

  /** Returns a path as a report shows it. */
  nameOf(path: string): string {
    return printable(isWithin(path, this.dir) ? posix.relative(this.dir, path) : path) || 'the disk';
  }

  /** Notes a doubt about a file. With an `inclusion`, it counts only if that file comes to the disk under test. */
  doubtFile(path: string, what: string, inclusion = KEPT): void {
    this.addDoubt(`${this.nameOf(path)} ${what}`, inclusion);
  }

  /** Notes a doubt about what the program that is making the present call does. */
  doubtProgram(what: string): void {
    this.addDoubt(`${printable(this.now.executable) || 'the program'} ${what}`, KEPT);
  }

  /** Returns a number that is used only once, for a descriptor or a spare name. */
  nextNumber(): number {
    return ++this.count;
  }

  /** Returns undefined for a path outside the folder that the program did not make. */
  diskPathOf(path: string): DiskPath | undefined {
    if (isWithin(path, this.dir)) return { path, inclusion: KEPT };
    for (let above = path; above !== ''; above = above.slice(0, Math.max(0, above.lastIndexOf('/')))) {
      const made = this.madeOutside.get(above);
      if (made !== undefined) return { path: made.path + path.slice(above.length), inclusion: made.inclusion };
    }
    return undefined;
  }

  /** Returns the path for a name that is about to be made. A name outside the folder gets a spare path at the disk's root. */
  diskPathFor(path: string, origin = path): DiskPath {
    const known = this.diskPathOf(path);
    if (known !== undefined) return known;
    const made = { path: `/${this.nextNumber()}-${posix.basename(path).slice(0, 50)}`, inclusion: new Inclusion() };
    this.madeOutside.set(path, made);
    this.origins.set(made.inclusion, origin);
    return made;
  }

  /** File times stand still while the program is busy, and move on in whole seconds while it is not. */
  passTime(seconds: number): void {
    const pause = this.busyAt === undefined ? 0 : Math.floor(seconds - this.busyAt);
    if (!(pause >= 1) || this.disk.nowSeconds < this.seconds) return;
    this.busyAt = (this.busyAt as number) + pause;
    this.disk.nowSeconds += pause;
    this.taken.push({ step: { op: 'pause', seconds: pause }, inclusion: KEPT, at: this.now.at, returned: 0 });
  }

  changesOutside(path: string): void {
    if (!isWithin(path, this.dir) && !isNoFile(path)) this.outside.add(path);
  }

  /** Records a call that succeeded on the real disk. Returns its errno if it fails on the disk in memory. */
  tryRecord(call: CallStep, inclusion = KEPT): string | undefined {
    const result = this.disk.call(call);
    if (result.kind === 'error') return result.errno;
    this.append(call, inclusion);
    return undefined;
  }

  /** Records the privileges that Linux takes from a file ahead of a call. */
  recordDrops(drops: PrivilegeDrops, path: string, inclusion: Inclusion): void {
    if (drops === undefined)
      this.doubtFile(
        path,
        'has a set-ID bit, and was changed by a process that may or may not have the right to keep it',
        inclusion,
      );
    for (const step of drops ?? []) this.record(step, path, inclusion);
  }

  record(call: CallStep, path: string, inclusion = KEPT): void {
    this.recordDrops(dropsAtChange(this.disk, call, this.caller), path, inclusion);
    const errno = this.tryRecord(call, inclusion);
    const texts = Object.values(call).filter((value) => typeof value === 'string');
    if (texts.some(isNotUtf8))
      this.doubtFile(
        path,
        'has a name, a target or an attribute that is not UTF-8, which powercut cannot simulate',
        inclusion,
      );
    if (errno === 'EFBIG')
      this.doubtFile(path, 'reaches 2 GiB, which is more than the simulated disk allows', inclusion);
    else if (errno !== undefined)
      this.doubtFile(
        path,
        `does not fit the recorded calls: a ${call.op} that succeeded should have given ${errno}`,
        inclusion,
      );
  }

  append(step: Step, inclusion = KEPT, lines: Lines = { library: this.now.executable || undefined }): void {
    if (inclusion.isKept && this.now.seconds > 0) this.busyAt = this.now.seconds;
    this.taken.push({ step: { ...step, ...lines }, inclusion, at: this.now.at, returned: this.now.returned });
  }

  private addDoubt(reason: string, inclusion: Inclusion): void {
    if (!this.doubts.at(-1)?.inclusion.isKept) this.doubts.push({ reason, inclusion });
  }

  /** Ends the setup or the run. Call the result for its steps, once it is known which files were moved in. */
  endPhase(): Steps {
    const { taken } = this;
    this.taken = [];
    this.disk.nowSeconds = Math.max(this.disk.nowSeconds, this.seconds);
    return (isWanted = (): boolean => true) => {
      const kept = taken.filter(({ inclusion, step }) => inclusion.isKept && isWanted(step));
      return kept.map(({ step, returned }, index) => {
        let overlaps = 0;
        if (/sync$/.test(step.op)) while (kept[index + overlaps + 1]?.at < returned) overlaps++;
        return overlaps === 0 ? step : { ...step, overlaps };
      });
    };
  }
}
