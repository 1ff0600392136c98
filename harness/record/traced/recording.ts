/**
 * This folder records a program with strace, and proves that the recorded calls account for all that became of its
 * folder.
 *
 *   exec.ts, server.ts              run the user's setup, program and server
 *   recording.ts                    ties one recording together, and compares its result with the real folder (folder.ts)
 *   system-calls.ts                 says of each system call whether it is modelled, harmless or refused
 *   strace.ts, strace-log.ts        start strace, and parse its log into calls; intake.ts bounds the data that is kept
 *   order.ts, translator.ts         order the calls of all threads, and hand each to the part that follows its kind
 *   program-builder.ts              collects the steps, makes them on a disk in memory, and notes every doubt
 *   gate.ts, mapped-files.ts        hold strace, and so the program, to read the files that it has mapped (stores.ts)
 *   gate-faults.ts                  makes a held call fail, for --faults
 *   scratch.ts, processes.ts        own the folders and processes of a test; leftovers.ts removes them however it ends
 *
 * For example, `echo new >f` is logged as openat, dup2, close, write and dup2. The translator follows the descriptors
 * through those, and records three steps: an open with O_TRUNC, a pwrite at offset 0, and a close. If the disk in
 * memory then differs from the real folder, or any call was not understood, the recording has a doubt, and the verdict
 * is incomplete.
 */

import { listInWords } from '../../../reports/plain-text.ts';
import { paced, type Work } from '../../pacing.ts';
import { type Rerun, rerunOf } from '../faults/rerun.ts';
import type { MemoryFile } from '../program/memory-file.ts';
import { MOST_BYTES, type RecordedProgram, refuseTooLarge, type Step } from '../program/program.ts';
import { findDifference, type Snapshot, snapshot } from './folder.ts';
import { Gate } from './gate.ts';
import type { FaultGate } from './gate-faults.ts';
import { Intake } from './intake.ts';
import type { KeptInput } from './kept-input.ts';
import { MappedFiles } from './mapped-files.ts';
import { Mounts } from './mounts.ts';
import { deviceOf, isWithin, realStat } from './paths.ts';
import { type Ending, type Launch, launch } from './processes.ts';
import { ProgramBuilder, type Steps } from './program-builder.ts';
import { isRebuilt } from './rebuilt.ts';
import { refusalsOfSpace, type Scratch, type ScratchFile } from './scratch.ts';
import { IPC_CALLS } from './shared-memory.ts';
import { printable } from './spelling.ts';
import { callSet, Trace, type TraceOptions, translatingPids } from './strace.ts';
import { StraceLog } from './strace-log.ts';
import { callsWhere } from './system-calls.ts';
import { type Listener, Translator } from './translator.ts';

export interface Site {
  /** This folder is the disk under test. */
  readonly dir: string;
  readonly scratch: Scratch;
  readonly strace: string;
  readonly signal: AbortSignal | undefined;
  /** A program that runs again gets this process's standard input from here. */
  readonly input?: KeptInput | undefined;
  /** Each of several recordings that are made at once has a slot. */
  readonly slot?: number | undefined;
}

interface FaultOptions {
  readonly faults?: FaultGate | undefined;
  readonly input?: Listener | undefined;
}

/** V8's longest string just holds a line of the log with this much data. */
const LONGEST_WRITE_BYTES = 120_000_000;

/** LeakSanitizer needs ptrace itself, so under strace it would hang. Leaks have no bearing on a crash. */
const WITHOUT_LEAK_CHECK = 'detect_leaks=0';

export function nameAt({ slot }: Site, name: string): string {
  return slot === undefined ? name : `run-${slot}-${name}`;
}

/** Returns a new scratch file of one recording. */
export function fileOf(site: Site, name: string): ScratchFile {
  return site.scratch.file(nameAt(site, name));
}

/** The bytes that the program reads are left out of the log, unless its `input` is to be kept. */
function tracingFor(strace: string, { faults, input }: FaultOptions): TraceOptions {
  // With faults, a harmless call matters if it is made to fail, and the return from a signal matters if that breaks a
  // call off.
  const matters = (name: string): boolean => name === 'rt_sigreturn' || /^pread/.test(name);
  const raw = callsWhere(({ program }, name) => name.startsWith('pread') || (program === 'read' && !input));
  return {
    hidden: callsWhere(
      ({ program }, name) => program === 'harmless' && !IPC_CALLS.includes(name) && !(faults && matters(name)),
    ),
    options: ['-ttt', '-s', String(LONGEST_WRITE_BYTES), '-e', `raw=${callSet(raw)}`, ...translatingPids(strace)],
    stopsAtAll: faults !== undefined,
  };
}

