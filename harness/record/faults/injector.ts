/**
 * Sees each call of a run before it is made, whoever records it. A first run only lists the calls that can fail. Each
 * later one has a target among them, and must be seen to get there by calls that the first made too.
 */
import type { Fault } from '../../input/schemas/app-repro.generated.ts';
import type { FaultKind } from '../../input/values.ts';
import { Aliases } from './aliases.ts';
import {
  type Attempt,
  awaitsWriteback,
  faultsFor,
  isChanging,
  needsBlock,
  needsEntry,
  onlySyncs,
  type Past,
  remember,
  type Scope,
  stopsOf,
} from './attempts.ts';
import { type FileChoice, scopeOf, singlesAmong, type WritebackErrno, WritebackErrors } from './writeback-errors.ts';

/** A call, as the nth of its kind on its path. So other files' calls may come in another order. */
export interface Site {
  readonly op: Attempt['op'];
  readonly path: string;
  readonly nth: number;
}

export interface Target extends Site {
  readonly kind: FaultKind;
  /** The disk stays full. */
  readonly lasts?: boolean;
  /** A writeback fails with this, and not with EIO, as on a thin device that is full. */
  readonly errno?: 'ENOSPC';
  /** In a syncfs, only the nth file with unsynced data fails, counting from 0. */
  readonly single?: number;
}

/** What the first run met. */
export interface Census {
  readonly targets: readonly Target[];
  readonly paths: readonly string[];
  /** The paths that the run with no faults had too. */
  readonly steady?: ReadonlySet<string>;
}

export interface FaultPlan {
  readonly kinds: readonly FaultKind[];
  readonly copiesOnWrite: boolean;
  /** See `RecordedProgram`. What is made beside those counts as being on the disk. */
  readonly movedIn?: readonly string[] | undefined;
  /** Watching for mappings slows every call. A run that maps a file all the same is left in doubt. */
  readonly skipsMappings?: boolean;
  /** For a run in a folder of its own: the one that the program was first recorded in. */
  readonly home?: string;
  /** Left out for the first run. */
  readonly aim?: { readonly census: Census; readonly target: Target };
}

/** What the steps of a run do not show about its failed writeback. */
export interface Writeback {
  /** It is known to have stored nothing through a mapping between the failed sync and the next that succeeded. */
  readonly retriedUntouched?: boolean;
  /** A file that failed was mapped for writing at some time. */
  readonly isMapped?: boolean;
  /** Left out if a failed syncfs gave its error to every file with unsynced data. */
  readonly failedFiles?: FileChoice | undefined;
}

/** What a run has to say of its plan. */
export interface Injection extends Census {
  /** Before its target, it made a call that the first run did not. */
  readonly stray: Site | undefined;
  /** A disk that stayed full would have made a difference. */
  readonly needsSpaceAgain: boolean;
  /** How many files could have failed alone in its syncfs. It is 0 if the program would have seen no difference. */
  readonly singles: number;
  /** How many synchronous writes returned the error of an earlier writeback. */
  readonly echoes: number;
  readonly writeback: Writeback;
}

/** With `count`, so many bytes are written. With `errno` too, the sync after them fails. */
export interface Interference {
  readonly errno?: 'ENOSPC' | 'EIO' | 'EROFS';
  readonly count?: number;
  /** Set for the fault itself, and not for what follows from it. */
  readonly fault?: Pick<Fault, 'kind' | 'lasts' | 'errno' | 'offset' | 'length'>;
}

/** A program may wait for space for ever. After so many refusals of the very same call, somebody has made some. */
const MOST_RETRIES = 200;

const keyOf = ({ op, path }: Omit<Site, 'nth'>): string => `${op} ${path}`;

