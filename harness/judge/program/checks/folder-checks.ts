/** Runs a check as a process, on a real copy of each state, as after a reboot. strace tells what it read, where that is asked for. */
import { setMaxListeners } from 'node:events';
import { fchmodSync, fstatSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { InputError } from '../../../../engine/sim/errors.ts';
import { everythingAndMarks } from '../../../explore/program/facts.ts';
import { type Entry, pagesOf } from '../../../explore/program/states.ts';
import { fileError } from '../../../input/file-error.ts';
import { HARMLESS_REQUESTS } from '../../../record/traced/file-calls.ts';
import { helperCommand } from '../../../record/traced/helpers.ts';
import { deviceOf, isWithin } from '../../../record/traced/paths.ts';
import { type Ending, launch } from '../../../record/traced/processes.ts';
import { refusalsOfSpace, type Scratch } from '../../../record/traced/scratch.ts';
import { Trace } from '../../../record/traced/strace.ts';
import { hasFlag, isFlagged, numberIn, type Syscall } from '../../../record/traced/strace-log.ts';
import { Accounts } from './accounting.ts';
import type { CheckProcess, Files } from './check-processes.ts';
import type { CheckResult, Checks, Trial } from './checks.ts';
import { Launcher } from './launcher.ts';
import { RealCopy } from './real-copy.ts';
import { fallbackAfter, type Reboot, rebootFailureIn, stageReboot } from './reboot.ts';
import { Surroundings } from './surroundings.ts';
import { READING, seenBy } from './traced-reads.ts';

/** One run of a check's process. */
interface Ran {
  readonly files: Files;
  readonly cwd: string;
  readonly ending: Ending;
  /** Undefined if it ran without strace. */
  readonly calls: readonly Syscall[] | undefined;
  readonly gotBusError: boolean;
  readonly startMillis: number;
  readonly reboot: Reboot;
  /** The program's own folder showed what the check's copy held. */
  readonly showsHome: boolean;
}

/** LeakSanitizer and debuggers trace their own processes, which they cannot while strace does. */
function needsPtrace(call: Syscall): boolean {
  return call.name === 'ptrace' || (call.name.startsWith('clone') && isFlagged(call, 'CLONE_UNTRACED'));
}

/** Such a request can set a flag on a directory, as chattr does. cp asks for a clone of every file. */
function isUnknownRequest({ name, args }: Syscall): boolean {
  return name === 'ioctl' && !HARMLESS_REQUESTS.test(args[1].text) && !args[1].text.includes('FICLONE');
}

const TEMPORARY_FILES =
  "The check's verdicts were reused on the assumption that no outside process answers it through its temporary files.";

const UNTRACED =
  'Tracing the check saved too few runs, so it was traced only now and then. The other runs could overlap, on the assumption that, like those traced, they share no file or port outside their folder. If they may, give --jobs 1.';

/** With this much free, a full disk is not taken for the cause of a failure. */
const AMPLE_BYTES = 2 ** 30;

/** The free room without which a failure may be the fault of a full disk, though no call was seen to be refused. */
function roomWanted({ calls, gotBusError, files }: Ran, { folder }: Scratch): number {
  if (calls === undefined) return /ENOSPC|No space left/i.test(files.output.output) ? AMPLE_BYTES : 0;
  // A store through a mapping that finds no room raises SIGBUS.
  const mappings = (gotBusError ? calls : []).filter(
    ({ name, args }) =>
      name === 'mmap' &&
      hasFlag(args[2], 'PROT_WRITE') &&
      /MAP_SHARED/.test(args[3].text) &&
      deviceOf(args[4].path ?? '') === deviceOf(folder),
  );
  return Math.min(
    AMPLE_BYTES,
    mappings.reduce((sum, { args }) => sum + numberIn(args[1]), 0),
  );
}

/** How long another test may keep a folder that this one needs. */
const RESERVE_TRIES = 100;
const RESERVE_MILLIS = 100;

export class FolderChecks implements Checks {
  private readonly remarks = new Set<string>();
  readonly isProcess = true;
  /** By folder. */
  private readonly copies = new Map<string, RealCopy>();
  private readonly closing = new AbortController();
  private readonly running = new Set<Promise<unknown>>();
  /** See `Accounts.claims`. */
  private readonly claimed = new Set<string>();
  /** By slot. Undefined where no script can run. */
  private readonly launchers = new Map<number, Launcher | undefined>();
  private reboot: Promise<Reboot> | undefined = undefined;
  /** Whether all traced runs so far have kept to themselves. Undefined before the first. */
  private keepsToItself: boolean | undefined = undefined;
  private isPinned = false;
  /** Its runs were seen to need turns. */
  private isExclusive = false;
  private hasUntraced = false;
  private strace: { path: string | undefined } | undefined = undefined;

  constructor(
    private readonly check: CheckProcess,
    /** Where the program was recorded. */
    private readonly dir: string,
    private readonly scratch: Scratch,
    private readonly findStrace: () => string | undefined,
  ) {
    setMaxListeners(0, this.closing.signal);
  }

  get notes(): ReadonlySet<string> {
    const mayOverlap = this.hasUntraced && this.keepsToItself && !this.isExclusive && !this.isPinned;
    return mayOverlap ? new Set([...this.remarks, UNTRACED]) : this.remarks;
  }

  run(trial: Trial): Promise<CheckResult> {
    const result = this.runAnywhere(trial);
    const ended: Promise<unknown> = result.catch(() => {}).finally(() => this.running.delete(ended));
    this.running.add(ended);
    return result;
  }

  async close(): Promise<void> {
    this.closing.abort();
    await Promise.all(this.running);
    for (const launcher of this.launchers.values()) launcher?.close();
  }

  /** Each slot has a folder of its own, unless the state, the check or a process of the setup may speak of the program's. */
  private async runAnywhere(trial: Trial): Promise<CheckResult> {
    const { dir, scratch } = this;
    const { state, slot, isAlone } = trial;
    this.isPinned ||= scratch.hasBystanders || state.some(({ target }) => isWithin(target, dir));
    if (!this.isPinned && !(isAlone && scratch.reserve(dir))) return this.runIn(scratch.path(`disk-${slot}`), trial);
    if (!isAlone) return { complaint: undefined, seen: [], isDear: true, needsAlone: 'folder' };
    for (let tries = 1; !scratch.reserve(dir); tries++) {
      if (tries === RESERVE_TRIES)
        throw new InputError(`The check needs the folder ${dir}, which exists already or cannot be made.`);
      await setTimeout(RESERVE_MILLIS, undefined, { signal: this.closing.signal });
    }
    return this.runIn(dir, trial);
  }

  private async runIn(dir: string, trial: Trial): Promise<CheckResult> {
    const { scratch } = this;
    const { state, bytes } = trial;
    const copy = this.copies.get(dir) ?? new RealCopy(dir, dir === this.dir);
    this.copies.set(dir, copy);
    const ran = await this.launchOn(copy, trial);
    const { files, cwd, ending, calls, startMillis, reboot, showsHome } = ran;
    const around = new Surroundings(calls ?? [], cwd, dir, this.dir);
    const own = { marks: files.marks.path, others: [files.output.path, files.channel.path], startMillis, reboot };
    const accounts = calls && new Accounts(calls, around, own);
    const isWhole = calls !== undefined && ending.status !== undefined && !ending.leftOthers;
    const isAccounted = isWhole && !scratch.hasBystanders && accounts?.isAccountedFor;
    const seen =
      (isAccounted && seenBy(calls, state, dir, own.marks)) || (trial.isTraced ? everythingAndMarks(state) : []);
    if (accounts !== undefined) this.keepsToItself = accounts.keepsToItself && this.keepsToItself !== false;
    const keepsToItself = accounts?.keepsToItself ?? (!trial.isTraced && this.keepsToItself === true);
    if (isAccounted && accounts.hasTemporaryFiles) this.remarks.add(TEMPORARY_FILES);
    const made = (holds: (call: Syscall) => boolean): boolean => !isWhole || calls.some(holds);
    copy.distrust({
      stores: !isAccounted || made(({ name, args }) => name === 'mmap' && isSharedIn(args, dir)),
      attributes:
        !keepsToItself ||
        made((call) => call.row === undefined || call.name.includes('xattr') || isUnknownRequest(call)),
      stranger: scratch.hasBystanders || !keepsToItself,
    });
    const found = this.check.complaintOf(ending, files);
    if (found !== undefined || calls === undefined) scratch.demandRoom(found && roomWanted(ran, scratch));
    const complaint = found && { ...found, message: found.message.replaceAll(dir, this.dir), hint: reboot.hint };
    const mentionsDir = (entry: Entry): boolean =>
      [...pagesOf(entry, bytes)].some(([, page]) => Buffer.from(page).includes(this.dir));
    const needsHome =
      dir !== this.dir && (calls?.some((call) => around.namesHome(call)) ?? (!showsHome && state.some(mentionsDir)));
    this.isPinned ||= needsHome;
    const claims = accounts?.claims ?? [];
    const shares = claims.some((claim) => this.claimed.has(claim));
    for (const claim of claims) this.claimed.add(claim);
    // Another process may have read the program's own folder for it, and that holds the state only of a check that runs alone.
    const isVoid = needsHome || (!keepsToItself && !trial.isAlone);
    this.isExclusive ||= isVoid || shares;
    this.hasUntraced ||= !trial.isTraced;
    return { complaint, seen, isDear: true, needsAlone: isVoid ? 'folder' : shares ? 'files' : undefined };
  }

  private launcherOf(slot: number): Launcher | undefined {
    if (!this.launchers.has(slot)) {
      const command = helperCommand('launcher.pl');
      this.launchers.set(slot, command && new Launcher(command, this.scratch));
    }
    return this.launchers.get(slot);
  }

  /** Trouble with strace is no verdict, so the check is then run again without it, as are all later ones. The same goes for the reboot. */
  private async launchOn(copy: RealCopy, trial: Trial): Promise<Ran> {
    const { check, scratch, closing } = this;
    const { state, bytes, marks, slot } = trial;
    closing.signal.throwIfAborted();
    const launcher = this.launcherOf(slot);
    this.reboot ??= stageReboot(scratch, launcher, closing.signal);
    const reboot = await this.reboot;
    const arePlain = async (paths: readonly string[]): Promise<boolean> => launcher?.arePlain(paths) ?? false;
    await copy.become(state, bytes, arePlain, closing.signal).catch((error) => {
      throw fileError('write', copy.dir, error);
    });
    const files = {
      dir: copy.dir,
      marks: scratch.file(`powercut-marks-${slot}`, check.marksText(marks)),
      // The blank line takes a block now, so that a check which fills the disk can still say so.
      output: scratch.file(`output-${slot}`, '\n'),
      channel: scratch.file(`messages-${slot}`),
    };
    // A check may drop its privileges.
    fchmodSync(files.marks.fd, 0o644);
    const startMillis = fstatSync(files.marks.fd).ctimeMs;
    if (reboot.note !== undefined) this.remarks.add(reboot.note);
    this.strace ??= { path: this.findStrace() };
    const strace = trial.isTraced ? this.strace.path : undefined;
    const trace = strace === undefined ? undefined : new Trace(strace, scratch.path(`reads-${slot}`), READING);
    const [start, tag, calls] = [check.start(files), scratch.tag(`check-${slot}`), trace?.log.calls];
    let [searched, isHopeless] = [0, false];
    const meetsPtrace = (): boolean => {
      for (; calls !== undefined && searched < calls.length; searched++) isHopeless ||= needsPtrace(calls[searched]);
      return isHopeless;
    };
    // No trace would show it if the check named the program's folder, so there it finds its own state too.
    const showsHome = !trace && reboot.bootId !== undefined && copy.dir !== this.dir && scratch.reserve(this.dir);
    const ending = await launch({
      ...start,
      stdio: ['ignore', files.output.fd, files.output.fd],
      signal: closing.signal,
      tag,
      trace,
      start: launcher?.starterFor({
        ...reboot,
        output: files.output.path,
        alias: showsHome ? [copy.dir, this.dir] : undefined,
      }),
      endsWithFirst: true,
      isHopeless: meetsPtrace,
    });
    const failure = ending.status === 0 ? undefined : rebootFailureIn(files.output.output);
    if (failure !== undefined) throw new InputError(`Cannot run a check as after a reboot: ${failure}`);
    if (refusalsOfSpace(calls ?? [], scratch) > 0) throw scratch.fullDisk();
    const [fallback, isTraceLost] = [fallbackAfter(reboot, calls ?? []), meetsPtrace() || ending.isCutShort];
    const gotBusError = trace?.log.signals.has('SIGBUS') === true;
    if (!fallback && !isTraceLost)
      return { files, cwd: start.cwd, ending, calls, gotBusError, startMillis, reboot, showsHome };
    if (fallback) this.reboot = Promise.resolve(fallback);
    if (isTraceLost) this.strace = { path: undefined };
    copy.distrust({ stores: true, attributes: true, stranger: false });
    return this.launchOn(copy, trial);
  }
}

/** For the arguments of an mmap. */
function isSharedIn(args: Syscall['args'], dir: string): boolean {
  return /MAP_SHARED/.test(args[3].text) && isWithin(args[4].path ?? '', dir);
}