export class TracedRecording {
  readonly builder: ProgramBuilder;
  private readonly trace: Trace;
  private readonly intake: Intake;
  private readonly gate: Gate;
  private readonly mapped: MappedFiles;
  private readonly unbind: (path: string) => string;
  private translator: Translator | undefined = undefined;
  /** Maps each inode number to a path that it had at the start. */
  private paths: ReadonlyMap<number, string> = new Map();
  private setup: Steps | undefined = undefined;
  /** Holds the pieces of a line of output that has not ended yet. */
  private readonly partial: Buffer[] = [];

  /**
   * `onLine` gets each line that the program writes to the file `channel`, and whether the same write ended the line
   * before.
   */
  constructor(
    private readonly site: Site,
    private readonly cwd: string,
    private readonly channel: string,
    private readonly onLine: (line: string, isBuffered: boolean) => void,
    private readonly more: FaultOptions = {},
  ) {
    const { dir, scratch, strace } = site;
    // The clock is rounded up, so that what the run writes is newer than all that is there.
    this.builder = new ProgramBuilder(dir, Math.floor(Date.now() / 1000) + 1);
    this.unbind = new Mounts().unbinding(dir);
    this.intake = new Intake({ dir, channel, unbind: this.unbind, overflow: fileOf(site, 'overflow') });
    const log = new StraceLog((call) => {
      scratch.sharedMemory.follow(call);
      return IPC_CALLS.includes(call.name) ? undefined : this.intake.take(call);
    });
    this.trace = new Trace(strace, scratch.path(nameAt(site, 'trace')), tracingFor(strace, more), log);
    this.mapped = new MappedFiles(dir, this.unbind, this.trace.log, this.tag);
    this.gate = new Gate(
      () => {
        this.trace.catchUp();
        return this.mapped.hold();
      },
      more.faults,
      () => {
        this.trace.catchUp();
        return this.trace.log.lines;
      },
    );
  }

  private get tag(): string {
    return this.site.scratch.tag(nameAt(this.site, 'program'));
  }

  /** At least so many bytes have been written to the disk under test. A write to a mapped file is in both counts. */
  private get writtenBytes(): number {
    return Math.max(this.intake.writtenBytes, this.mapped.changedBytes);
  }

  /** Takes what the folder holds now as the setup. Call this before `run`. */
  async readFolder(): Promise<void> {
    const { dir, signal } = this.site;
    await paced(this.takeSnapshot(await snapshot(dir, signal)), signal);
  }

  private *takeSnapshot({ calls, paths, notes, doubts }: Snapshot): Work {
    this.paths = paths;
    for (const call of calls) {
      this.builder.tryRecord(call);
      yield;
    }
    for (const note of notes) this.builder.notes.add(note);
    for (const { path, what } of doubts) this.builder.doubtFile(path, what);
  }

  /** Runs the command under strace. A given `wrapper` comes before the gate's. */
  async run(
    how: Pick<Launch, 'command' | 'env' | 'wrapper' | 'stdio' | 'timeoutMillis' | 'endsWithFirst'>,
  ): Promise<Ending> {
    const { site, cwd, trace, gate, tag } = this;
    const { scratch, signal } = site;
    const wrapper = [...(how.wrapper ?? []), ...(gate.command ?? [])];
    const serve = gate.command && ((channel: Parameters<Gate['serve']>[0]) => gate.serve(channel));
    const env = { ...how.env, LSAN_OPTIONS: [process.env.LSAN_OPTIONS, WITHOUT_LEAK_CHECK].filter(Boolean).join(':') };
    const shouldStop = (): boolean => this.writtenBytes > MOST_BYTES;
    const ending = await launch({ ...how, cwd, env, signal, tag, trace, wrapper, serve, shouldStop }).finally(() =>
      this.mapped.close(signal),
    );
    refuseTooLarge(this.writtenBytes, 0);
    gate.finish();
    if (refusalsOfSpace(trace.log.calls, scratch) > (this.more.faults?.toldOfNoSpace ?? 0)) throw scratch.fullDisk();
    if (ending.status !== 0) scratch.demandRoom();
    if (ending.isCutShort) this.builder.doubtProgram('was not traced to its end: strace stopped early');
    return ending;
  }

  /** Makes all steps so far part of the setup. */
  beginRun(): void {
    this.setup = this.builder.endPhase();
  }

  /** Turns the log into steps, and calls `onLine` for each line of output. */
  async translate(): Promise<void> {
    const { cwd, unbind, mapped, more } = this;
    const output = { path: this.channel, onData: (data: Buffer) => this.split(data) };
    const around = { cwd, output, input: more.input, unbind, mapped, faults: more.faults };
    this.translator = new Translator(this.builder, around);
    await paced(this.translator.translate(this.trace.log.calls.splice(0)), this.site.signal);
    // The data that overflowed has been read back, and a new file frees its room.
    fileOf(this.site, 'overflow');
    if (this.partial.length > 0) this.split(Buffer.from('\n'));
  }

