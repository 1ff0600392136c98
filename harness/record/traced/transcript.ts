/** The steps of a traced program so far, with the tree that they give, and all that is amiss with them. */
import { posix } from 'node:path';
import { MemoryDisk } from '../program/memory-disk.ts';
import { type CallStep, clockOf, isNoFile, type Lines, type Step } from '../program/program.ts';
import { Claim } from './claim.ts';
import { isWithin } from './paths.ts';
import { type Losses, lossesAtChange } from './privileges.ts';
import { isMisspelt, spelt } from './spelling.ts';
import type { User } from './users.ts';

interface Taken {
  readonly step: Step;
  readonly claim: Claim;
  /** Lines of the log. */
  readonly at: number;
  readonly returned: number;
}

/** Where a real path lies on the simulated disk. */
export interface Placed {
  readonly path: string;
  readonly claim: Claim;
}

export type Steps = (isWanted?: (step: Step) => boolean) => Step[];

const KEPT = new Claim(true);

export class Transcript {
  readonly disk: MemoryDisk;
  /** By real path: what the program made outside, which may yet be renamed or linked into the disk under test. */
  readonly strangers = new Map<string, Placed>();
  readonly outside = new Set<string>();

  readonly notes = new Set<string>();
  /** Where the present system call stands in the log, and who made it. */
  now = { at: 0, returned: 0, library: '', seconds: Number.NaN };
  /** The user who made the present system call. */
  caller: User | undefined = undefined;
  /** The real time of the last step. */
  private busyAt: number | undefined = undefined;
  /** Each counts only if its claim is kept. */
  private readonly doubts: { readonly reason: string; readonly claim: Claim }[] = [];
  private readonly origins = new Map<Claim, string>();
  private taken: Taken[] = [];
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

  /** The first reason why the steps may not be what happened. */
  get doubt(): string | undefined {
    return this.doubts.find(({ claim }) => claim.isKept)?.reason;
  }

  get lastStep(): Step | undefined {
    return this.taken.at(-1)?.step;
  }

  /** As a report shows it. */
  nameOf(path: string): string {
    return spelt(isWithin(path, this.dir) ? posix.relative(this.dir, path) : path) || 'the disk';
  }

  /** With a `claim`, it is about something that may never come to the disk under test. */
  suspect(path: string, what: string, claim = KEPT): void {
    this.addDoubt(`${this.nameOf(path)} ${what}`, claim);
  }

  /** For what the program that is making the present call does. */
  suspectProgram(what: string): void {
    this.addDoubt(`${spelt(this.now.library) || 'the program'} ${what}`, KEPT);
  }

  /** A descriptor for the recording. */
  nextNumber(): number {
    return ++this.count;
  }

  /** Undefined for a path outside that the program did not make. */
  placeOf(path: string): Placed | undefined {
    if (isWithin(path, this.dir)) return { path, claim: KEPT };
    for (let above = path; above !== ''; above = above.slice(0, Math.max(0, above.lastIndexOf('/')))) {
      const stranger = this.strangers.get(above);
      if (stranger !== undefined) return { path: stranger.path + path.slice(above.length), claim: stranger.claim };
    }
    return undefined;
  }

  /** For a name that is about to be made. Outside, it gets a place beside dir. */
  placeFor(path: string, origin = path): Placed {
    const known = this.placeOf(path);
    if (known !== undefined) return known;
    const stranger = { path: `/${this.nextNumber()}-${posix.basename(path).slice(0, 50)}`, claim: new Claim() };
    this.strangers.set(path, stranger);
    this.origins.set(stranger.claim, origin);
    return stranger;
  }

  /** File times stand still while the program is busy, and move on in whole seconds while it is not. */
  passTime(seconds: number): void {
    const pause = this.busyAt === undefined ? 0 : Math.floor(seconds - this.busyAt);
    if (!(pause >= 1) || this.disk.nowSeconds < this.seconds) return;
    this.busyAt = (this.busyAt as number) + pause;
    this.disk.nowSeconds += pause;
    this.taken.push({ step: { op: 'pause', seconds: pause }, claim: KEPT, at: this.now.at, returned: 0 });
  }

  changesOutside(path: string): void {
    if (!isWithin(path, this.dir) && !isNoFile(path)) this.outside.add(path);
  }

  /** For a call that succeeded on the real disk. Returns its errno if it fails here. */
  attempt(call: CallStep, claim = KEPT): string | undefined {
    const result = this.disk.call(call);
    if (result.kind === 'error') return result.errno;
    this.note(call, claim);
    return undefined;
  }

  /** Records what Linux takes from a file ahead of a call. */
  lose(losses: Losses, path: string, claim: Claim): void {
    if (losses === undefined)
      this.suspect(
        path,
        'has a set-ID bit, and was changed by a process that may or may not have the right to keep it',
        claim,
      );
    for (const step of losses ?? []) this.make(step, path, claim);
  }

  make(call: CallStep, path: string, claim = KEPT): void {
    this.lose(lossesAtChange(this.disk, call, this.caller), path, claim);
    const errno = this.attempt(call, claim);
    const texts = Object.values(call).filter((value) => typeof value === 'string');
    if (texts.some(isMisspelt))
      this.suspect(
        path,
        'has a name, a target or an attribute that is not UTF-8, which powercut cannot simulate',
        claim,
      );
    if (errno === 'EFBIG') this.suspect(path, 'reaches 2 GiB, which is more than the simulated disk allows', claim);
    else if (errno !== undefined)
      this.suspect(
        path,
        `does not fit the recorded calls: a ${call.op} that succeeded should have given ${errno}`,
        claim,
      );
  }

  note(step: Step, claim = KEPT, lines: Lines = { library: this.now.library || undefined }): void {
    if (claim.isKept && this.now.seconds > 0) this.busyAt = this.now.seconds;
    this.taken.push({ step: { ...step, ...lines }, claim, at: this.now.at, returned: this.now.returned });
  }

  private addDoubt(reason: string, claim: Claim): void {
    if (!this.doubts.at(-1)?.claim.isKept) this.doubts.push({ reason, claim });
  }

  /** Ends a phase. Its steps are given once all claims are settled. */
  endPhase(): Steps {
    const { taken } = this;
    this.taken = [];
    this.disk.nowSeconds = Math.max(this.disk.nowSeconds, this.seconds);
    return (isWanted = (): boolean => true) => {
      const kept = taken.filter(({ claim, step }) => claim.isKept && isWanted(step));
      return kept.map(({ step, returned }, index) => {
        let overlaps = 0;
        if (/sync$/.test(step.op)) while (kept[index + overlaps + 1]?.at < returned) overlaps++;
        return overlaps === 0 ? step : { ...step, overlaps };
      });
    };
  }
}
