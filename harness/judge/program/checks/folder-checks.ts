/**
 * Runs a check as a process on real copies of the states. It works out what each run saw, and whether runs may overlap.
 */
import { setMaxListeners } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { InputError } from '../../../../engine/sim/errors.ts';
import { everythingAndMarks, type Seen } from '../../../explore/program/facts.ts';
import { type Entry, pagesOf } from '../../../explore/program/states.ts';
import { HARMLESS_REQUESTS } from '../../../record/traced/file-calls.ts';
import { isWithin } from '../../../record/traced/paths.ts';
import type { Scratch } from '../../../record/traced/scratch.ts';
import { hasFlag, type Syscall } from '../../../record/traced/strace-log.ts';
import { TraceAudit } from './accounting.ts';
import { CheckPaths } from './check-paths.ts';
import type { CheckProcess } from './check-processes.ts';
import { CheckRunner, type ProcessResult } from './check-runner.ts';
import type { CheckCalls, CheckInput, CheckResult, Checks } from './checks.ts';
import { RealCopy } from './real-copy.ts';
import { seenBy } from './traced-reads.ts';

/** An unknown ioctl can set a flag, as chattr does. FICLONE is let pass, since cp asks for a clone of every file. */
function maySetAttributes({ name, row, args }: Syscall): boolean {
  if (name === 'ioctl') return !HARMLESS_REQUESTS.test(args[1].text) && !args[1].text.includes('FICLONE');
  return row === undefined || name.endsWith('setxattr');
}

const TEMPORARY_FILES =
  "The check's verdicts were reused on the assumption that no outside process answers it through its temporary files.";
const UNTRACED =
  'Only some runs of the check were traced. Those shared no file or port, so the others may run side by side. If the check ever uses a fixed file or port outside its folder, give --jobs 1.';

/** Another test may keep a folder that this one needs for this many tries. */
const RESERVE_TRIES = 100;
const RESERVE_MILLIS = 100;

/** Says what one run did, as far as that is known or has to be assumed. */
interface Behaviour {
  /** This is undefined if the run may have seen anything. */
  readonly seen: Seen | undefined;
  /** No other process can have taken part in the run. See accounting.ts. */
  readonly keepsToItself: boolean;
  readonly namesProgramDir: boolean;
  readonly takenNames: readonly string[];
}

export class FolderChecks implements Checks {
  readonly isProcess = true;
  private readonly remarks = new Set<string>();
  private readonly runner: CheckRunner;
  /** Maps each real folder to the copy that it holds. */
  private readonly copies = new Map<string, RealCopy>();
  private readonly closing = new AbortController();
  private readonly running = new Set<Promise<unknown>>();
  /** Holds the temporary names and the addresses that any run has taken. */
  private readonly allTakenNames = new Set<string>();
  /** All traced runs so far have kept to themselves. This is undefined before the first. */
  private keepsToItself: boolean | undefined = undefined;
  /** The check's runs need the program's own folder. */
  private isPinned = false;
  /** Two runs wanted the same temporary name or address. */
  private shares = false;
  private hasUntraced = false;
  /** A traced run could store into a file of its copy. */
  private mapsToWrite = false;

