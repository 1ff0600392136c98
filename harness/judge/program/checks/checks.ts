/** Every kind of check, in a thread or in a process, offers this interface. */
import type { Seen } from '../../../explore/program/facts.ts';
import type { Bytes, State } from '../../../explore/program/states.ts';
import type { Step } from '../../../record/program/program.ts';

export interface CheckInput {
  readonly state: State;
  readonly bytes: Bytes;
  readonly marks: readonly string[];
  /** The command is to print the program's data, and not to judge it. */
  readonly isDump: boolean;
  /** No two runs use one slot at the same time. */
  readonly slot: number;
  /** No other run is under way, so this one may have the program's own folder. */
  readonly isAlone: boolean;
  /** The run must owe nothing to earlier runs, such as a thread that they used. */
  readonly isFresh: boolean;
  /** There are slots enough for all cores, and other runs may take them. */
  readonly sharesCores: boolean;
  /** There is only one slot. */
  readonly isOnlySlot: boolean;
  /** Unless it is traced, the result need not say what the check saw. */
  readonly isTraced: boolean;
}

export interface Complaint {
  readonly message: string;
  /** The check threw at this FILE:LINE, as a report shows it. */
  readonly thrownAt?: string | undefined;
  readonly isTimeout?: boolean | undefined;
  /** If the check fails even with no crash, this says how the manner of running it may be the cause. */
  readonly hint?: string | undefined;
  /** Returns more lines for a finding. They take too long to make for every state. */
  readonly detail?: () => string;
}

export interface CheckResult {
  readonly complaint: Complaint | undefined;
  /** A dump printed this, unless it failed. */
  readonly output?: Uint8Array | undefined;
  /** The check changed its copy of the state. */
  readonly wrote?: boolean;
  /** Lists all that the check saw of the state and the marks, and perhaps more. */
  readonly seen: Seen;
  /** The check takes several times as long as the quickest kind, so budgets are smaller. */
  readonly isExpensive: boolean;
  /**
   * With `files`, the check uses files or ports that its other runs may use too. With `folder`, this result is
   * worthless, since the check may need the program's own folder.
   */
  readonly needsAlone?: 'files' | 'folder' | undefined;
}

/** Holds the calls that one run of a check made on its state, or why they are not known. */
export type CheckCalls =
  | { readonly steps: readonly Step[]; readonly notes: readonly string[]; readonly problem?: undefined }
  | { readonly problem: string };

export interface Checks {
  /** A report has to say these things about how the checks were run. */
  readonly notes: ReadonlySet<string>;
  /** Each run is a process, so it can wait for a disk or a server, and tracing slows it. */
  readonly isProcess: boolean;
  run(input: CheckInput): Promise<CheckResult>;
  /** Records the calls of a run that is alone, on a state that has passed. */
  record(input: CheckInput): Promise<CheckCalls>;
  /** Closing also stops the runs that are under way. */
  close(): Promise<void>;
}

function noCheck(): never {
  throw new Error('there is no check to run');
}

/** The default rule only looks at the files, so it has no check to run. */
export const NO_CHECKS: Checks = {
  notes: new Set(),
  isProcess: false,
  run: noCheck,
  record: noCheck,
  close: async () => {},
};
