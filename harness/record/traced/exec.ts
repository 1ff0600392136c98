/** Records any Linux program. Each line of its standard output is a mark. */
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import { findProgram, isProgram } from '../../../oracles/e2fsck/programs.ts';
import type { RecordedProgram } from '../program/program.ts';
import { timedOut } from '../scenario/scenario.ts';
import { describeStatus, type Ending, killMarked, launch } from './processes.ts';
import { appendingTo, type Site, TracedRecording } from './recording.ts';
import { outputIn } from './scratch.ts';

export interface Commands {
  readonly setup: string | undefined;
  readonly program: readonly string[];
  readonly timeoutMillis: number;
  /** The program reads this process's standard input. */
  readonly sharesInput: boolean;
}

const SETUP_MARK = 'POWERCUT_SETUP';

export const ABSOLUTE_PATHS =
  'Commands start in a scratch folder, so name your own files by absolute paths, as in "$PWD/script.sh".';

export function lacksFile(output: string): boolean {
  return /not found|no such file|cannot (open|find)|can't open/i.test(output);
}

function demandSuccess(what: string, { status }: Ending, log: string, timeoutMillis: number): void {
  if (status === 0) {
    process.stderr.write(readFileSync(log));
    return;
  }
  const output = outputIn(log);
  const how = status === undefined ? timedOut(timeoutMillis).message : describeStatus(status);
  throw new InputError(
    [`${what} failed, with no crash: ${how}`, output, lacksFile(output) && ABSOLUTE_PATHS].filter(Boolean).join('\n'),
  );
}

/** A relative path may mean what the setup made, or what lies where powercut was started. */
function locate(name: string, dir: string): string {
  const found = name.includes('/') ? [resolve(dir, name), resolve(name)].find(isProgram) : findProgram(name) && name;
  if (found === undefined)
    throw new InputError(
      `Cannot run ${name}: ${name.includes('/') ? 'there is no such program' : 'it is not on the PATH'}.`,
    );
  return found;
}

export async function recordCommand(
  site: Site,
  { setup, program, timeoutMillis, sharesInput }: Commands,
): Promise<RecordedProgram> {
  const { dir, scratch, signal } = site;
  const [setupLog, errors, marks] = ['setup', 'errors', 'output'].map((name) => scratch.file(name));
  for (const path of [setupLog, errors, marks]) writeFileSync(path, '');
  if (setup !== undefined) {
    // What it leaves running may serve the program and the checks, so that ends only with the test.
    const env = { [SETUP_MARK]: setupLog };
    scratch.beforeClose(() => killMarked(SETUP_MARK, setupLog));
    const ending = await appendingTo(setupLog, (fd) =>
      launch({ command: ['/bin/sh', '-c', setup], cwd: dir, env, stdio: ['ignore', fd, fd], timeoutMillis, signal }),
    );
    demandSuccess('The setup', ending, setupLog, timeoutMillis);
  }
  const command = [locate(program[0], dir), ...program.slice(1)];
  const recording: TracedRecording = new TracedRecording(site, dir, marks, (name) =>
    recording.transcript.note({ op: 'mark', name }),
  );
  recording.beginRun();
  const ending = await appendingTo(marks, (output) =>
    appendingTo(errors, (fd) =>
      recording.run({ command, stdio: [sharesInput ? 0 : 'ignore', output, fd], timeoutMillis }),
    ),
  );
  demandSuccess('The program', ending, errors, timeoutMillis);
  recording.translate();
  const unfinished = `a process that the program started was still running after ${timeoutMillis / 1000} s, and was stopped`;
  return { ...recording.finish(), unfinished: ending.leftOthers ? unfinished : undefined };
}
