/** The recorder of `exec --linux`. The program runs on a real kernel, which then mounts what each crash leaves. */
import { appendFileSync, fstatSync, readFileSync } from 'node:fs';
import type { BlockReader } from '../../../engine/disk/block.ts';
import { LayeredImage } from '../../../engine/disk/image.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { BridgingCalls } from '../../explore/program/bridging-calls.ts';
import { stateOfListing } from '../../explore/program/observed.ts';
import type { Contents, State } from '../../explore/program/states.ts';
import type { Mode } from '../../input/modes.ts';
import { paced } from '../../pacing.ts';
import type { Recorder } from '../../record/faults/rerun.ts';
import { KERNEL_FILE_SYSTEMS, type KernelFsName } from '../../record/linux/file-systems.ts';
import type { Kernel } from '../../record/linux/kernel.ts';
import { decodeListing } from '../../record/linux/listing.ts';
import { KernelLost } from '../../record/linux/machine.ts';
import type { Mounting } from '../../record/linux/mounting.ts';
import { prepareDisk } from '../../record/linux/preparation.ts';
import { type CommandRun, type GuestCommand, runCommand } from '../../record/linux/program/command.ts';
import { scheduleOf } from '../../record/linux/program/schedule.ts';
import { stepsToBuild } from '../../record/linux/program/setup-steps.ts';
import { recoverOnLinux } from '../../record/linux/recovery.ts';
import type { RecordedProgram, Step } from '../../record/program/program.ts';
import {
  type Commands,
  demandSuccess,
  demandWorkingServer,
  leftRunning,
  locate,
  runSetup,
} from '../../record/traced/exec.ts';
import { type Snapshot, snapshot } from '../../record/traced/folder.ts';
import { isWithin } from '../../record/traced/paths.ts';
import { environmentWith } from '../../record/traced/processes.ts';
import type { Site } from '../../record/traced/recording.ts';
import { folderEmptying } from '../../record/traced/removal.ts';
import { ServerRun } from '../../record/traced/server.ts';
import type { Kernels } from '../linux/kernels.ts';
import type { LiveKernel, Mounts } from './models/kernel-model.ts';
import { mountStates, type Sampling, unlistedIn } from './mounted-states.ts';

/** The guest holds the disk and its log in memory. */
const MOST_SETUP_MEBIBYTES = 200;
const DISK_MEBIBYTES = 1024;
/** Until a run has shown how many there are. */
const GUESSED_CHANGES = 80;
const NO_INPUT = "With --linux, the program's standard input is empty unless it comes from a file.";
const BURST =
  'marks arrived in a burst, and with --linux the forms that the data took before then are not known. Flush standard output after each line, as with stdbuf -oL or python3 -u';

export interface KernelErrand extends Sampling {
  readonly commands: Commands;
  /** A dump and the rule for files need the folder at each mark. */
  readonly listsAtMarks: boolean;
  readonly contents: Contents;
}

/** A disk with what the setup left. */
interface Start {
  readonly disk: BlockReader;
  readonly state: State;
  /** How many changes and marks the last run on it made. */
  changes: number;
}

export class KernelRecorder implements Recorder, LiveKernel {
  readonly hasRealFolder = true;
  readonly usesKernel = true;
  mounts: Mounts | undefined = undefined;
  private left: (Snapshot & { readonly command: readonly string[]; readonly input: Uint8Array }) | undefined =
    undefined;
  private readonly starts = new Map<Mode, Start>();

  constructor(
    private readonly site: Omit<Site, 'strace'>,
    private readonly kernels: Kernels,
    readonly release: string,
    private readonly errand: KernelErrand,
  ) {}

  async record(seed: number, mode: Mode): Promise<RecordedProgram> {
    const { dir } = this.site;
    const { calls: setup, notes, doubts } = await this.setUp();
    const seconds = Math.floor(Date.now() / 1000);
    const known = { dir, setup, seconds, overlapped: false, outside: [], notes };
    if (doubts.length > 0)
      return { ...known, run: [], doubt: `the setup's ${doubts[0].path.slice(dir.length + 1)} ${doubts[0].what}` };
    try {
      const { mounts, ...recorded } = await this.kernels.use((kernel) => this.recordOn(kernel, seed, mode));
      this.mounts = mounts;
      return { ...known, ...recorded };
    } catch (error) {
      if (!(error instanceof KernelLost)) throw error;
      return { ...known, run: [], doubt: `the kernel ${error.message}` };
    }
  }

  rerun(): never {
    throw new Error('no fault is injected on a real kernel');
  }