export class Injector {
  private isPlaced = false;
  private readonly past: Past;
  private readonly aliases: Aliases;
  private readonly targets: Target[] = [];
  private readonly counts = new Map<string, number>();
  private readonly expected = new Map<string, number>();
  private stray: Site | undefined = undefined;
  private needsSpaceAgain = false;
  /** With `entries`, there is no room for new names either. */
  private full: { readonly lasts: boolean; readonly entries: boolean; isOver?: boolean } | undefined = undefined;
  private refused = { call: '', times: 0 };
  /** The fsync that aborted the journal, and whether a change has been refused since. */
  private aborted: { readonly by: Attempt; isNoticed: boolean } | undefined = undefined;
  private errors: WritebackErrors | undefined = undefined;
  private retriedUntouched: boolean | undefined = undefined;
  private singles = 0;
  private echoes = 0;
  private failedFiles: FileChoice | undefined = undefined;
  /** The inodes that have been mapped for writing. */
  private readonly writable = new Set<number | undefined>();

  constructor(private readonly plan: FaultPlan) {
    this.past = { copiesOnWrite: plan.copiesOnWrite, used: new Set(), dirty: new Set(), freed: new Set() };
    this.aliases = new Aliases(plan.aim?.census.paths, plan.aim?.census.steady);
    for (const target of plan.aim?.census.targets ?? []) this.expected.set(keyOf(target), target.nth);
  }

  get injection(): Injection {
    const { targets, aliases, stray, needsSpaceAgain, errors, failedFiles, retriedUntouched = false } = this;
    const isMapped = errors?.files.some((file) => this.writable.has(file)) ?? false;
    const singles = errors?.hasToldOfFile && this.singles > 1 ? this.singles : 0;
    const writeback = { retriedUntouched, isMapped, failedFiles };
    return { targets, paths: aliases.paths, stray, needsSpaceAgain, singles, echoes: this.echoes, writeback };
  }

  noteWritableMapping(file: number): void {
    this.writable.add(file);
  }

  /** The open file descriptions that `meet` has to be given with this attempt. They can be costly to find, and few calls need any. */
  needs(attempt: Attempt): Scope | undefined {
    if (!awaitsWriteback(attempt)) return undefined;
    if (this.aborted !== undefined) return attempt.file === this.aborted.by.file ? 'own' : undefined;
    if (this.isPlaced) return attempt.isReused ? undefined : this.errors?.needs(attempt);
    return this.plan.aim?.target.kind === 'fsync' && this.isTarget(this.siteOf(attempt)) ? scopeOf(attempt) : undefined;
  }

  /** Undefined lets the call be. */
  meet(attempt: Attempt): Interference | undefined {
    if (attempt.isReused) {
      this.past.dirty.delete(attempt.file);
      this.errors?.forget(attempt.file);
    }
    const interference = this.isPlaced ? this.aftermath(attempt) : this.seek(attempt);
    if (attempt.isSynchronous && this.errors !== undefined && interference?.errno && !interference.fault) this.echoes++;
    if (interference?.errno === undefined || onlySyncs(attempt)) remember(attempt, this.past);
    return interference;
  }

  private seek(attempt: Attempt): Interference | undefined {
    const { kinds, aim } = this.plan;
    const possible = faultsFor(attempt, this.past).filter((kind) => kinds.includes(kind));
    if (possible.length === 0) return undefined;
    const site = this.siteOf(attempt);
    this.counts.set(keyOf(site), site.nth);
    if (aim === undefined) {
      this.targets.push(...possible.map((kind) => ({ ...site, kind })));
      // The sync of a directory fails only with its journal, and that is always EIO.
      if (possible.includes('fsync') && !attempt.isDirectory)
        this.targets.push({ ...site, kind: 'fsync', errno: 'ENOSPC' });
      return undefined;
    }
    if (site.nth > (this.expected.get(keyOf(site)) ?? 0)) this.stray ??= site;
    const { target } = aim;
    if (!this.isTarget(site) || !possible.includes(target.kind)) return undefined;
    this.isPlaced = true;
    const { kind, lasts = false, errno } = target;
    const interference = kind === 'fsync' ? this.failSync(attempt, errno ?? 'EIO') : this.strike(attempt, kind, lasts);
    return {
      ...interference,
      fault: {
        kind,
        lasts: lasts || this.aborted !== undefined,
        length: attempt.range?.length,
        ...attempt.span,
        ...(errno && { errno }),
      },
    };
  }

