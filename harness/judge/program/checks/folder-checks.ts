/** Runs a check as a process, on a real copy of each state, as after a reboot. strace tells what it read. */
import { setMaxListeners } from 'node:events';
import { fchmodSync, fstatSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { InputError } from '../../../../engine/sim/errors.ts';
import { everythingAndMarks } from '../../../explore/program/facts.ts';
import { type Entry, pagesOf } from '../../../explore/program/states.ts';
import { withFile } from '../../../input/file-error.ts';
import { killDescendants } from '../../../record/traced/descendants.ts';
import { HARMLESS_REQUESTS } from '../../../record/traced/file-calls.ts';
import { deviceOf, isWithin } from '../../../record/traced/paths.ts';
import { type Ending, launch } from '../../../record/traced/processes.ts';
import { refusalsOfSpace, type Scratch } from '../../../record/traced/scratch.ts';
import { Trace } from '../../../record/traced/strace.ts';
import { hasFlag, isFlagged, numberIn, type Syscall } from '../../../record/traced/strace-log.ts';
import { Accounts } from './accounting.ts';
import type { CheckProcess, Files } from './check-processes.ts';
import type { CheckResult, Checks, Trial } from './checks.ts';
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
  readonly notes = new Set<string>();
  readonly isProcess = true;
  /** By folder. */
  private readonly copies = new Map<string, RealCopy>();
  private readonly closing = new AbortController();
  private readonly running = new Set<Promise<unknown>>();
  /** See `Accounts.claims`. */
  private readonly claimed = new Set<string>();
  private reboot: Reboot | undefined = undefined;
  private isPinned = false;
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

  run(trial: Trial): Promise<CheckResult> {
    const result = this.runAnywhere(trial);
    const ended: Promise<unknown> = result.catch(() => {}).finally(() => this.running.delete(ended));
    this.running.add(ended);
    return result;
  }

  async close(): Promise<void> {
    this.closing.abort();
    await Promise.all(this.running);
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
    const { files, cwd, ending, calls, startMillis, reboot } = ran;
    const around = new Surroundings(calls ?? [], cwd, dir, this.dir);
    const own = { marks: files.marks.path, others: [files.output.path, files.channel.path], startMillis, reboot };
    const accounts = calls && new Accounts(calls, around, own);
    const isWhole = calls !== undefined && ending.status !== undefined && !ending.leftOthers;
    const isAccounted = isWhole && !scratch.hasBystanders && accounts?.isAccountedFor;
    const seen = (isAccounted && seenBy(calls, state, dir, own.marks)) || everythingAndMarks(state);
    if (isAccounted && accounts.hasTemporaryFiles) this.notes.add(TEMPORARY_FILES);
    const made = (holds: (call: Syscall) => boolean): boolean => !isWhole || calls.some(holds);
    copy.distrust({
      bytes: !isAccounted || made(({ name, args }) => name === 'mmap' && isSharedIn(args, dir)),
      xattrs: made(({ name, row }) => row === undefined || name.includes('setxattr')),
      folders: calls?.some(isUnknownRequest) ?? true,
    });
    const found = this.check.complaintOf(ending, files);
    if (found !== undefined || calls === undefined) scratch.demandRoom(found && roomWanted(ran, scratch));
    const complaint = found && { ...found, message: found.message.replaceAll(dir, this.dir), hint: reboot.hint };
    const mentionsDir = (entry: Entry): boolean =>
      [...pagesOf(entry, bytes)].some(([, page]) => Buffer.from(page).includes(this.dir));
    const needsHome = dir !== this.dir && (calls?.some((call) => around.namesHome(call)) ?? state.some(mentionsDir));
    this.isPinned ||= needsHome;
    const claims = accounts?.claims ?? [];
    const shares = claims.some((claim) => this.claimed.has(claim));
    for (const claim of claims) this.claimed.add(claim);
    // Another process may have read the program's own folder for it, and that holds the state only of a check that runs alone.
    const isVoid = needsHome || (!accounts?.keepsToItself && !trial.isAlone);
    return { complaint, seen, isDear: true, needsAlone: isVoid ? 'folder' : shares ? 'files' : undefined };
  }

  /** Trouble with strace is no verdict, so the check is then run again without it, as are all later ones. The same goes for the reboot. */
  private async launchOn(copy: RealCopy, trial: Trial): Promise<Ran> {
    const { check, scratch, closing } = this;
    const { state, bytes, marks, slot } = trial;
    closing.signal.throwIfAborted();
    withFile('write', copy.dir, () => copy.become(state, bytes));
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
    this.reboot ??= stageReboot(scratch);
    const { reboot } = this;
    if (reboot.note !== undefined) this.notes.add(reboot.note);
    this.strace ??= { path: this.findStrace() };
    const trace = this.strace.path ? new Trace(this.strace.path, scratch.path(`reads-${slot}`), READING) : undefined;
    const [start, tag, calls] = [check.start(files), scratch.tag(`check-${slot}`), trace?.log.calls];
    let [searched, isHopeless] = [0, false];
    const meetsPtrace = (): boolean => {
      for (; calls !== undefined && searched < calls.length; searched++) isHopeless ||= needsPtrace(calls[searched]);
      return isHopeless;
    };
    const ending = await launch({
      ...start,
      stdio: ['ignore', files.output.fd, files.output.fd],
      signal: closing.signal,
      tag,
      trace,
      wrapper: reboot.wrapper,
      endsWithFirst: true,
      isHopeless: meetsPtrace,
    });
    if (trace === undefined) killDescendants(tag);
    const failure = ending.status === 0 ? undefined : rebootFailureIn(files.output.output);
    if (failure !== undefined) throw new InputError(`Cannot run a check as after a reboot: ${failure}`);
    if (refusalsOfSpace(calls ?? [], scratch) > 0) throw scratch.fullDisk();
    const [fallback, isTraceLost] = [fallbackAfter(reboot, calls ?? []), meetsPtrace() || ending.isCutShort];
    const gotBusError = trace?.log.signals.has('SIGBUS') === true;
    if (!fallback && !isTraceLost) return { files, cwd: start.cwd, ending, calls, gotBusError, startMillis, reboot };
    if (fallback) this.reboot = fallback;
    if (isTraceLost) this.strace = { path: undefined };
    copy.distrust({ bytes: true, xattrs: true, folders: true });
    return this.launchOn(copy, trial);
  }
}

/** For the arguments of an mmap. */
function isSharedIn(args: Syscall['args'], dir: string): boolean {
  return /MAP_SHARED/.test(args[3].text) && isWithin(args[4].path ?? '', dir);
}
