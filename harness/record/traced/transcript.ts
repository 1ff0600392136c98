/** The steps of a traced program so far, with the tree that they give, and all that is amiss with them. */
import { posix } from 'node:path';
import { MemoryDisk } from '../program/memory-disk.ts';
import { type CallStep, clockOf, isNoFile, type Lines, type Step } from '../program/program.ts';
import { isWithin } from './paths.ts';
import type { Claim } from './tasks.ts';

interface Taken {
  readonly step: Step;
  readonly claim: Claim;
  /** Lines of the log. */
  readonly at: number;
  readonly returned: number;
}

/** A file that is not on the disk under test, but may yet be renamed or linked into it. */
export interface Stranger extends Claim {
  /** On the simulated disk, beside dir. */
  readonly path: string;
}

const KEPT: Claim = { isKept: true };

export class Transcript {
  readonly disk: MemoryDisk;
  /** By real path. */
  readonly strangers = new Map<string, Stranger>();
  readonly outside = new Set<string>();
  /** Pipes and sockets under dir. */
  readonly specials = new Set<string>();
  readonly notes = new Set<string>();
  doubt: string | undefined = undefined;
  /** Where the present system call stands in the log, and who made it. */
  now = { at: 0, returned: 0, library: '' };
  private taken: Taken[] = [];
  private count = 0;

  constructor(
    readonly dir: string,
    readonly seconds: number,
  ) {
    this.disk = new MemoryDisk(clockOf({ seconds }).setup);
  }

  /** As a report shows it. */
  nameOf(path: string): string {
    return posix.relative(this.dir, path) || 'the disk';
  }

  suspect(path: string, what: string): void {
    this.doubt ??= `${this.nameOf(path)} ${what}`;
  }

  /** A descriptor for the recording. */
  nextNumber(): number {
    return ++this.count;
  }

  /** Where a real path lies on the simulated disk, if it does. */
  placeOf(path: string): { path: string; claim: Claim } | undefined {
    if (isWithin(path, this.dir)) return this.specials.has(path) ? undefined : { path, claim: KEPT };
    const stranger = this.strangers.get(path);
    return stranger && { path: stranger.path, claim: stranger };
  }

  addStranger(path: string, isKept = false): Stranger {
    const stranger = { path: `/${this.nextNumber()}-${posix.basename(path).slice(0, 50)}`, isKept };
    this.strangers.set(path, stranger);
    return stranger;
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

  make(call: CallStep, path: string, claim = KEPT): void {
    const errno = this.attempt(call, claim);
    if (errno !== undefined && claim.isKept)
      this.suspect(path, `does not fit the recorded calls: a ${call.op} that succeeded should have given ${errno}`);
  }

  note(step: Step, claim = KEPT, lines: Lines = { library: this.now.library || undefined }): void {
    this.taken.push({ step: { ...step, ...lines }, claim, at: this.now.at, returned: this.now.returned });
  }

  /** Ends a phase. Its steps are given once all claims are settled. */
  endPhase(): () => Step[] {
    const { taken } = this;
    this.taken = [];
    this.disk.nowSeconds = this.seconds;
    return () => {
      const kept = taken.filter(({ claim }) => claim.isKept);
      return kept.map(({ step, returned }, index) => {
        let overlaps = 0;
        if (/sync$/.test(step.op)) while (kept[index + overlaps + 1]?.at < returned) overlaps++;
        return overlaps === 0 ? step : { ...step, overlaps };
      });
    };
  }
}