  constructor(
    check: CheckProcess,
    /** The program was recorded in this folder. */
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

  run(input: CheckInput): Promise<CheckResult> {
    return this.track(this.runAnywhere(input));
  }

  record(input: CheckInput): Promise<CheckCalls> {
    const record = async (): Promise<CheckCalls> => {
      await this.reserveProgramDir();
      const copy = this.copyAt(this.dir);
      return this.runner
        .record(copy, input)
        .finally(() => copy.distrust({ stores: true, attributes: true, survivor: true }));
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

  /**
   * Each slot has a folder of its own, unless the state, the check or a process of the setup may name the program's
   * folder.
   */
  private async runAnywhere(input: CheckInput): Promise<CheckResult> {
    const { dir, scratch } = this;
    const { state, slot, isAlone } = input;
    this.isPinned ||= scratch.hasSetupProcesses || state.some(({ target }) => isWithin(target, dir));
    // Without a trace, nothing would show that the check named the program's folder.
    const prefersProgramDir = isAlone || (input.isOnlySlot && !input.isTraced);
    if (!this.isPinned && !(prefersProgramDir && scratch.reserve(dir)))
      return this.runIn(scratch.path(`disk-${slot}`), input);
    if (!prefersProgramDir) return { complaint: undefined, seen: [], isExpensive: true, needsAlone: 'folder' };
    await this.reserveProgramDir();
    return this.runIn(dir, input);
  }

  private async reserveProgramDir(): Promise<void> {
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

  private async runIn(dir: string, input: CheckInput): Promise<CheckResult> {
    const copy = this.copyAt(dir);
    const finished = await this.runner.run(copy, input);
    const { complaint, output, calls, reboot } = finished;
    for (const note of [reboot.note, finished.note]) if (note !== undefined) this.remarks.add(note);
    const behaviour = calls === undefined ? this.assume(finished, input) : this.account(finished, calls, input);
    const { seen, keepsToItself, namesProgramDir, takenNames } = behaviour;
    const made = (holds: (call: Syscall) => boolean): boolean => seen === undefined || calls?.some(holds) !== false;
    const maps = ({ name, args }: Syscall): boolean => name === 'mmap' && isSharedIn(args, dir);
    this.mapsToWrite ||= calls?.some((call) => maps(call) && hasFlag(call.args[2], 'PROT_WRITE')) === true;
    copy.distrust({
      stores: made(maps),
      attributes: made(maySetAttributes),
      survivor: this.scratch.hasSetupProcesses || !keepsToItself,
    });
    this.isPinned ||= namesProgramDir;
    this.hasUntraced ||= !input.isTraced;
    const shares = takenNames.some((name) => this.allTakenNames.has(name));
    this.shares ||= shares;
    for (const name of takenNames) this.allTakenNames.add(name);
    // Another process may have read the program's folder for the check. Only a check that runs alone has its state
    // there.
    const isVoid = namesProgramDir || (!keepsToItself && !input.isAlone);
    return {
      complaint,
      output,
      wrote: copy.hasChanged(this.mapsToWrite),
      seen: seen ?? (input.isTraced ? everythingAndMarks(input.state) : []),
      isExpensive: true,
      needsAlone: isVoid ? 'folder' : shares ? 'files' : undefined,
    };
  }

  private account(finished: ProcessResult, calls: readonly Syscall[], { state }: CheckInput): Behaviour {
    const { files, prepared, ending, startMillis, reboot } = finished;
    const paths = new CheckPaths(calls, prepared.cwd, files.dir, this.dir);
    const others = [files.output.path, ...prepared.ownPaths];
    const audit = new TraceAudit(calls, paths, { marks: files.marks.path, others, startMillis, reboot });
    const { keepsToItself } = audit;
    const takenNames = audit.takenNames.filter((name) => name !== `:${prepared.env.POWERCUT_PORT}`);
    const isWhole = ending.status !== undefined && !ending.leftOthers;
    const isAccounted = isWhole && !this.scratch.hasSetupProcesses && audit.isAccountedFor;
    if (isAccounted && audit.hasTemporaryFiles) this.remarks.add(TEMPORARY_FILES);
    this.keepsToItself = keepsToItself && this.keepsToItself !== false;
    const seen = isAccounted ? seenBy(calls, state, files.dir, files.marks.path) : undefined;
    return { seen, keepsToItself, namesProgramDir: files.dir !== this.dir && paths.namesProgramDir(), takenNames };
  }

  /**
   * A run that was left untraced on purpose is taken to behave as the traced ones did. If strace failed, nothing is
   * assumed.
   */
  private assume({ files, showsProgramDir }: ProcessResult, { state, bytes, isTraced }: CheckInput): Behaviour {
    const mentionsProgramDir = (entry: Entry): boolean =>
      [...pagesOf(entry, bytes)].some(([, page]) =>
        Buffer.from(page.buffer, page.byteOffset, page.length).includes(this.dir),
      );
    const keepsToItself = !isTraced && this.keepsToItself === true;
    const namesProgramDir = files.dir !== this.dir && !showsProgramDir && state.some(mentionsProgramDir);
    return { seen: undefined, keepsToItself, namesProgramDir, takenNames: [] };
  }
}

/** Says whether these arguments of an mmap share a file in the folder. */
function isSharedIn(args: Syscall['args'], dir: string): boolean {
  return /MAP_SHARED/.test(args[3].text) && isWithin(args[4].path ?? '', dir);
}
