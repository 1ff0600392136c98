/** The two kinds of check that are a process: a shell command, and a scenario's function. */
import { CLOCK } from '../../../record/program/phase-times.ts';
import { nativeCommand, nativeOutcome } from '../../../record/scenario/native.ts';
import { type Scenario, timedOut } from '../../../record/scenario/scenario.ts';
import { describeStatus, type Ending, type Launch } from '../../../record/traced/processes.ts';
import type { ScratchFile } from '../../../record/traced/scratch.ts';
import type { Complaint } from './checks.ts';

/** The folder and the files of one run of a check. */
export interface Files {
  readonly dir: string;
  readonly marks: ScratchFile;
  readonly output: ScratchFile;
  /** Set if the check `hasChannel`. */
  readonly channel: ScratchFile | undefined;
}

/** One kind of check: how it is started, and how it says what it found. */
export interface CheckProcess {
  /** It says what it found in a file of its own. */
  readonly hasChannel: boolean;
  marksText(marks: readonly string[]): string;
  start(files: Files): Pick<Launch, 'command' | 'cwd' | 'env' | 'timeoutMillis'>;
  complaintOf(ending: Ending, files: Files): Complaint | undefined;
}

export function shellCheck(command: string, timeoutMillis: number): CheckProcess {
  return {
    hasChannel: false,
    marksText: (marks) => marks.map((mark) => `${mark}\n`).join(''),
    start: ({ dir, marks }) => ({
      command: ['/bin/sh', '-c', command],
      cwd: dir,
      env: { POWERCUT_MARKS: marks.path },
      timeoutMillis,
    }),
    complaintOf({ status }, { output }) {
      if (status === 0) return undefined;
      if (status === undefined) return timedOut(timeoutMillis);
      const [said, how] = [output.output, describeStatus(status)];
      return { message: said === '' ? `${how}, and no output` : `${said}\n(${how})` };
    },
  };
}

/** Without `isNative`, the calls were recorded in a thread, whose clock the check has to share. */
export function scenarioCheck(scenario: Scenario, isNative: boolean): CheckProcess {
  // Starting Node.js is no part of the check's time.
  const timeoutMillis = scenario.timeoutMillis + 1000;
  const seconds = isNative ? undefined : CLOCK.check;
  return {
    hasChannel: true,
    marksText: (marks) => JSON.stringify(marks),
    start: ({ dir, marks, channel }) => ({
      command: nativeCommand({
        ...scenario.errand,
        dir,
        marks: marks.path,
        channel: (channel as ScratchFile).path,
        seconds,
      }),
      cwd: process.cwd(),
      timeoutMillis,
    }),
    complaintOf(ending, { channel, output }) {
      const { phase = 'import', thrown } = nativeOutcome(channel as ScratchFile, ending, scenario.timeoutMillis);
      const said = output.output;
      if (said !== '') process.stderr.write(`${said}\n`);
      return thrown && scenario.complaintOf(phase, thrown);
    },
  };
}
