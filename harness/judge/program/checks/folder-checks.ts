/** Runs a check as a process on real copies of the states, and works out what each run saw, and whether it may have company. */
import { setMaxListeners } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { InputError } from '../../../../engine/sim/errors.ts';
import { everythingAndMarks, type Seen } from '../../../explore/program/facts.ts';
import { type Entry, pagesOf } from '../../../explore/program/states.ts';
import { HARMLESS_REQUESTS } from '../../../record/traced/file-calls.ts';
import { isWithin } from '../../../record/traced/paths.ts';
import type { Scratch } from '../../../record/traced/scratch.ts';
import { hasFlag, type Syscall } from '../../../record/traced/strace-log.ts';
import { Accounts } from './accounting.ts';
import type { CheckProcess } from './check-processes.ts';
import { CheckRunner, type Ran } from './check-runner.ts';
import type { CheckCalls, CheckResult, Checks, Trial } from './checks.ts';
import { RealCopy } from './real-copy.ts';
import { Surroundings } from './surroundings.ts';
import { seenBy } from './traced-reads.ts';

/** An unknown request can set a flag, as chattr does. cp asks for a clone of every file. */
function maySetAttributes({ name, row, args }: Syscall): boolean {
  if (name === 'ioctl') return !HARMLESS_REQUESTS.test(args[1].text) && !args[1].text.includes('FICLONE');
  return row === undefined || name.endsWith('setxattr');
}

const TEMPORARY_FILES =
  "The check's verdicts were reused on the assumption that no outside process answers it through its temporary files.";
const UNTRACED =
  'Tracing the check saved too few runs, so it was traced only now and then. The other runs were taken to keep to their own folder and to share no file or port, as the traced ones did. With --jobs 1 nothing rests on that.';

/** How long another test may keep a folder that this one needs. */
const RESERVE_TRIES = 100;
const RESERVE_MILLIS = 100;

/** What one run did, as far as that is known or has to be assumed. */
interface Conduct {
  /** Undefined if it may have seen anything. */
  readonly seen: Seen | undefined;
  /** See accounting.ts. */
  readonly keepsToItself: boolean;
  readonly namesHome: boolean;
  readonly claims: readonly string[];
}

export class FolderChecks implements Checks {
  readonly isProcess = true;
  private readonly remarks = new Set<string>();
  private readonly runner: CheckRunner;
  /** By folder. */
  private readonly copies = new Map<string, RealCopy>();
  private readonly closing = new AbortController();
  private readonly running = new Set<Promise<unknown>>();
  /** See `Accounts.claims`. */
  private readonly claimed = new Set<string>();
  /** Whether all traced runs so far have kept to themselves. Undefined before the first. */
  private keepsToItself: boolean | undefined = undefined;
  /** Its runs need the program's own folder. */
  private isPinned = false;
  /** Two of its runs wanted the same name. */
  private shares = false;
  private hasUntraced = false;
  /** A traced run could store into a file of its copy. */
  private mapsToWrite = false;

  constructor(
    check: CheckProcess,
    /** Where the program was recorded. */
    private readonly dir: string,
    private readonly scratch: Scratch,
    findStrace: () => string | undefined,
  ) {
    setMaxListeners(0, this.closing.signal);
    this.runner = new CheckRunner(check, dir, scratch, findStrace, this.closing.signal);
  }

  get notes(): ReadonlySet<string> {
    const mayOverlap = this.hasUntraced && this.keepsToItself && !this.shares && !this.isPinned;
    return mayOverlap ? new Set([...this.remarks, UNTRACED]) : this.remarks;
  }

  run(trial: Trial): Promise<CheckResult> {
    return this.track(this.runAnywhere(trial));
  }

  record(trial: Trial): Promise<CheckCalls> {
    const record = async (): Promise<CheckCalls> => {
      await this.reserveHome();
      const copy = this.copyAt(this.dir);
      return this.runner
        .record(copy, trial)
        .finally(() => copy.distrust({ stores: true, attributes: true, stranger: true }));
    };
    return this.track(record());
  }

  async close(): Promise<void> {
    this.closing.abort();
    await Promise.all(this.running);
    this.runner.close();
  }

  private track<Result>(result: Promise<Result>): Promise<Result> {
    const ended: Promise<unknown> = result.catch(() => {}).finally(() => this.running.delete(ended));
    this.running.add(ended);
    return result;
  }

  /** Each slot has a folder of its own, unless the state, the check or a process of the setup may speak of the program's. */
  private async runAnywhere(trial: Trial): Promise<CheckResult> {
    const { dir, scratch } = this;
    const { state, slot, isAlone } = trial;
    this.isPinned ||= scratch.hasBystanders || state.some(({ target }) => isWithin(target, dir));
    // No trace would show it if the check named the program's folder.
    const prefersHome = isAlone || (trial.isOnlySlot && !trial.isTraced);
    if (!this.isPinned && !(prefersHome && scratch.reserve(dir)))
      return this.runIn(scratch.path(`disk-${slot}`), trial);
    if (!prefersHome) return { complaint: undefined, seen: [], isDear: true, needsAlone: 'folder' };
    await this.reserveHome();
    return this.runIn(dir, trial);
  }

