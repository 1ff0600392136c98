/** Two kinds of check run as a process: a shell command, and a scenario's function. */
import { fstatSync } from 'node:fs';
import { InputError } from '../../../../engine/sim/errors.ts';
import { shellWord } from '../../../../reports/plain-text.ts';
import { CLOCK } from '../../../record/program/phase-times.ts';
import { nativeCommand, nativeOutcome } from '../../../record/scenario/native.ts';
import { type Scenario, timedOut } from '../../../record/scenario/scenario.ts';
import { describeStatus, type Ending, type Launch } from '../../../record/traced/processes.ts';
import type { Scratch, ScratchFile, Variables } from '../../../record/traced/scratch.ts';
import { type Server, ServerRun } from '../../../record/traced/server.ts';
import type { CheckInput, CheckResult } from './checks.ts';

/** exec runs these shell commands on each state. At most one of the first two is set. */
export interface StateCommands {
  readonly check?: string | undefined;
  readonly dump?: string | undefined;
  readonly server?: Server | undefined;
}

/** One run of a check has this folder and these files. */
export interface CheckFiles {
  readonly dir: string;
  readonly marks: ScratchFile;
  readonly output: ScratchFile;
}

/** Describes one run that is ready to start. */
export interface PreparedCheck extends Pick<Launch, 'command' | 'cwd' | 'timeoutMillis'> {
  readonly env: Partial<Variables> & NodeJS.ProcessEnv;
  /** These further files and folders are the check's alone, and tell nothing of the state. */
  readonly ownPaths: readonly string[];
  resultOf(ending: Ending): Pick<CheckResult, 'complaint' | 'output'> & { note?: string | undefined };
}

/** Says how one kind of check is started, and how it tells what it found. */
export interface CheckProcess {
  marksText(marks: readonly string[]): string;
  start(files: CheckFiles, scratch: Scratch, input: CheckInput): Promise<PreparedCheck>;
}

const MOST_DUMP_MIB = 256;
const WAITS_FOR_OUTPUT =
  'A dump lasts until its standard output is closed, so redirect that of any process which it leaves running.';

function outputIn(file: ScratchFile): Buffer {
  if (fstatSync(file.fd).size > MOST_DUMP_MIB * 2 ** 20)
    throw new InputError(
      `The dump prints more than ${MOST_DUMP_MIB} MiB. Pipe it through sha256sum, or test with less data.`,
    );
  return file.read();
}

/**
 * Sends a command's output through a pipe, and keeps its exit code. With a plain redirection, a command that opens
 * /dev/stdout would erase what came before.
 */
function throughPipe(command: string, path: string): string {
  return `exit $({ { (eval ${shellWord(command)}) 4>&-; echo $? >&4; } | cat >>${shellWord(path)}; } 4>&1)`;
}

export function shellCheck({ check, dump, server }: StateCommands, timeoutMillis: number): CheckProcess {
  return {
    marksText: (marks) => marks.map((mark) => `${mark}\n`).join(''),
    async start({ dir, marks, output }, scratch, { slot }) {
      const variables = await scratch.variablesFor(`${slot}`);
      const printed = dump === undefined ? undefined : scratch.file(`dump-${slot}`);
      const served = server && new ServerRun(server, scratch, `${slot}`, timeoutMillis);
      const command = ['/bin/sh', '-c', printed ? throughPipe(dump as string, printed.path) : (check as string)];
      const resultOf: PreparedCheck['resultOf'] = ({ status }) => {
        const complaint =
          served?.trouble ?? (status === undefined || served?.hasCheckTimedOut ? timedOut(timeoutMillis) : undefined);
        if (complaint?.isTimeout && printed && !served?.trouble)
          return { complaint: { ...complaint, hint: WAITS_FOR_OUTPUT } };
        if (complaint !== undefined || status === undefined) return { complaint };
        if (status === 0) return { complaint: undefined, output: printed && outputIn(printed), note: served?.note };
        const [said, how] = [output.output, describeStatus(status)];
        return {
          complaint: {
            message: said === '' ? `${how}, and no ${printed ? 'message' : 'output'}` : `${said}\n(${how})`,
          },
        };
      };
      return {
        command: served?.around(command, 'kill') ?? command,
        cwd: dir,
        env: { ...variables, POWERCUT_MARKS: marks.path },
        timeoutMillis: timeoutMillis + (served?.mostMillis ?? 0),
        ownPaths: [variables.POWERCUT_TMP, ...[printed ?? [], served?.files ?? []].flat().map(({ path }) => path)],
        resultOf,
      };
    },
  };
}

/** Without `isNative`, the calls were recorded in a thread, whose clock the check has to share. */
export function scenarioCheck(scenario: Scenario, isNative: boolean): CheckProcess {
  // Starting Node.js is no part of the check's time.
  const timeoutMillis = scenario.timeoutMillis + 1000;
  const seconds = isNative ? undefined : CLOCK.check;
  return {
    marksText: (marks) => JSON.stringify(marks),
    async start({ dir, marks, output }, scratch, { slot, isDump }) {
      const channel = scratch.file(`messages-${slot}`);
      const resultOf: PreparedCheck['resultOf'] = (ending) => {
        const { phase = 'import', thrown, printed } = nativeOutcome(channel, ending, scenario.timeoutMillis);
        const said = output.output;
        if (said !== '') process.stderr.write(`${said}\n`);
        return { complaint: thrown && scenario.complaintOf(phase, thrown), output: printed };
      };
      const command = nativeCommand({
        ...scenario.request,
        dir,
        marks: marks.path,
        channel: channel.path,
        seconds,
        isDump,
      });
      return { command, cwd: process.cwd(), env: {}, timeoutMillis, ownPaths: [channel.path], resultOf };
    },
  };
}