  /** The setup runs once, on the host. */
  private async setUp(): Promise<NonNullable<KernelRecorder['left']>> {
    if (this.left !== undefined) return this.left;
    const { dir, signal } = this.site;
    const { setup, program, timeoutMillis, sharesInput } = this.errand.commands;
    if (setup !== undefined) await runSetup(this.site, setup, timeoutMillis);
    const [command, taken] = [[locate(program[0], dir), ...program.slice(1)], await snapshot(dir, signal)];
    await paced(folderEmptying(dir), signal);
    if (
      taken.calls.reduce((sum, call) => sum + ('data' in call ? call.data.length : 0), 0) >
      MOST_SETUP_MEBIBYTES * 2 ** 20
    )
      throw new InputError(`The setup left more than the ${MOST_SETUP_MEBIBYTES} MiB that --linux can take.`);
    const source = sharesInput ? fstatSync(0) : undefined;
    const notes = [...taken.notes, ...(source?.isFIFO() ? [NO_INPUT] : [])];
    this.left = { ...taken, notes, command, input: source?.isFile() ? readFileSync(0) : new Uint8Array() };
    return this.left;
  }

  private async startFor(kernel: Kernel, mode: Mode, how: Mounting): Promise<Start> {
    let start = this.starts.get(mode);
    if (start === undefined) {
      const formatted = await this.kernels.formatted(kernel, how.fs, DISK_MEBIBYTES);
      const disk = await prepareDisk(kernel, formatted, how, stepsToBuild((await this.setUp()).calls));
      const { listing } = await recoverOnLinux(kernel, new LayeredImage(disk), how);
      start = { disk, state: this.stateOf(listing), changes: GUESSED_CHANGES };
      this.starts.set(mode, start);
    }
    return start;
  }

  private async recordOn(
    kernel: Kernel,
    seed: number,
    mode: Mode,
  ): Promise<Pick<RecordedProgram, 'run' | 'doubt' | 'outside' | 'unfinished'> & { mounts: Mounts }> {
    const { site, errand } = this;
    const { server, readyMillis, timeoutMillis } = errand.commands;
    const how = {
      fs: KERNEL_FILE_SYSTEMS[mode.format.fs as KernelFsName],
      options: mode.simulation.options,
      top: site.dir,
    };
    const [start, { command, input }] = [await this.startFor(kernel, mode, how), await this.setUp()];
    const served = server && new ServerRun(server, site.scratch, `program-${seed}-${mode.format.fs}`, readyMillis);
    const given: GuestCommand = {
      command: served?.around(command, 'wait') ?? command,
      env: environmentWith(await site.scratch.variablesFor(`program-${seed}-${mode.format.fs}`)),
      input,
      timeoutMillis: timeoutMillis + (served?.mostMillis ?? 0),
      waitsForAll: served === undefined,
      listsAtMarks: errand.listsAtMarks,
    };
    const schedule = scheduleOf(seed, how.fs, start.changes);
    const run = await runCommand(kernel, start.disk, how, given, schedule);
    start.changes = run.moments.reduce((sum, { changed }) => sum + changed.length + 1, 0);
    for (const { path, fd } of served?.files ?? [])
      for (const { bytes } of run.outside.find((each) => each.path === path)?.stretches ?? [])
        appendFileSync(fd, bytes);
    demandWorkingServer(served?.trouble);
    // It says the same each time.
    const errors = site.scratch.file(
      'errors',
      run.status === 0 && this.starts.size + seed > 2 ? '' : run.standardError,
    );
    demandSuccess('The program', run, errors, timeoutMillis);
    return {
      ...this.stepsOf(start.state, run),
      outside: run.outside.map(({ path }) => path).filter((path) => !isWithin(path, site.scratch.folder)),
      unfinished: run.leftOthers ? leftRunning(timeoutMillis) : undefined,
      mounts: await mountStates(kernel, run, { ...errand, how, mode, seed, schedule }),
    };
  }

  private stateOf(listing: Buffer): State {
    const listed = decodeListing(listing);
    const problem = unlistedIn(listed) ?? listed.find((each) => each.problem !== undefined)?.problem;
    if (problem !== undefined) throw new KernelLost(`could not list the folder: ${problem}`);
    return stateOfListing(listed, this.errand.contents);
  }

  /** The marks, and between them, calls that give the folder what it held there. */
  private stepsOf(atStart: State, { moments }: CommandRun): Pick<RecordedProgram, 'run' | 'doubt'> {
    const bridge = new BridgingCalls(this.site.dir, this.errand.contents.bytes);
    const run: Step[] = [];
    let [last, paths, doubt] = [atStart, [] as string[], undefined as string | undefined];
    for (const { lines, changed, listing } of moments) {
      paths = paths.concat(changed);
      if (listing !== undefined) {
        const state = this.stateOf(listing);
        const calls = bridge.between(last, state, paths);
        if (calls.length > 0 && lines.filter((line) => line.trim() !== '').length > 1) doubt = BURST;
        for (const call of calls) run.push(call);
        [last, paths] = [state, []];
      }
      for (const name of lines) run.push({ op: 'mark', name });
    }
    return { run, doubt };
  }
}