  /** The site that an attempt is, before it has been counted. */
  private siteOf({ op, path }: Attempt): Site {
    const call = { op, path: this.aliases.of(path) };
    return { ...call, nth: (this.counts.get(keyOf(call)) ?? 0) + 1 };
  }

  private isTarget(site: Site): boolean {
    const target = this.plan.aim?.target;
    return target !== undefined && keyOf(site) === keyOf(target) && site.nth === target.nth;
  }

  private failSync(attempt: Attempt, errno: WritebackErrno): Interference | undefined {
    if (attempt.isDirectory) {
      this.aborted = { by: attempt, isNoticed: false };
      return { errno };
    }
    const files = attempt.op === 'syncfs' ? this.chooseFiles(attempt) : [attempt.file];
    this.errors = new WritebackErrors(errno, files);
    return this.reportError(attempt);
  }

  /** In a syncfs, the writeback of every file with unsynced data fails, unless the target names a single one. */
  private chooseFiles({ mapped = [], listFiles }: Attempt): (number | undefined)[] {
    const all = [...new Set([...this.past.dirty, ...mapped])];
    const singles = singlesAmong(all, listFiles?.() ?? new Map());
    const index = this.plan.aim?.target.single;
    const single = index === undefined ? undefined : singles[Math.min(index, singles.length - 1)];
    this.singles = singles.length;
    this.failedFiles = single?.choice;
    return single?.files ?? all;
  }

  /** A synchronous write still takes its data. */
  private reportError(attempt: Attempt): Interference | undefined {
    if (!awaitsWriteback(attempt)) return undefined;
    const errno = this.errors?.report(attempt);
    if (errno === undefined) this.retriedUntouched ??= attempt.isUntouched;
    return errno && { errno, count: attempt.range?.length };
  }

  private strike(attempt: Attempt, kind: FaultKind, lasts: boolean): Interference | undefined {
    if (kind === 'eio') return { errno: 'EIO' };
    this.full = { lasts, entries: needsEntry(attempt, this.past) };
    if (kind === 'enospc') return this.refuseSpace(attempt);
    const stops = stopsOf(attempt, this.past).filter((stop) => stop > 0);
    return { count: stops[(stops.length - 1) >> 1] };
  }

  private aftermath(attempt: Attempt): Interference | undefined {
    if (this.aborted !== undefined) return refuseChange(attempt, this.aborted);
    if (this.errors !== undefined) return this.reportError(attempt);
    const { full, past } = this;
    if (full === undefined || !(needsBlock(attempt, past) || (full.entries && needsEntry(attempt, past))))
      return undefined;
    this.needsSpaceAgain ||= full.isOver === true;
    return full.isOver ? undefined : this.refuseSpace(attempt);
  }

  /** What fits into the blocks that a file has is still written. */
  private refuseSpace(attempt: Attempt): Interference {
    const { op, path, range } = attempt;
    const [count = 0] = op === 'write' ? stopsOf(attempt, this.past) : [];
    if (count > 0) return { count };
    const call = [op, path, range?.offset, range?.length].join();
    this.refused = { call, times: call === this.refused.call ? this.refused.times + 1 : 1 };
    if (this.full !== undefined) this.full.isOver = !this.full.lasts || this.refused.times >= MOST_RETRIES;
    return { errno: 'ENOSPC' };
  }
}

/** Until a change has run into the abort, Linux 6.1 answers a retry of that fsync with success, and does nothing. */
function refuseChange(attempt: Attempt, abort: { readonly by: Attempt; isNoticed: boolean }): Interference | undefined {
  const isRetry = attempt.file === abort.by.file && attempt.descriptions?.own === abort.by.descriptions?.own;
  const isSync = onlySyncs(attempt) && attempt.op !== 'sync_file_range';
  if (isSync ? isRetry && !abort.isNoticed : !isChanging(attempt)) return undefined;
  abort.isNoticed = true;
  return { errno: 'EROFS' };
}
