/** What every way of running a user's check offers. */
import type { Seen } from '../../../explore/program/facts.ts';
import type { Bytes, State } from '../../../explore/program/states.ts';
import type { Step } from '../../../record/program/program.ts';

export interface Trial {
  readonly state: State;
  readonly bytes: Bytes;
  readonly marks: readonly string[];
  /** It is to print the program's data, and not to judge it. */
  readonly isDump: boolean;
  /** No two trials use one at the same time. */
  readonly slot: number;
  /** No other is under way, so it may have the program's own folder. */
  readonly isAlone: boolean;
  /** It is to owe nothing to earlier trials. */
  readonly isFresh: boolean;
  /** There are slots enough for all cores, and other trials may take them. */
  readonly isCrowded: boolean;
  /** There is only one slot. */
  readonly isOnlySlot: boolean;
  /** Without it, the result need not say what the check saw. */
  readonly isTraced: boolean;
}

export interface Complaint {
  readonly message: string;
  /** FILE:LINE, as a report shows it. */
  readonly thrownAt?: string | undefined;
  readonly isTimeout?: boolean | undefined;
  /** How the way in which it was run may be the cause, for when it fails with no crash. */
  readonly hint?: string | undefined;
  /** More lines for a finding, which take too long to make for every state. */
  readonly detail?: () => string;
}

export interface CheckResult {
  readonly complaint: Complaint | undefined;
  /** What a dump printed, unless it failed. */
  readonly output?: Uint8Array | undefined;
  /** It changed its copy of the state. */
  readonly wrote?: boolean;
  /** All that it saw of the state and the marks, and perhaps more. */
  readonly seen: Seen;
  /** It takes several times as long as the quickest kind, so budgets are smaller. */
  readonly isDear: boolean;
  /** `files`: it uses files or ports that other runs of it may too. `folder`: this result is worthless, since it may need the program's own folder. */
  readonly needsAlone?: 'files' | 'folder' | undefined;
}

/** The calls that one run of a check made on its state, or why they are not known. */
export type CheckCalls =
  | { readonly steps: readonly Step[]; readonly notes: readonly string[]; readonly problem?: undefined }
  | { readonly problem: string };

export interface Checks {
  /** What a report has to say of how the checks were run. */
  readonly notes: ReadonlySet<string>;
  /** Each run is a process, so it can wait for a disk or a server, and tracing slows it. */
  readonly isProcess: boolean;
  run(trial: Trial): Promise<CheckResult>;
  /** For a trial that is alone, on a state that has passed. */
  record(trial: Trial): Promise<CheckCalls>;
  /** Also stops the trials that are under way. */
  close(): Promise<void>;
}

function noCheck(): never {
  throw new Error('there is no check to run');
}

/** For a test that only looks at the files. */
export const NO_CHECKS: Checks = {
  notes: new Set(),
  isProcess: false,
  run: noCheck,
  record: noCheck,
  close: async () => {},
};
