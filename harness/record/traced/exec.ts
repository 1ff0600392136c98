/** Records any Linux program. Each line of its standard output is a mark. */

import { closeSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import { findProgram, isProgram } from '../../../oracles/e2fsck/programs.ts';
import { paced } from '../../pacing.ts';
import type { FaultPlan } from '../faults/injector.ts';
import type { Rerun } from '../faults/rerun.ts';
import type { RecordedProgram } from '../program/program.ts';
import { timedOut } from '../scenario/scenario.ts';
import { descendantPids } from './descendants.ts';
import { FaultGate } from './gate-faults.ts';
import { describeStatus, type Ending, launch } from './processes.ts';
import { fileOf, nameAt, type Site, TracedRecording } from './recording.ts';
import { refuseMounts, treeRemoval } from './removal.ts';
import type { ScratchFile } from './scratch.ts';
import { type Server, ServerRun } from './server.ts';
import { runTool } from './tools.ts';
import type { Listener } from './translator.ts';

export interface Commands {
  readonly setup: string | undefined;
  readonly program: readonly string[];
  readonly timeoutMillis: number;
  readonly server: Server | undefined;
  /** The server may take this long to become ready. */
  readonly readyMillis: number;
  /** The program reads this process's standard input. */
  readonly sharesInput: boolean;
  /** The program is to run again, so what the setup left is kept. */
  readonly runsAgain: boolean;
}

const KEPT_SETUP = 'left-by-setup';

export const ABSOLUTE_PATHS =
  'Commands start in a scratch folder, so name your own files by absolute paths, as in "$PWD/script.sh".';

export function lacksFile(output: string): boolean {
  return /not found|no such file|cannot (open|find)|can't open/i.test(output);
}

export function demandSuccess(
  what: string,
  { status }: Pick<Ending, 'status'>,
  log: ScratchFile,
  timeoutMillis: number,
): void {
  if (status === 0) {
    process.stderr.write(log.read());
    return;
  }
  const { output } = log;
  const how = status === undefined ? timedOut(timeoutMillis).message : describeStatus(status);
  throw new InputError(
    [`${what} failed, with no crash: ${how}`, output, lacksFile(output) && ABSOLUTE_PATHS].filter(Boolean).join('\n'),
  );
}

export function demandWorkingServer(trouble: ServerRun['trouble']): void {
  if (trouble === undefined) return;
  const { message, hint = lacksFile(message) && ABSOLUTE_PATHS } = trouble;
  throw new InputError([`With no crash, on what the setup left: ${message}`, hint].filter(Boolean).join('\n'));
}

export function leftRunning(timeoutMillis: number): string {
  return `a process that the program started was still running after ${timeoutMillis / 1000} s, and was stopped`;
}

/** A relative path may mean what the setup made, or what lies where powercut was started. */
export function locate(name: string, dir: string): string {
  const found = name.includes('/') ? [resolve(dir, name), resolve(name)].find(isProgram) : findProgram(name) && name;
  if (found === undefined)
    throw new InputError(
      `Cannot run ${name}: ${name.includes('/') ? 'there is no such program' : 'it is not on the PATH'}.`,
    );
  return found;
}

/** Copies a folder with its links, holes and times as they are, which Node's own copy would not keep. */
async function copyFolder(from: string, to: string, signal: AbortSignal | undefined): Promise<void> {
  await runTool(['cp', '-a', '--', `${from}/.`, to], '--faults cannot copy what the setup left', { signal });
}

interface CommandRun {
  readonly recording: TracedRecording;
  readonly ending: Ending;
  readonly errors: ScratchFile;
  readonly trouble: ServerRun['trouble'];
  finish(): Promise<RecordedProgram>;
}

async function runProgram(
  site: Site,
  { program, timeoutMillis, server, readyMillis }: Commands,
  input: number | 'ignore',
  more: { faults?: FaultGate; input?: Listener | undefined },
): Promise<CommandRun> {
  const [errors, marks] = ['errors', 'output'].map((name) => fileOf(site, name));
  const command = [locate(program[0], site.dir), ...program.slice(1)];
  const mark = (name: string, isBuffered: boolean): void =>
    recording.builder.append({ op: 'mark', name, ...(isBuffered && { isBuffered }) });
  const recording: TracedRecording = new TracedRecording(site, site.dir, marks.path, mark, more);
  await recording.readFolder();
  recording.beginRun();
  const name = nameAt(site, 'program');
  const served = server && new ServerRun(server, site.scratch, name, readyMillis);
  const ending = await recording.run({
    command: served?.around(command, 'wait') ?? command,
    env: await site.scratch.variablesFor(name),
    stdio: [input, marks.fd, errors.fd],
    timeoutMillis: timeoutMillis + (served?.mostMillis ?? 0),
  });
  const finish = async (): Promise<RecordedProgram> => {
    await recording.translate();
    return { ...(await recording.finish()), unfinished: ending.leftOthers ? leftRunning(timeoutMillis) : undefined };
  };
  return { recording, ending, errors, trouble: served?.trouble, finish };
}

/** Runs the setup. What it leaves running may serve the program and the checks, so that ends only with the test. */
export async function runSetup(
  { dir, scratch, signal }: Omit<Site, 'strace'>,
  setup: string,
  timeoutMillis: number,
): Promise<void> {
  const [log, tag] = [scratch.file('setup'), scratch.tag('setup')];
  const command = ['/bin/sh', '-c', setup];
  const stdio = ['ignore', log.fd, log.fd] as const;
  const env = await scratch.variablesFor('setup');
  scratch.sharedMemory.watch();
  const ending = await launch({ command, cwd: dir, env, stdio, timeoutMillis, signal, tag });
  scratch.demandRoom();
  demandSuccess('The setup', ending, log, timeoutMillis);
  refuseMounts(dir);
  scratch.hasSetupProcesses ||= descendantPids(`${scratch.folder}/`).length > 0;
}

export async function recordCommand(site: Site, commands: Commands): Promise<RecordedProgram> {
  const { dir, scratch } = site;
  const { setup, timeoutMillis, sharesInput, runsAgain } = commands;
  if (setup !== undefined) await runSetup(site, setup, timeoutMillis);
  if (runsAgain) {
    await paced(treeRemoval(scratch.path(KEPT_SETUP), []), site.signal);
    await copyFolder(dir, scratch.path(KEPT_SETUP), site.signal);
  }
  const { ending, errors, trouble, finish } = await runProgram(site, commands, sharesInput ? 0 : 'ignore', {
    input: site.input?.listener,
  });
  demandWorkingServer(trouble);
  // If strace ended early, it is not known how the program did, and the recording is in doubt.
  if (!ending.isCutShort) demandSuccess('The program', ending, errors, timeoutMillis);
  return finish();
}

/**
 * Runs the program again with a fault. The setup does not run again, since it may make other bytes, or tell the check
 * of them.
 */
export async function rerunCommand(site: Site, commands: Commands, plan: FaultPlan): Promise<Rerun> {
  await copyFolder(site.scratch.path(KEPT_SETUP), site.dir, site.signal);
  const input = site.input?.open() ?? 'ignore';
  const { recording, ending, errors, trouble, finish } = await runProgram(site, commands, input, {
    faults: new FaultGate(plan, site.dir, { pipesInput: site.input?.listener !== undefined }),
  }).finally(() => input === 'ignore' || closeSync(input));
  const { status } = ending;
  if (status === undefined) return { problem: `the program ${timedOut(commands.timeoutMillis).message}`, isHang: true };
  const said = trouble?.message.split('\n')[0] ?? errors.output.split('\n').at(-1);
  const failure = status === 0 ? undefined : `ended with ${describeStatus(status)}${said ? `: ${said}` : ''}`;
  return recording.asRerun(await finish(), failure?.replace('with killed', 'by being killed'));
}
