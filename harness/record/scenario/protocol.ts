/** What passes between powercut and the thread or process that a scenario's code runs in. */
import type { MessagePort } from 'node:worker_threads';
import type { Judge } from '../../../reports/app-report.generated.ts';
import type { Source } from '../../../workloads/bridge/kernel.ts';
import type { Fault } from '../../input/schemas/app-repro.generated.ts';
import type { Injection } from '../faults/injector.ts';
import type { Step } from '../program/program.ts';

/** How much a scenario's module imports besides Node's own modules: nothing, files beside it, or anything. */
export type Imports = 'none' | 'own' | 'packages';

export interface ThreadRequest {
  /** A file URL. */
  readonly url: string;
  /** It needs the TypeScript loader. */
  readonly isTyped: boolean;
  readonly imports: Imports;
  /** Node's own modules that it names. */
  readonly builtIns: readonly string[];
  readonly dir: string;
  /** How long a timer that run leaves is waited for. */
  readonly waitMillis: number;
  /** A fault may be injected, after which run may throw. */
  readonly mayFail?: boolean;
  /** For a state: dump is called, and not check. */
  readonly isDump?: boolean;
}

export const PHASES = ['import', 'setup', 'run', 'check'] as const;
export type Phase = (typeof PHASES)[number];

export interface Channel {
  readonly port: MessagePort;
  /** The index of the thread's phase. A message would take longer than some checks. */
  readonly progress: Int32Array;
}

export interface Thrown {
  readonly message: string;
  readonly source?: Source;
  readonly isTimeout?: boolean;
}

export const HANGS = 'it hangs: it waits for a promise that nothing is left to settle';

/** Code that reaches the disk without node:fs. */
export interface Escape {
  /** Such as "a child process (git)". */
  readonly what: string;
  /** It was told where dir is. */
  readonly knowsDir: boolean;
}

/** What setup and run did in a thread. Sources are not yet shortened. */
export interface Recorded {
  readonly setup: Step[];
  readonly run: Step[];
  readonly judge: Judge | undefined;
  readonly overlapped: boolean;
  readonly outside: string[];
  /** A timer that was not waited for would have changed the disk. */
  readonly wasCutShort: boolean;
  /** Other work was still under way. */
  readonly isBusy: boolean;
  /** With faults. */
  readonly faults?: {
    readonly injection: Injection;
    readonly met: Omit<Fault, 'ending'> | undefined;
    readonly thrown: Thrown | undefined;
  };
}

export type Message<Result = unknown> =
  | { readonly kind: 'output'; readonly chunk: string | Uint8Array }
  | { readonly kind: 'unsupported'; readonly name: string; readonly source: Source | undefined }
  | { readonly kind: 'escape'; readonly escape: Escape }
  /** Only from a process. `late` comes before the timers that are not waited for. */
  | { readonly kind: 'phase'; readonly phase: Phase }
  | { readonly kind: 'mark'; readonly name: string; readonly source: Source | undefined }
  | { readonly kind: 'late' | 'busy' }
  | { readonly kind: 'judge'; readonly judge: Judge | undefined }
  | { readonly kind: 'printed'; readonly base64: string }
  | { readonly kind: 'end'; readonly thrown?: Thrown | undefined; readonly result?: Result };