  /** Returns the program, after `translate`. `run` gives the run's steps, if they end before the log does. */
  async finish(run = this.builder.endPhase()): Promise<RecordedProgram> {
    const { builder } = this;
    const { dir, seconds } = builder;
    const { files } = (this.translator as Translator).opens;
    const rebuilt = this.finishMappings();
    await this.compareWithFolder(rebuilt);
    const fillsRebuilt = (step: Step): boolean =>
      /^(pwrite|store|msync|ftruncate|fallocate)$/.test(step.op) &&
      rebuilt.has(files.get((step as { fd: number }).fd) as MemoryFile);
    const steps = { setup: this.setup?.() ?? [], run: run((step) => !fillsRebuilt(step)) };
    refuseTooLarge(
      steps.run.reduce((sum, step) => sum + ('data' in step ? step.data.length : 0), 0),
      0,
    );
    if (this.site.scratch.hasSetupProcesses)
      builder.notes.add(
        'The setup left a process running. Its calls are not recorded, so a change that it made to the disk and undid again was not seen.',
      );
    const { folder, sharedMemory } = this.site.scratch;
    const outside = [...builder.outside].filter((path) => !isWithin(path, folder) && !sharedMemory.files.has(path));
    return {
      dir,
      seconds,
      ...steps,
      overlapped: false,
      outside: outside.map(printable),
      movedIn: builder.movedIn,
      mapsNothing: this.mapped.byLine.size === 0,
      notes: [...builder.notes],
      doubt: builder.doubt && `the recording may have missed a change: ${builder.doubt}`,
    };
  }

  /** Adds the injected fault to the result of `finish`. `failure` says how the program failed, if it did. */
  asRerun(program: RecordedProgram, failure: string | undefined): Rerun {
    const { trouble = this.gate.trouble, faulted, namedOtherFolder, injector } = this.more.faults as FaultGate;
    const step = program.run.indexOf(this.translator?.failed.faultedStep as Step);
    if (namedOtherFolder) return { problem: 'it named the folder of another run', needsHome: true };
    if (trouble !== undefined) return { problem: trouble };
    return rerunOf(
      program,
      injector.injection,
      faulted?.fault && step >= 0 ? { ...faulted.fault, step } : undefined,
      failure,
    );
  }

  /** Says what became of each file that a mapping allowed stores to. Returns those that are left out. */
  private finishMappings(): Set<MemoryFile> {
    const { builder } = this;
    const writable = [...(this.translator as Translator).mappings.writable].filter(
      ([, { inclusion }]) => inclusion.isKept,
    );
    const rebuilt = writable.filter(([file, how]) => isRebuilt(file, how, builder.disk));
    const others = writable.filter((each) => !rebuilt.includes(each));
    const namesOf = (files: typeof writable): string =>
      listInWords([...new Set(files.map(([, { path }]) => builder.nameOf(path)))], 3);
    const why = this.gate.trouble ?? 'the file could not be read';
    for (const [, { path, watched }] of others)
      if (watched === undefined)
        builder.doubtFile(path, `is mapped into memory for writing, and its stores could not be watched (${why})`);
    if (others.length > 0)
      builder.notes.add(
        `Stores through the mapping of ${namesOf(others)} were found by reading it at each change, sync, mark, unmap and exit. Versions between two such moments were not seen.`,
      );
    if (rebuilt.length > 0)
      builder.notes.add(
        `What was written to ${namesOf(rebuilt)} is left out, since the database rebuilds it when it is first opened.`,
      );
    return new Set(rebuilt.map(([file]) => file));
  }

  private async compareWithFolder(ignored: ReadonlySet<MemoryFile>): Promise<void> {
    const { builder } = this;
    const { dir, disk } = builder;
    for (const point of new Mounts().pointsIn(dir)) builder.doubtFile(point, 'has something mounted on it');
    for (const path of builder.outside) {
      const { ino = 0, dev, nlink = 0 } = realStat(path) ?? {};
      const inside = nlink > 1 && dev === deviceOf(dir) ? this.paths.get(ino) : undefined;
      if (inside !== undefined && !builder.madeOutside.get(path)?.inclusion.isKept)
        builder.doubtFile(inside, `was changed through its hard link ${path}`);
    }
    const difference =
      builder.doubt === undefined ? await findDifference(dir, disk, ignored, this.site.signal) : undefined;
    if (difference !== undefined) builder.doubtFile(difference.path, `${difference.how} by no call that was recorded`);
  }

  private split(data: Buffer): void {
    let from = 0;
    for (let end = data.indexOf('\n'); end >= 0; end = data.indexOf('\n', from)) {
      this.onLine(Buffer.concat([...this.partial.splice(0), data.subarray(from, end)]).toString(), from > 0);
      from = end + 1;
    }
    if (from < data.length) this.partial.push(data.subarray(from));
  }
}
