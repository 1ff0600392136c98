/** What every way of running a user's check offers. */
import type { Seen } from '../../../explore/program/facts.ts';
import type { Bytes, State } from '../../../explore/program/states.ts';

export interface Trial {
  readonly state: State;
  readonly bytes: Bytes;
  readonly marks: readonly string[];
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
}

export interface CheckResult {
  readonly complaint: Complaint | undefined;
  /** All that it saw of the state and the marks, and perhaps more. */
  readonly seen: Seen;
  /** It takes several times as long as the quickest kind, so budgets are smaller. */
  readonly isDear: boolean;
  /** `files`: it uses files or ports that other runs of it may too. `folder`: this result is worthless, since it may need the program's own folder. */
  readonly needsAlone?: 'files' | 'folder' | undefined;
}

export interface Checks {
  /** What a report has to say of how the checks were run. */
  readonly notes: ReadonlySet<string>;
  /** Each run is a process, so it can wait for a disk or a server, and tracing slows it. */
  readonly isProcess: boolean;
  run(trial: Trial): Promise<CheckResult>;
  /** Also stops the trials that are under way. */
  close(): Promise<void>;
}
