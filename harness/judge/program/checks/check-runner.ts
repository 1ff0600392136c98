/** Runs a check's process once, on a real copy of a state, as after a reboot, and if asked, under strace. */
import { fchmodSync, fstatSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { InputError } from '../../../../engine/sim/errors.ts';
import { Cores } from '../../../cores.ts';
import { fileError } from '../../../input/file-error.ts';
import { helperCommand } from '../../../record/traced/helpers.ts';
import { deviceOf } from '../../../record/traced/paths.ts';
import { type Ending, launch } from '../../../record/traced/processes.ts';
import { TracedRecording } from '../../../record/traced/recording.ts';
import { refuseMounts } from '../../../record/traced/removal.ts';
import { refusalsOfSpace, type Scratch } from '../../../record/traced/scratch.ts';
import { Trace } from '../../../record/traced/strace.ts';
import { hasFlag, isFlagged, numberIn, type Syscall } from '../../../record/traced/strace-log.ts';
import type { CheckFiles, CheckProcess, PreparedCheck } from './check-processes.ts';
import type { CheckCalls, CheckInput } from './checks.ts';
import { Launcher } from './launcher.ts';
import type { RealCopy } from './real-copy.ts';
import { fallbackAfter, type Reboot, rebootCommand, rebootFailureIn, stageReboot } from './reboot.ts';
import { READING } from './traced-reads.ts';

type CheckOutput = ReturnType<PreparedCheck['resultOf']>;

/** Holds all that is known of one run of a check's process. */
export interface ProcessResult extends CheckOutput {
  readonly files: CheckFiles;
  readonly prepared: PreparedCheck;
  readonly ending: Ending;
  /** The calls are undefined if the check ran without strace. */
  readonly calls: readonly Syscall[] | undefined;
  readonly startMillis: number;
  readonly reboot: Reboot;
  /** The program's own folder showed what the check's copy held. */
  readonly showsProgramDir: boolean;
}

/** Describes a run that has ended, before its result is read. */
interface Launched extends Omit<ProcessResult, 'calls' | keyof CheckOutput> {
  readonly trace: Trace | undefined;
  /** strace stopped early, or the check needed ptrace for itself. */
  readonly isTraceLost: boolean;
}

/** LeakSanitizer and debuggers trace their own processes, which they cannot while strace does. */
function needsPtrace(call: Syscall): boolean {
  return call.name === 'ptrace' || (call.name.startsWith('clone') && isFlagged(call, 'CLONE_UNTRACED'));
}

/** `calls` grows while the check runs. The result says whether any of them so far needs ptrace. */
function watchForPtrace(calls: readonly Syscall[]): () => boolean {
  let [searched, isFound] = [0, false];
  return () => {
    for (; searched < calls.length; searched++) isFound ||= needsPtrace(calls[searched]);
    return isFound;
  };
}

/** Takes the paths and the port, which differ from one run to the next, out of all that a check printed. */
function withoutRunDetails(
  { complaint, output, note }: CheckOutput,
  { files, prepared, reboot }: Pick<ProcessResult, 'files' | 'prepared' | 'reboot'>,
  programDir: string,
): CheckOutput {
  const { POWERCUT_TMP: temporary, POWERCUT_PORT: port } = prepared.env;
  const withoutPaths = (text: string, encoding: BufferEncoding): string => {
    const encoded = (path: string): string => Buffer.from(path).toString(encoding);
    const moved = text.replaceAll(encoded(files.dir), () => encoded(programDir));
    return temporary === undefined ? moved : moved.replaceAll(encoded(temporary), () => '$POWERCUT_TMP');
  };
  // The port is replaced only in a message, since in a dump it could be any number.
  const portPattern = new RegExp(`(?<=:|[Pp]ort[ =])${port}\\b`, 'g');
  const message = withoutPaths(complaint?.message ?? '', 'utf8').replace(portPattern, () => '$POWERCUT_PORT');
  return {
    complaint: complaint && { ...complaint, message, hint: complaint.hint ?? reboot.hint },
    output: output && Buffer.from(withoutPaths(Buffer.from(output).toString('latin1'), 'latin1'), 'latin1'),
    note,
  };
}

/** With this much free, a full disk is not taken for the cause of a failure. */
const AMPLE_BYTES = 2 ** 30;

/**
 * Returns the free room without which a failure may be the fault of a full disk, though no call was seen to be refused.
 */
function roomWanted(trace: Trace | undefined, { output }: CheckFiles, { folder }: Scratch): number {
  if (trace === undefined) return /ENOSPC|No space left/i.test(output.output) ? AMPLE_BYTES : 0;
  // A store through a mapping that finds no room raises SIGBUS.
  const mappings = (trace.log.signals.has('SIGBUS') ? trace.log.calls : []).filter(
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

/** A recording's clock can be this far ahead, since it is rounded up, and so is that of a recovery. */
const MOST_AHEAD_MILLIS = 2000;
/** Linux stamps files by a clock that lags by up to one tick. */
const TICK_MILLIS = 10;

/**
 * Waits until the state's file times have passed, so that no failure rests on a file that seems to come from the
 * future.
 */
async function outlastFileTimes(state: CheckInput['state'], signal: AbortSignal): Promise<void> {
  const now = Date.now();
  const leads = state.map(({ inode }) => 1000 * inode.mtime - now).filter((lead) => lead <= MOST_AHEAD_MILLIS);
  const millis = leads.reduce((most, lead) => Math.max(most, lead + TICK_MILLIS), 0);
  if (millis > 0) await setTimeout(millis, undefined, { signal });
}

export class CheckRunner {
  /** Maps each slot to its launcher, which is undefined where no Perl script can run. */
  private readonly launchers = new Map<number, Launcher | undefined>();
  private readonly cores = new Cores();
  private reboot: Promise<Reboot> | undefined = undefined;
  private strace: { path: string | undefined } | undefined = undefined;

  constructor(
    private readonly check: CheckProcess,
    /** The program was recorded in this folder. */
    private readonly programDir: string,
    private readonly scratch: Scratch,
    private readonly findStrace: () => string | undefined,
    private readonly signal: AbortSignal,
  ) {}

  /**
   * Runs the check once. Trouble with strace or with the staged reboot is no verdict, so the check then runs again
   * without it, as do all later ones.
   */
  async run(copy: RealCopy, input: CheckInput): Promise<ProcessResult> {
    const { scratch } = this;
    const { trace, isTraceLost, ...run } = await this.launchOnce(copy, input);
    const { files, prepared, ending, reboot } = run;
    const calls = trace?.log.calls;
    const failure = ending.status === 0 ? undefined : rebootFailureIn(files.output.output);
    if (failure !== undefined) throw new InputError(`Cannot run a check as after a reboot: ${failure}`);
    if (refusalsOfSpace(calls ?? [], scratch) > 0) throw scratch.fullDisk();
    const fallback = fallbackAfter(reboot, calls ?? []);
    if (fallback) this.reboot = Promise.resolve(fallback);
    if (isTraceLost) this.strace = { path: undefined };
    if (fallback || isTraceLost) {
      copy.distrust({ stores: true, attributes: true, survivor: false });
      return this.run(copy, input);
    }
    const result = prepared.resultOf(ending);
    if (result.complaint !== undefined) scratch.demandRoom(roomWanted(trace, files, scratch));
    else if (trace === undefined) scratch.demandRoom();
    return { ...run, ...withoutRunDetails(result, run, this.programDir), calls };
  }

  private async launchOnce(copy: RealCopy, input: CheckInput): Promise<Launched> {
    const { scratch, signal, programDir } = this;
    const { slot, isTraced, sharesCores } = input;
    signal.throwIfAborted();
    const { launcher, reboot, files, prepared } = await this.prepare(copy, input);
    const startMillis = fstatSync(files.marks.fd).ctimeMs;
    const strace = isTraced ? this.stracePath : undefined;
    const trace = strace === undefined ? undefined : new Trace(strace, scratch.path(`reads-${slot}`), READING);
    const meetsPtrace = watchForPtrace(trace?.log.calls ?? []);
    // Without a trace, nothing would show that the check named the program's folder. So it finds its own state there
    // too.
    const showsProgramDir =
      !trace && reboot.bootId !== undefined && copy.dir !== programDir && scratch.reserve(programDir);
    const core = sharesCores && trace !== undefined ? this.cores.take() : undefined;
    const alias = showsProgramDir ? ([copy.dir, programDir] as const) : undefined;
    const ending = await launch({
      ...prepared,
      stdio: ['ignore', files.output.fd, files.output.fd],
      signal,
      tag: scratch.tag(`check-${slot}`),
      trace,
      start: launcher?.starterFor({ ...reboot, output: files.output.path, core, alias }),
      endsWithFirst: true,
      shouldStop: meetsPtrace,
    }).finally(() => this.cores.release(core));
    const isTraceLost = meetsPtrace() || ending.isCutShort;
    return { files, prepared, ending, startMillis, reboot, showsProgramDir, trace, isTraceLost };
  }

  /** Records the check's calls just as a program's are recorded. The copy has to be the program's own folder. */
  async record(copy: RealCopy, input: CheckInput): Promise<CheckCalls> {
    const { scratch, signal, stracePath: strace } = this;
    if (strace === undefined) return { problem: 'strace is missing, or cannot follow it' };
    const { reboot, files, prepared } = await this.prepare(copy, input);
    const { path, fd } = files.output;
    const recording = new TracedRecording({ dir: copy.dir, scratch, strace, signal }, prepared.cwd, path, () => {});
    await recording.readFolder();
    recording.beginRun();
    const how = {
      ...prepared,
      wrapper: rebootCommand(reboot),
      stdio: ['ignore', fd, fd],
      endsWithFirst: true,
    } as const;
    const { complaint } = prepared.resultOf(await recording.run(how));
    if (complaint !== undefined) return { problem: `it failed when it ran again: ${complaint.message.split('\n')[0]}` };
    await recording.translate();
    const { run: steps, notes, doubt } = await recording.finish();
    return doubt === undefined ? { steps, notes } : { problem: doubt };
  }

  close(): void {
    for (const launcher of this.launchers.values()) launcher?.close();
  }

  private get stracePath(): string | undefined {
    this.strace ??= { path: this.findStrace() };
    return this.strace.path;
  }

  private launcherOf(slot: number): Launcher | undefined {
    if (!this.launchers.has(slot)) {
      const command = helperCommand('launcher.pl');
      this.launchers.set(slot, command && new Launcher(command, this.scratch));
    }
    return this.launchers.get(slot);
  }

  private async prepare(
    copy: RealCopy,
    input: CheckInput,
  ): Promise<Pick<ProcessResult, 'reboot' | 'files' | 'prepared'> & { launcher: Launcher | undefined }> {
    const { check, scratch, signal } = this;
    const { state, bytes, marks, slot } = input;
    const launcher = this.launcherOf(slot);
    this.reboot ??= stageReboot(scratch, launcher, signal);
    const reboot = await this.reboot;
    // What a check mounts after a reboot stays in its own namespace.
    if (reboot.bootId === undefined || input.isAlone) refuseMounts(copy.dir);
    const arePlain = async (paths: readonly string[]): Promise<boolean> => launcher?.arePlain(paths) ?? false;
    await copy.become(state, bytes, arePlain, signal).catch((error) => {
      throw fileError('write', copy.dir, error);
    });
    if (input.isFresh) await outlastFileTimes(state, signal);
    const files = {
      dir: copy.dir,
      marks: scratch.file(`powercut-marks-${slot}`, check.marksText(marks)),
      // The blank line takes a block now, so that a check which fills the disk can still say so.
      output: scratch.file(`output-${slot}`, '\n'),
    };
    // A check may drop its privileges.
    fchmodSync(files.marks.fd, 0o644);
    return { launcher, reboot, files, prepared: await check.start(files, scratch, input) };
  }
}