  private async reserveHome(): Promise<void> {
    const { dir, scratch } = this;
    for (let tries = 1; !scratch.reserve(dir); tries++) {
      if (tries === RESERVE_TRIES)
        throw new InputError(
          `The check needs the folder ${dir}, which exists already or cannot be made. If another test or shard has it, run them one at a time, or in separate containers.`,
        );
      await setTimeout(RESERVE_MILLIS, undefined, { signal: this.closing.signal });
    }
  }

  private copyAt(dir: string): RealCopy {
    const copy = this.copies.get(dir) ?? new RealCopy(dir, dir === this.dir);
    this.copies.set(dir, copy);
    return copy;
  }

  private async runIn(dir: string, trial: Trial): Promise<CheckResult> {
    const copy = this.copyAt(dir);
    const ran = await this.runner.run(copy, trial);
    const { complaint, output, calls, reboot } = ran;
    for (const note of [reboot.note, ran.note]) if (note !== undefined) this.remarks.add(note);
    const conduct = calls === undefined ? this.assume(ran, trial) : this.account(ran, calls, trial);
    const { seen, keepsToItself, namesHome, claims } = conduct;
    const made = (holds: (call: Syscall) => boolean): boolean => seen === undefined || calls?.some(holds) !== false;
    const maps = ({ name, args }: Syscall): boolean => name === 'mmap' && isSharedIn(args, dir);
    this.mapsToWrite ||= calls?.some((call) => maps(call) && hasFlag(call.args[2], 'PROT_WRITE')) === true;
    copy.distrust({
      stores: made(maps),
      attributes: made(maySetAttributes),
      stranger: this.scratch.hasBystanders || !keepsToItself,
    });
    this.isPinned ||= namesHome;
    this.hasUntraced ||= !trial.isTraced;
    const shares = claims.some((claim) => this.claimed.has(claim));
    this.shares ||= shares;
    for (const claim of claims) this.claimed.add(claim);
    // Another process may have read the program's own folder for it, and that holds the state only of a check that runs alone.
    const isVoid = namesHome || (!keepsToItself && !trial.isAlone);
    return {
      complaint,
      output,
      wrote: copy.hasChanged(this.mapsToWrite),
      seen: seen ?? (trial.isTraced ? everythingAndMarks(trial.state) : []),
      isDear: true,
      needsAlone: isVoid ? 'folder' : shares ? 'files' : undefined,
    };
  }

  private account(ran: Ran, calls: readonly Syscall[], { state }: Trial): Conduct {
    const { files, started, ending, startMillis, reboot } = ran;
    const around = new Surroundings(calls, started.cwd, files.dir, this.dir);
    const others = [files.output.path, ...started.ownPaths];
    const accounts = new Accounts(calls, around, { marks: files.marks.path, others, startMillis, reboot });
    const { keepsToItself } = accounts;
    const claims = accounts.claims.filter((claim) => claim !== `:${started.env.POWERCUT_PORT}`);
    const isWhole = ending.status !== undefined && !ending.leftOthers;
    const isAccounted = isWhole && !this.scratch.hasBystanders && accounts.isAccountedFor;
    if (isAccounted && accounts.hasTemporaryFiles) this.remarks.add(TEMPORARY_FILES);
    this.keepsToItself = keepsToItself && this.keepsToItself !== false;
    const seen = isAccounted ? seenBy(calls, state, files.dir, files.marks.path) : undefined;
    return { seen, keepsToItself, namesHome: files.dir !== this.dir && around.namesHome(), claims };
  }

  /** A run that was left untraced on purpose is taken to behave as the traced ones did. Of any other, nothing is known. */
  private assume({ files, showsHome }: Ran, { state, bytes, isTraced }: Trial): Conduct {
    const mentionsHome = (entry: Entry): boolean =>
      [...pagesOf(entry, bytes)].some(([, page]) =>
        Buffer.from(page.buffer, page.byteOffset, page.length).includes(this.dir),
      );
    const keepsToItself = !isTraced && this.keepsToItself === true;
    const namesHome = files.dir !== this.dir && !showsHome && state.some(mentionsHome);
    return { seen: undefined, keepsToItself, namesHome, claims: [] };
  }
}

/** For the arguments of an mmap. */
function isSharedIn(args: Syscall['args'], dir: string): boolean {
  return /MAP_SHARED/.test(args[3].text) && isWithin(args[4].path ?? '', dir);
}
